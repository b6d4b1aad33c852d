import numpy as np
import pytest
import vapoursynth as vs

from helpers import blank, core, pan, planes, psnr, to_clip, video, yuv
from vsdavsr._engine.colour import blank_like, from_rgba, to_rgba
from vsdavsr._engine.frames import Region
from vsdavsr._filter import frames


@pytest.mark.parametrize("matrix", [1, 6, 8, 9, 14])
@pytest.mark.parametrize("full", [0, 1])
def test_colours_and_tags_are_kept(matrix, full):
    tags = {"_Matrix": matrix, "_Range": full, "_Primaries": 9, "_Transfer": 1, "_ChromaLocation": 2}
    frame = core.davsr.STVSR(blank(color=[81, 90, 240], length=2).std.SetFrameProps(**tags)).get_frame(4)
    assert [np.unique(plane).tolist() for plane in planes(frame)] == [[81], [90], [240]]
    assert tags.items() <= dict(frame.props).items()


@pytest.mark.parametrize("format_", [vs.YUV420P8, vs.YUV422P10, vs.YUV410P8, vs.YUV444PS])
@pytest.mark.parametrize(("matrix", "full", "siting"), [(1, 0, 0), (6, 1, 1), (9, 0, 2), (7, 0, 5), (8, 1, 0)])
def test_our_conversion_is_that_of_vapoursynth(format_, matrix, full, siting):
    rgb = pan(length=1)
    clip = rgb.resize.Bicubic(format=format_, matrix=matrix, range=full, chromaloc=siting)
    source = frames.read(clip.get_frame(0), dict(clip.get_frame(0).props))
    assert psnr(to_rgba(source)[0, :3].permute(1, 2, 0), video(clip.resize.Bicubic(format=vs.RGBS))[0]) > 70
    out, whole = blank_like(source, 64, 96), Region(0, 0, 64, 96)
    from_rgba(to_rgba(frames.read(rgb.get_frame(0), {})), whole, whole, 1, out)
    for ours, theirs in zip(out.planes, source.planes, strict=True):
        assert np.abs(ours.astype(float) - theirs).mean() < (0.02 if clip.format.sample_type == vs.INTEGER else 1e-5)


@pytest.mark.parametrize(
    ("size", "tags", "guess"), [((96, 64), {}, 6), ((96, 576), {"_Matrix": 2}, 5), ((1280, 16), {}, 1)]
)
def test_untagged_yuv_is_guessed_once_and_tagged(size, tags, guess):
    messages = []
    handler = core.add_log_handler(lambda level, message: messages.append(message))
    try:
        result = core.davsr.STVSR(
            blank(width=size[0], height=size[1], length=2).std.SetFrameProps(**tags), 2, 2, model="fast"
        )
        assert {frame.props["_Matrix"] for frame in result.frames()} == {guess}
    finally:
        core.remove_log_handler(handler)
    assert len([message for message in messages if "no matrix" in message]) == 1


@pytest.mark.parametrize("matrix", ["709", "bt709", 1, vs.MATRIX_BT709])
def test_matrix_overrides_a_wrong_tag(matrix):
    assert (
        core.davsr.STVSR(blank(length=1).std.SetFrameProps(_Matrix=6), 1, matrix=matrix).get_frame(0).props["_Matrix"]
        == 1
    )


def ramp(values, format_, neutral):
    picture = np.dstack([np.tile(values, (16, 1)), *[np.full((16, len(values)), neutral)] * 2])
    return to_clip([picture] * 3, format_)


def test_full_range_is_neither_clipped_nor_squeezed():
    luma = video(core.davsr.STVSR(ramp(np.arange(256), vs.YUV444P8, 128).std.SetFrameProps(_Range=1, _Matrix=1))[6])[
        0, ..., 0
    ]
    assert np.abs(luma - ((np.arange(1024) + 0.5) / 4 - 0.5)).max() <= 1
    assert (luma.min(), luma.max()) == (0, 255)


def test_ten_bit_hdr_has_no_steps_and_keeps_its_data():
    tags = {
        "_Matrix": 9,
        "_Transfer": 16,
        "_Primaries": 9,
        "MasteringDisplayPrimariesX": [0.708, 0.17, 0.131],
        "ContentLightLevelMax": 1000,
    }
    result = core.davsr.STVSR(ramp(np.arange(500, 596), vs.YUV444P10, 512).std.SetFrameProps(**tags))
    row = video(result[6])[0, 32, :, 0]
    assert len(np.unique(row)) >= 96
    assert np.abs(np.diff(row)).max() <= 1
    assert tags.items() <= dict(result.get_frame(6).props).items()


@pytest.mark.parametrize("tags", [{}, {"_Transfer": 8}])
class TestSceneLinear:
    def test_values_are_not_clamped(self, tags):
        result = video(
            core.davsr.STVSR(blank(format=vs.RGBS, color=[16, 4, -0.05], length=2).std.SetFrameProps(**tags))[3:6]
        )
        np.testing.assert_allclose(result, np.broadcast_to([16, 4, -0.05], result.shape), rtol=1e-3)

    def test_a_bright_spot_has_no_dark_ring(self, tags):
        y, x = np.indices((64, 96))
        spots = [np.where(np.hypot(x - 30 - 3 * i, y - 32) < 5, 50.0, 0.1)[..., None].repeat(3, 2) for i in range(5)]
        result = video(core.davsr.STVSR(to_clip(spots).std.SetFrameProps(**tags)))
        assert result.min() > 0.099
        np.testing.assert_allclose(result.max((1, 2, 3)), 50, rtol=0.01)

    def test_nan_and_infinity_do_not_spread(self, tags):
        clean = video(pan(length=3))
        spoiled = clean.copy()
        spoiled[1, 20, 20], spoiled[1, 40, 60, 1], spoiled[0, 10, 70] = np.nan, np.inf, -np.inf
        result, expected = (
            video(core.davsr.STVSR(to_clip(source).std.SetFrameProps(**tags), 2, 2)) for source in (spoiled, clean)
        )
        assert np.isfinite(result).all()
        assert psnr(result, expected) > 45


@pytest.mark.parametrize("precision", ["auto", "bf16", "fp16"])
def test_half_precision_is_close_to_fp32(precision):
    clip = pan(length=3, size=(48, 24)).std.AddBorders(top=8, bottom=8)
    result = core.davsr.STVSR(clip.resize.Point(format=vs.RGBH), fps_factor=2, precision=precision)
    assert psnr(video(result), video(core.davsr.STVSR(clip, fps_factor=2, precision="fp32"))) > 48


def test_gray_is_restored_like_luma():
    clip = yuv(pan(length=3))
    gray = core.davsr.STVSR(clip.std.ShufflePlanes(0, vs.GRAY), 2, 2)
    assert psnr(video(gray), video(core.davsr.STVSR(clip, 2, 2)), 255) > 38


def test_floats_far_below_zero_do_not_ring():
    picture = np.full((24, 32, 3), 0.4, np.float32)
    picture[6:14, 9:20, 2] = -5
    result = video(core.davsr.STVSR(to_clip([picture] * 3), 3, 2, model="fast")[2])
    assert -5.01 < result.min() < -4.9
    assert result.max() < 0.41
