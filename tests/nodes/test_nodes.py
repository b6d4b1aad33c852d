"""What each node does to pixels."""

from fractions import Fraction

import numpy as np
import OpenImageIO as oiio
import pytest
import vapoursynth as vs

import vsdavsr_nodes as nodes
from helpers import core, make, props, psnr, raw, read, video
from vsdavsr._engine.restorer import Restorer
from vsdavsr_nodes import Graph, GraphError, Read

SMALL = {"model": "fast", "scale": 2, "fps_factor": 2}


def clip_of(*chain, **named):
    """The last node's clip. Positional nodes are named 0, 1 and so on."""
    return Graph({str(i): node for i, node in enumerate(chain)} | named).clip(str(len(chain) - 1))


@pytest.fixture
def flat(tmp_path):
    """Makes a Read of three float frames in one colour."""

    def reader(*colour):
        path = str(tmp_path / f"{'_'.join(map(str, colour))}.exr")
        file = oiio.ImageOutput.create(path)
        file.open(path, oiio.ImageSpec(8, 4, len(colour), "float"))
        file.write_image(np.full((4, 8, len(colour)), colour, np.float32))
        file.close()
        return Read(file=path, first=1, last=3)

    return reader


@pytest.mark.slow
def test_a_graph_gives_the_pixels_of_the_script(card):
    from_graph = clip_of(Read(file=card), nodes.STVSR(input="0", scale=2, fps_factor=2.5, blur=0.3))
    assert list(map(raw, from_graph.frames())) == list(
        map(raw, core.davsr.STVSR(read(card), 2, 2.5, blur=0.3).frames())
    )


def test_only_what_is_asked_for_is_computed_and_only_once(card, monkeypatch):
    rendered, render = [], Restorer.render
    monkeypatch.setattr(Restorer, "render", lambda self, j, *rest: rendered.append(j) or render(self, j, *rest))
    branches = (
        nodes.STVSR(input="0", **SMALL),
        nodes.Reformat(input="1", flop=True),
        nodes.Merge(inputs=["1", "2"], operation="max"),
    )
    clip = clip_of(
        Read(file=card), *branches, nodes.Switch(inputs=["Absent", "3"], which=1), Absent=Read(file="absent.mkv")
    )
    assert rendered == []
    clip.get_frame(5)
    assert rendered == [5]


def test_disable_passes_the_input(card):
    assert raw(clip_of(Read(file=card), nodes.STVSR(input="0", disable=True)).get_frame(3)) == raw(
        read(card).get_frame(3)
    )
    assert (video(clip_of(Read(file=card, disable=True))) == 16).all()


@pytest.mark.slow
def test_mix_and_mask(card, tmp_path):
    matte = Read(file=make(tmp_path / "matte.mkv", "color=white:s=48x64:d=0.04,pad=96:64", "-colorspace", "bt709"))

    def luma(**knobs):
        return video(clip_of(Read(file=card), nodes.STVSR(input="0", **SMALL, **knobs), Matte=matte)[9])[0]

    full, plain = luma(), video(read(card).resize.Bicubic(192, 128)[4])[0]
    assert psnr(luma(mix=0), plain, 255) > 55
    assert psnr(luma(mix=0.25), 0.25 * full + 0.75 * plain, 255) > 50
    for invert, (left, right) in ((False, (full, plain)), (True, (plain, full))):
        masked = luma(mask="Matte", invert_mask=invert)
        assert psnr(masked[:, :90], left[:, :90], 255) > 55 < psnr(masked[:, 102:], right[:, 102:], 255)


def test_mix_follows_times(card):
    mixed = clip_of(Read(file=card), nodes.STVSR(input="0", scale=1, model="fast", times=[7.6, 2.2], mix=0))
    assert psnr(video(mixed), video(read(card)[8] + read(card)[2]), 255) > 55


def test_degrade(card):
    small = clip_of(Read(file=card), nodes.Degrade(input="0", scale=2, fps_factor=3))
    assert (small.num_frames, small.fps, small.width, small.height) == (4, 8, 48, 32)
    expected = video(read(card).resize.Bicubic(48, 32, format=vs.YUV420PS)).reshape(4, 3, 32, 48, 1).mean(1) * 219 + 16
    assert psnr(video(small), expected, 255) > 55
    noisy = clip_of(Read(file=card), nodes.Degrade(input="0", scale=2, fps_factor=3, sigma=10))
    assert np.std(video(noisy) - video(small)) == pytest.approx(10 * 0.75 * 219 / 255, rel=0.1)
    sampled = clip_of(Read(file=card), nodes.Degrade(input="0", scale=1, fps_factor=2, shutter=0, align="start"))
    assert (video(sampled) == video(read(card)[::2])).all()


