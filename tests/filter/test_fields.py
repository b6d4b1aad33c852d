"""`deinterlace`, on fields whose whole frames are known."""

import cv2
import numpy as np
import pytest
import vapoursynth as vs

from helpers import FORMAT_1, core, ffmpeg, filmed, planes, props, psnr, raw, read, to_clip, video, view, yuv

ALONE = {"scale": 1, "fps_factor": 1, "shutter": 0, "sigma": 0, "blur": 0, "deinterlace": True}
models = pytest.mark.parametrize("model", ["default", "fast"])


def sharp_pan(length=8, size=(48, 40), seed=0):
    return filmed([view(1.3 * i, 0.6 * i, size, seed=seed) for i in range(length)])


def interlace(clip, top_first=True):
    fields = clip.std.SeparateFields(top_first).std.SelectEvery(4, [0, 3])
    return fields.std.DoubleWeave(top_first)[::2].std.SetFieldBased(1 + top_first).std.AssumeFPS(fpsnum=12)


@models
@pytest.mark.parametrize("top_first", [True, False])
def test_recorded_rows_stay_and_the_rest_beat_bwdif(model, top_first):
    truth = sharp_pan()
    source = interlace(truth, top_first)
    result = core.davsr.STVSR(source.std.SetFieldBased(0), **ALONE, model=model)  # the motion gives the order
    assert (result.fps, props(result, "_FieldBased"), props(result, "DAVSRSourceFrame")) == (
        24,
        [0] * 8,
        list(range(8)),
    )
    ours, truth = video(result), video(truth)
    for k in range(8):
        rows = slice((k + 1 - top_first) % 2, None, 2)
        np.testing.assert_allclose(ours[k, rows], truth[k, rows], atol=1e-5)
    assert psnr(ours, truth) > psnr(video(source.bwdif.Bwdif(3)), truth) + (2 if model == "default" else 0.7)


@models
def test_a_still_keeps_its_full_height_and_thin_lines_do_not_twitter(model):
    still = view(0, size=(48, 40), scale=1)
    still[11, 4:40], still[20, 10:44] = 1, 0
    exact = video(core.davsr.STVSR(interlace(to_clip([still] * 6)), **ALONE, model=model))
    assert np.abs(exact - still).max() < 0.5 / 255


def test_chroma_of_interlaced_420_is_placed_rightly():
    ramp = np.broadcast_to(np.linspace(0.3, 0.7, 32)[:, None, None], (32, 16, 1)) * (1, 0, -1) + (0, 0.5, 1)
    truth = to_clip([ramp] * 4)
    result = core.davsr.STVSR(yuv(interlace(truth), vs.YUV420P16), **ALONE, model="fast")
    expected = planes(yuv(truth, vs.YUV420P16).get_frame(0))[2].astype(float)
    row = np.abs(np.diff(expected, axis=0)).mean()
    for frame in result.frames():
        assert np.abs(planes(frame)[2] - expected)[4:-4].mean() < 0.08 * row  # taken as progressive, it is 0.25 off


def test_no_field_takes_from_another_shot():
    first, others = sharp_pan(5), [sharp_pan(5, seed=seed).std.Invert() for seed in (1, 2)]
    results = [core.davsr.STVSR(interlace(first + other), **ALONE, field_order="tff") for other in others]
    assert raw(results[0].get_frame(4)) == raw(results[1].get_frame(4))  # its frame holds a field of each shot


@pytest.mark.parametrize(("format_", "height"), [(vs.YUV420P8, 22), (vs.GRAY16, 21), (vs.YUV411P8, 4), (vs.RGBH, 10)])
def test_any_format_height_and_order_of_requests(format_, height):
    clip = sharp_pan(4, (16, height)).resize.Bicubic(format=format_, matrix=None if format_ == vs.RGBH else 1)
    clip = clip.std.ClipToProp(clip.std.BlankClip(format=vs.GRAY8, color=255))
    played, sought = (core.davsr.STVSR(clip, **ALONE, field_order="bff") for _ in range(2))
    assert (played.format.id, played.height, played.num_frames) == (format_, height, 8)
    frames = [raw(played.get_frame(n)) for n in range(8)]
    assert [raw(sought.get_frame(n)) for n in (7, 2, 0)] == [frames[n] for n in (7, 2, 0)]
    assert (video(played.std.PropToClip()) == 255).all()


def test_the_rate_doubles_before_the_factor():
    result = core.davsr.STVSR(yuv(interlace(sharp_pan(4, (16, 16)))), 2, 2, deinterlace=True, model="fast")
    assert (result.num_frames, result.fps, result.width, props(result, "_DurationDen")[3]) == (8, 48, 32, 48)


def test_older_weights_use_bwdif():
    source, given = yuv(interlace(sharp_pan(4, (16, 16)))), {"scale": 1, "fps_factor": 1, "model": FORMAT_1}
    ours, chained = (
        core.davsr.STVSR(source, **given, deinterlace=True),
        core.davsr.STVSR(source.bwdif.Bwdif(3), **given),
    )
    assert raw(ours.get_frame(1)) == raw(chained.get_frame(1))


@pytest.mark.slow
def test_a_tape_comes_out_truer_than_from_bwdif(tmp_path):
    truth = video(sharp_pan(10, (64, 48)).std.Expr(["x 0.5 - 1.8 * 0.5 +", "", "1 x -"])).clip(0, 1).astype(np.float32)
    noise = np.random.default_rng(0).normal(0, 4, truth.shape)
    samples = video(yuv(to_clip(truth), vs.YUV444P8)) + noise
    taped = [np.dstack([cv2.GaussianBlur(f[..., k], (17, 1), d) for k, d in enumerate((0.8, 3, 3))]) for f in samples]
    woven = interlace(to_clip(np.round(taped), vs.YUV444P8).std.SetFrameProps(_Matrix=1)).resize.Bicubic(
        format=vs.YUV420P8
    )
    (tmp_path / "a.yuv").write_bytes(b"".join(map(raw, woven.frames())))
    coding = "-c:v", "mpeg2video", "-q:v", 4, "-flags", "+ildct+ilme", "-top", 1, "-colorspace", "bt709"
    ffmpeg("-f", "rawvideo", "-s", "64x48", "-i", tmp_path / "a.yuv", *coding, tmp_path / "a.mkv")
    source = read(tmp_path / "a.mkv")
    ours, plain = (
        video(clip.resize.Bicubic(format=vs.RGBS))
        for clip in (core.davsr.STVSR(source, 1, 1, deinterlace=True), source.bwdif.Bwdif(3))
    )
    assert psnr(ours, truth) > psnr(plain, truth) + 1
