"""What the shipped weights make of footage whose truth is known."""

import cv2
import numpy as np
import pytest
import vapoursynth as vs

from helpers import core, displacement, filmed, make, pan, props, psnr, read, texture, to_clip, video, view, yuv

models = pytest.mark.parametrize("model", ["default", "fast"])


def exposed(speed, length, size=(96, 64)):
    """A shaky pan through a 360 degree shutter, and its truth at five times the rate."""
    times = np.arange(5 * length) / 5
    truth = np.array([view(speed * t + 0.3 * np.sin(t), 0.6 * np.sin(0.8 * t), size) for t in times])
    return filmed(truth.reshape(length, 5, *truth.shape[1:]).mean(1)), truth


@models
@pytest.mark.slow
def test_the_result_is_true_to_its_source_and_better_than_the_first_guess(model):
    clip, truth = exposed(2.3, 6)
    result, guess = (
        video(core.davsr.STVSR(clip, shutter=360, sigma=0, model=model, show=show)) for show in ("result", "x0")
    )
    assert psnr(video(filmed(result.reshape(6, 5, *result.shape[1:]).mean(1))), video(clip)) > 45
    assert psnr(result, truth) > psnr(guess, truth) + 1.5


@pytest.mark.parametrize("scale", [1, 2, 3, 4])
def test_every_scale_removes_noise(scale):
    clean = pan(length=5)
    noisy = to_clip(video(clean) + np.random.default_rng(0).normal(0, 10 / 255, (5, 64, 96, 3)))
    truth = view(2.6, 0.52, scale=scale)
    result = core.davsr.STVSR(noisy, scale, 1, shutter=0)
    assert psnr(video(result[2]), truth) > psnr(video(noisy.resize.Bicubic(96 * scale, 64 * scale)[2]), truth) + 2
    assert 7 < result.get_frame(2).props["DAVSRSigma"] < 14


def test_lens_blur_is_undone():
    soft = filmed([cv2.GaussianBlur(view(1.3 * i), (0, 0), 4) for i in range(3)])
    plain, sharpened = (video(core.davsr.STVSR(soft, 4, 1, shutter=0, sigma=0, blur=blur)[1]) for blur in (0, 1))
    assert psnr(sharpened, view(1.3)) > psnr(plain, view(1.3)) + 1.5


def test_the_shutter_is_estimated_steadily():
    blurred, truth = exposed(3.3, 10)
    open_, closed = (
        props(core.davsr.STVSR(clip, 1, 1, model="fast"), "DAVSRShutter") for clip in (blurred, filmed(truth[2::5]))
    )
    assert min(open_) > 270
    assert max(closed) < 90


@models
@pytest.mark.parametrize(("align", "lead"), [("center", 0.5), ("start", 0)])
def test_a_steady_pan_is_in_the_right_place(model, align, lead):
    result = video(core.davsr.STVSR(filmed([view(2.4 * i) for i in range(5)]), align=align, shutter=0, model=model))
    errors = [displacement(picture, view(2.4 * ((j + lead) / 5 - lead))) for j, picture in enumerate(result)]
    assert np.abs(errors).max() < 0.3


@models
@pytest.mark.parametrize("speed", [0, 0.3])
@pytest.mark.slow
def test_nothing_pulses(model, speed):
    luma = video(core.davsr.STVSR(yuv(pan(speed, 20, (64, 48))), model=model))[..., 0]
    # Follow the same content, so that only the filter can change the figures.
    shifts = [np.array([[1, 0, -4 * speed * (20 - j / 5)], [0, 1, -0.8 * speed * (20 - j / 5)]]) for j in range(100)]
    boxes = [(round(-m[1, 2]), round(-m[0, 2])) for m in shifts]
    inner = np.array(
        [picture[16 + y : 160 + y, 16 + x : 208 + x] for picture, (y, x) in zip(luma, boxes, strict=True)]
    )[15:85]
    assert np.ptp(inner.mean((1, 2)).reshape(-1, 5).mean(0)) < 0.25
    sharpness = np.sqrt(np.mean(np.diff(inner, axis=2) ** 2, (1, 2)))
    assert np.abs(np.diff(sharpness) / sharpness[1:]).max() < 0.03