@pytest.mark.parametrize(
    ("knobs", "size", "corner_is_black"),
    [
        ({"scale": 0.5}, (48, 32), False),
        ({"box_width": 45}, (45, 30), False),
        ({"box_width": 60, "box_height": 60, "resize": "fit"}, (60, 60), True),
        ({"box_width": 60, "box_height": 60, "resize": "fill"}, (60, 60), False),
        ({"box_width": 60, "box_height": 60, "resize": "distort", "filter": "Lanczos"}, (60, 60), False),
        ({"turn": True, "flip": True}, (64, 96), False),
    ],
)
def test_reformat(card, knobs, size, corner_is_black):
    result = clip_of(Read(file=card), nodes.Reformat(input="0", **knobs))
    assert (result.width, result.height) == size
    assert (video(result[0])[0, -1, -1, 0] == 16) == corner_is_black


def test_crop_counts_from_the_bottom_left(card):
    source = video(read(card))
    assert (
        video(clip_of(Read(file=card), nodes.Crop(input="0", box=[3, 4, 50, 21])))[..., :1] == source[:, 43:60, 3:50]
    ).all()
    kept = video(clip_of(Read(file=card), nodes.Crop(input="0", box=[4, 4, 50, 20], reformat=False)))
    assert (kept[:, 44:60, 4:50] == source[:, 44:60, 4:50]).all()
    assert (kept[:, :44] == 16).all()


def test_frame_range_and_append_clip(card):
    joined = clip_of(
        Read(file=card), nodes.FrameRange(input="0", first_frame=3, last_frame=4), nodes.AppendClip(inputs=["1", "1"])
    )
    assert list(map(raw, joined.frames())) == [raw(read(card).get_frame(n)) for n in (2, 3, 2, 3)]
    assert (joined.fps, props(joined, "_SceneChangePrev")) == (Fraction(24), [None, None, 1, None])


def test_colorspace(flat):
    encoded = clip_of(flat(0.18, 1, 4), nodes.Colorspace(input="0", colorspace_out="sRGB"))
    np.testing.assert_allclose(video(encoded)[0, 0, 0], 1.055 * np.array([0.18, 1, 4]) ** (1 / 2.4) - 0.055, rtol=1e-3)
    wide = clip_of(flat(1, 0, 0), nodes.Colorspace(input="0", primary_out="rec2020"))
    np.testing.assert_allclose(video(wide)[0, 0, 0], [0.6274, 0.0691, 0.0164], atol=1e-3)


@pytest.mark.parametrize(
    ("knobs", "red", "alpha"),
    [({}, 1.75, 0.625), ({"mix": 0.5}, 1.875, 0.5625), ({"operation": "minus"}, -1.75, -0.25)],
)
def test_merge(flat, knobs, red, alpha):
    frame = clip_of(flat(2, 0, 0, 0.5), flat(0.25, 0, 0, 0.25), nodes.Merge(inputs=["0", "1"], **knobs)).get_frame(2)
    assert (frame[0][0, 0], frame.props["_Alpha"][0][0, 0]) == (red, alpha)


def test_wipe_and_viewer(flat):
    sources = flat(1, 0, 0), flat(0, 0, 0)
    assert video(clip_of(*sources, nodes.Wipe(inputs=["0", "1"], position=0.25)))[0, 0, :, 0].tolist() == [
        1,
        1,
        0,
        0,
        0,
        0,
        0,
        0,
    ]
    assert video(clip_of(*sources, nodes.Wipe(inputs=["0", "1"], direction="vertical")))[0, :, 0, 0].tolist() == [
        1,
        1,
        0,
        0,
    ]
    assert video(clip_of(*sources, nodes.Viewer(inputs=["0", "1"])))[0, 0, :, 0].tolist() == [1] * 8 + [0] * 8


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (nodes.Crop(input="0", box=[0, 0, 200, 10]), "node 1: knob box: .* within"),
        (nodes.FrameRange(input="0", last_frame=13), "node 1: knob last_frame: frame 13 is outside 1-12"),
        (nodes.STVSR(input="0", iterations=7), "node 1: iterations must be"),
        (nodes.STVSR(input="0", model="absent.safetensors"), "node 1: model must be"),
    ],
)
def test_a_knob_that_does_not_suit_the_footage_is_named(card, node, message):
    with pytest.raises(GraphError, match=message):
        clip_of(Read(file=card), node)
