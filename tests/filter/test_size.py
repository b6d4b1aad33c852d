"""`width` and `height`."""

import numpy as np
import pytest
import vapoursynth as vs

from helpers import blank, core, pan, psnr, raw, to_clip, video, yuv

QUICK = {"fps_factor": 1, "model": "fast", "shutter": 0, "sigma": 0}


@pytest.mark.parametrize(
    ("arguments", "size", "aspect"),
    [
        ({"height": 56}, (84, 56), (8, 9)),
        ({"width": 20}, (20, 14), (8, 9)),
        ({"width": 400}, (400, 266), (8, 9)),
        ({"width": 96, "height": 72}, (96, 72), (1, 1)),
    ],
    ids=str,
)
def test_the_size_is_exact_and_the_picture_undistorted(arguments, size, aspect):
    clip = blank(width=48, height=32, length=1).std.SetFrameProps(_SARNum=8, _SARDen=9, _Matrix=1, Mine=1)
    frame = core.davsr.STVSR(clip, **QUICK | arguments).get_frame(0)
    assert ((frame.width, frame.height), (frame.props["_SARNum"], frame.props["_SARDen"])) == (size, aspect)
    assert (frame.format.id, frame.props["_Matrix"], frame.props["Mine"]) == (vs.YUV420P8, 1, 1)


@pytest.mark.parametrize(
    ("arguments", "scale"),
    [({"height": 64}, 2), ({"height": 66}, 3), ({"width": 100, "height": 32}, 3), ({"height": 66, "scale": 4}, 4)],
    ids=str,
)
def test_the_smallest_scale_that_covers_the_size_is_used(arguments, scale):
    clip = yuv(pan(length=2, size=(48, 32)))
    result = core.davsr.STVSR(clip, **QUICK | arguments)
    expected = core.davsr.STVSR(clip, scale, **QUICK).resize.Spline36(result.width, result.height)
    assert raw(result.get_frame(0)) == raw(expected.get_frame(0))


@pytest.mark.parametrize("format_", [vs.RGBS, vs.RGBH])
def test_alpha_follows_and_highlights_do_not_ring(format_):
    picture = np.full((32, 48, 3), 0.05)
    picture[12:20, 20:28] = 50
    matte = to_clip([picture[..., 0] > 1], vs.GRAYS)
    clip = to_clip([picture], format_).std.SetFrameProps(_Transfer=8).std.ClipToProp(matte)
    result = core.davsr.STVSR(clip, height=50, **QUICK)
    alpha = video(result.std.PropToClip())
    assert video(result).min() > 0.045
    assert (alpha.min(), alpha.max()) == (0, 1)
    assert psnr(alpha, video(matte.resize.Bicubic(75, 50))) > 30