@pytest.mark.parametrize(("width", "height"), [(176, 144), (97, 65), (16, 16), (2, 2)])
def test_awkward_sizes_have_no_rim(width, height):
    clip = pan(0.7, 2, (width, height))
    result = video(core.davsr.STVSR(yuv(clip, vs.YUV444P8), fps_factor=1).resize.Bicubic(format=vs.RGBS)[0])[0]
    assert result.shape == (4 * height, 4 * width, 3)
    plain, truth = video(clip.resize.Bicubic(4 * width, 4 * height)[0])[0], view(0, size=(width, height))
    rim = np.pad(np.zeros((4 * height - 4, 4 * width - 4), bool), 2, constant_values=True)
    # At 2x2 every edge reaches the rim, so sharpening moves it too.
    assert abs((result - plain)[rim].mean()) < (0.01 if width > 2 else 0.015)
    assert psnr(result[rim], truth[rim]) > psnr(plain[rim], truth[rim]) - 1


@models
@pytest.mark.slow
def test_letterbox_bars_stay_black(model, tmp_path):
    clip = read(make(tmp_path / "a.mkv", "testsrc2=s=96x64:r=24:d=0.5,scroll=v=0.06,pad=96:96:0:16"))
    luma = video(core.davsr.STVSR(clip, model=model))
    assert np.abs(luma[:, np.r_[:56, 328:384]] - 16).max() <= 2


@models
def test_still_text_over_a_pan_stays_put(model):
    ink = (
        cv2.putText(
            np.zeros((256, 384), np.uint8), "HUD 42", (60, 150), cv2.FONT_HERSHEY_DUPLEX, 2.2, (255,), 6, cv2.LINE_AA
        )[..., None]
        / 255
    )

    def scene(time):
        return (0.7 * view(3 * time) * (1 - ink) + ink).astype(np.float32)

    result = video(
        core.davsr.STVSR(yuv(filmed([scene(i) for i in range(5)])), model=model).resize.Bicubic(format=vs.RGBS)
    )[2:-2]
    letters = cv2.dilate(ink, np.ones((3, 3))) > 0
    around = (cv2.dilate(ink, np.ones((41, 41))) > 0) & ~(cv2.dilate(ink, np.ones((9, 9))) > 0)
    for j, picture in enumerate(result):
        bright = np.clip((picture - 0.6) / 0.4, 0, 1)
        assert abs(displacement(bright, ink.repeat(3, 2))) < 0.5
        assert np.mean(picture[letters][ink[letters][:, 0] > 0.99] > 0.6) > 0.97
        assert np.mean((picture - scene(j / 5))[around] > 0.25) < 0.005


def churned(seed):
    """A soft picture, bent at random: from frame to frame it moves as smoke does."""
    coarse = np.random.default_rng(seed).normal(0, 40, (4, 6, 2))
    places = np.dstack(np.mgrid[200:456, 200:584][::-1]) + cv2.resize(coarse, (384, 256), interpolation=cv2.INTER_CUBIC)
    return cv2.remap(cv2.GaussianBlur(texture(), (0, 0), 3), places.astype(np.float32), None, cv2.INTER_CUBIC)


@models
def test_motion_that_cannot_be_followed_turns_soft(model):
    clip = filmed([churned(seed) for seed in range(4)])
    result = core.davsr.STVSR(clip, 4, 2, shutter=0, sigma=1, align="start", scene_cuts="off", model=model)
    detail = [np.percentile(np.abs(cv2.Laplacian(frame[..., 1], cv2.CV_64F)), 99.9) for frame in video(result)]
    keys, between, last = detail[::2], detail[1:-1:2], detail[-1]
    assert np.mean(between) < 0.6 * np.mean(keys)
    # Past the last frame there is no second side to show a fault. The warp alone may steepen an edge a little.
    assert last < 1.1 * keys[-1]


def test_alpha_follows_the_picture():
    def shape(time):
        return cv2.circle(np.zeros((256, 384), np.float32), (round(100 + 15 * time), 128), 60, (1.0,), -1)

    def scene(time):
        return view(0, seed=1) * 0.5 * (1 - shape(time)[..., None]) + view(-3.75 * time) * shape(time)[..., None]

    alpha = to_clip([255 * cv2.resize(shape(i), (96, 64), interpolation=cv2.INTER_AREA) for i in range(5)], vs.GRAY8)
    result = core.davsr.STVSR(filmed([scene(i) for i in range(5)]).std.ClipToProp(alpha), shutter=0).std.PropToClip()
    assert (result.format.id, result.width) == (vs.GRAY8, 384)
    for j, matte in enumerate(video(result)[2:-2, ..., 0]):
        # About a third of a source pixel: alpha is moved by the picture's flow, which is least sure at a thing's edge.
        assert (matte * np.arange(384)).sum() / matte.sum() == pytest.approx(100 + 3 * j, abs=1.4)
        assert np.mean(np.abs(matte / 255 - shape(j / 5)) > 0.5) < 0.005
