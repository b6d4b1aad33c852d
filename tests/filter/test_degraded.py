"""What the shipped weights make of soft, grainy and compressed footage, with no argument to help them."""

import cv2
import numpy as np
import pytest
import vapoursynth as vs

from helpers import core, ffmpeg, filmed, props, psnr, read, to_clip, video, view

models = pytest.mark.parametrize("model", ["default", "fast"])
OLD, NEW = ("mpeg4", "-q:v", 9), ("libx264", "-crf", 26)


def coded(clip, folder, *codecs):
    """Through the real encoders in turn, and back as 4:2:0."""
    path, size = folder / "source.rgb", f"{clip.width}x{clip.height}"
    path.write_bytes((255 * video(clip)).round().clip(0, 255).astype(np.uint8).tobytes())
    source = "-f", "rawvideo", "-pix_fmt", "rgb24", "-s", size, "-i", path
    for number, codec in enumerate(codecs):
        path = folder / f"{number}.mkv"
        ffmpeg(*source, "-threads", 1, "-pix_fmt", "yuv420p", "-colorspace", "smpte170m", "-c:v", *codec, path)
        source = "-i", path
    return read(path)


def rgb(clip):
    return video(clip.resize.Bicubic(format=vs.RGBS))


def both_ways(source, **arguments):
    """Ours and Spline36's, at twice the size."""
    plain = source.resize.Spline36(2 * source.width, 2 * source.height)
    return rgb(core.davsr.STVSR(source, 2, 1, **arguments)), rgb(plain)


def soft(pictures, deviation):
    """Through a lens of that many source pixels."""
    return filmed([cv2.GaussianBlur(picture, (0, 0), 4 * deviation) for picture in pictures])


def slope(pictures):
    return np.sqrt(np.mean(np.diff(pictures, axis=2) ** 2))


def flicker(pictures):
    return np.abs(np.diff(pictures, axis=0)).mean()


# H.264 all but freezes the grain, which leaves little to average. `fast` sees too few frames for that, so it is
# only held to what the model card admits.
# In a short clip, the estimates are still settling.
@pytest.mark.parametrize(
    ("model", "later", "length", "share"),
    [
        ("default", [NEW], 36, 0.85),
        ("default", [NEW], 12, 1),
        ("default", [], 12, 0.9),
        ("fast", [], 12, 0.9),
        ("fast", [NEW], 12, 1.5),
    ],
)
def test_a_still_scene_flickers_less_than_a_plain_resize(model, later, length, share, tmp_path):
    grain = np.random.default_rng(0).normal(0, 6 / 255, (length, 64, 96, 1))
    source = coded(to_clip(video(soft([view(0)], 0.5)) + grain), tmp_path, ("mpeg4", "-q:v", 4), *later)
    ours, plain = both_ways(source, model=model)
    assert flicker(ours) < share * flicker(plain)
    assert slope(ours) > slope(plain)


@models
def test_a_frozen_picture_stays_so_to_the_ends_of_its_shot(model, tmp_path):
    ours, _ = both_ways(coded(soft([view(0)], 0.5), tmp_path, OLD) * 8, model=model, sigma=8, blur=0.5)
    assert flicker(ours) < 0.02 / 255


@models
def test_blocks_go_from_a_smooth_area(model, tmp_path):
    truth = np.array([cv2.GaussianBlur(view(0.7 * i, scale=2), (0, 0), 12) for i in range(5)])
    ours, plain = both_ways(coded(filmed(truth, 2), tmp_path, ("mpeg4", "-qmin", 14, "-qmax", 14)), model=model)
    assert slope(ours - truth) < {"default": 0.7, "fast": 0.75}[model] * slope(plain - truth)


@models
def test_bands_go_from_a_slow_gradient(model):
    ramp = np.broadcast_to(np.linspace(0.4, 0.6, 96)[:, None], (3, 32, 96, 3))
    ours, plain = both_ways(to_clip(np.round(ramp * 48) / 48), model=model)
    assert np.abs(np.diff(ours, axis=2)).max() < 0.7 * np.abs(np.diff(plain, axis=2)).max()


@models
@pytest.mark.parametrize("colour", [(0, 0, 0), (0.2, 0.5, 0.9), (3, 0.1, -0.05)])
def test_a_flat_colour_passes_through(model, colour):
    clip = core.std.BlankClip(width=40, height=24, length=3, format=vs.RGBS, color=colour)
    result = core.davsr.STVSR(clip, 2, 2, sigma=12, blur=1, detail=1, model=model)
    np.testing.assert_allclose(video(result), np.broadcast_to(colour, (6, 48, 80, 3)), atol=1e-4)


@models
def test_worn_footage_comes_out_truer_and_detail_makes_it_bolder(model, tmp_path):
    source = coded(soft([view(1.3 * i) for i in range(6)], 0.7), tmp_path, OLD, NEW)
    truth, (ours, plain) = [view(1.3 * i, scale=2) for i in range(6)], both_ways(source, model=model)
    cautious, bold = (both_ways(source, model=model, detail=detail)[0] for detail in (0, 1))
    assert psnr(ours, truth) > psnr(plain, truth) + 0.3
    assert slope(plain) < slope(cautious) < slope(ours) < slope(bold)


@pytest.mark.parametrize("blur", [0.01, 0.6, 1.2])
def test_the_lens_is_estimated(blur):
    result = core.davsr.STVSR(soft([view(1.3 * i) for i in range(4)], blur), 1, 1, model="fast")
    assert props(result, "DAVSRBlur") == pytest.approx([blur] * 4, abs=0.25)


@pytest.mark.parametrize("shutter", [0, 360])
def test_compression_does_not_hide_the_shutter(shutter, tmp_path):
    moments = np.linspace(-0.4, 0.4, 5) * shutter / 360
    exposures = [np.mean([view(4 * (i + t), i + t) for t in moments], 0) for i in range(8)]
    result = core.davsr.STVSR(coded(filmed(exposures), tmp_path, NEW), 1, 1, model="fast")
    assert props(result, "DAVSRShutter")[3:] == pytest.approx([shutter] * 5, abs=100)
