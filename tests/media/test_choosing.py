"""Which picture is read, and which files a folder offers."""

import os
import struct
import sys
from pathlib import Path

import av
import numpy as np
import OpenImageIO as oiio
import pytest

from footage import CARD, clip_of, convert, frames, lavfi, load, save
from helpers import ffmpeg, video
from vsdavsr._errors import InputError
from vsdavsr_nodes import GraphError
from vsdavsr_nodes._for_commands import clips_in

TINY = ("--model", "fast", "--scale", 1, "--fps-factor", 1, "--iterations", 1)


@pytest.mark.parametrize(
    ("name", "options"), [("a.png", "-f apng"), ("a.webp", "-c:v libwebp_anim -lossless 1"), ("a.jpg", "-f gif")]
)
def test_a_picture_that_moves_is_a_movie(name, options):
    lavfi(name, CARD + ",scroll=h=0.1,format=rgb24", options)
    clip = clip_of(name)
    assert clip.num_frames == 6
    assert np.abs(video(clip) / 255 - frames(name, "rgb24")).max() < 0.01


def test_an_animated_png_stays_one():
    convert(lavfi("a.png", CARD, "-f apng -plays 3"), "b.png")
    assert (frames("b.png") == frames("a.png")).all()
    assert b"acTL" + struct.pack(">II", 6, 3) in Path("b.png").read_bytes()


def test_the_film_is_the_stream_that_a_player_shows():
    sources = ("color=red:s=128x96:d=0.04", "color=blue:s=32x24:d=0.2", "color=lime:s=64x48:d=0.2")
    inputs = [word for source in sources for word in ("-f", "lavfi", "-i", source)]
    codecs = "-map 0 -map 1 -map 2 -c:v ffv1 -c:v:0 mjpeg -disposition:v 0 -default_mode passthrough"
    ffmpeg(*inputs, *codecs.split(), "a.mkv")
    said = convert("a.mkv", "b.mp4")
    assert "stream 1 (video, ffv1)" in said and "--track" in said and "stream 0" not in said
    with av.open("b.mp4") as movie:
        assert [(s.codec_context.width, s.name) for s in movie.streams.video] == [(64, "h264"), (128, "mjpeg")]
    assert clip_of("a.mkv", track=1).width == 32
    with pytest.raises(GraphError, match=r"knob track: the video of a.mkv is in stream 0 and 1 and 2"):
        clip_of("a.mkv", track=3)


def layered(*layers):
    """Every channel of the nth layer has the value n."""
    channels = {f"{layer}.{c}".lstrip("."): n for n, (layer, letters) in enumerate(layers) for c in letters}
    return save("a.exr", list(channels.values()), "half", list(channels))


@pytest.mark.parametrize(
    ("layers", "knob", "chosen"),
    [
        ((("View.AO", "RGB"), ("View.Combined", "RGBA")), None, 1),
        ((("Albedo", "RGB"), ("", "RGBAZ")), None, 1),
        ((("", "Z"), ("N", "XYZ"), ("diffuse", ("red", "green", "blue"))), None, 2),
        ((("A.Combined", "RGB"), ("Composite.Combined", "RGB")), None, 1),
        ((("View.Combined", "RGBA"), ("View.AO", "RGB")), "ao", 1),
        ((("", "RGB"), ("depth", "Z")), "depth", 1),
    ],
)
def test_layers(layers, knob, chosen):
    assert (video(clip_of(layered(*layers), layer=knob)) == chosen).all()


def test_unclear_or_absent_layers_are_listed():
    layered(("diffuse", "RGB"), ("specular", "RGB"))
    for knob in (None, "beauty"):
        with pytest.raises(GraphError, match="diffuse, specular"):
            clip_of("a.exr", layer=knob)


@pytest.mark.parametrize("name", ["a.exr", "a.tif"])
def test_the_picture_may_be_a_later_part(name):
    specs = [oiio.ImageSpec(8, 8, 3, "half" if name == "a.exr" else "float") for _ in range(2)]
    for spec, part, reduced in zip(specs, ("AO", "beauty"), (1, 0), strict=True):
        spec.attribute("name", part)
        spec.attribute("tiff:subfiletype", reduced)
    file = oiio.ImageOutput.create(name)
    assert file.open(name, tuple(specs))
    for part, spec in enumerate(specs):
        assert not part or file.open(name, spec, "AppendSubimage")
        file.write_image(np.full((8, 8, 3), part, np.float32))
    file.close()
    if name == "a.tif":  # OpenImageIO marks every page as a page, so mark the first as a thumbnail
        page = struct.pack("<HHII", 254, 4, 1, 2)
        Path(name).write_bytes(Path(name).read_bytes().replace(page, struct.pack("<HHII", 254, 4, 1, 1), 1))
    assert (video(clip_of(name)) == 1).all()


def test_a_folder_goes_by_contents():
    Path("in/more").mkdir(parents=True)
    movie = Path(lavfi("a.ts")).read_bytes()
    for name in ("a.m2t", "b.rec", "c"):
        Path("in", name).write_bytes(movie)
    lavfi("in/d.png", CARD, "-f apng")
    lavfi("in/song.wav", "sine=d=0.1")
    Path("in/notes.txt").write_text("FFmpeg can show text as video.\n" * 99)
    stills = [
        "cover.jpg",
        "f (9).png",
        "f (10).png",
        "s1_001_v2.png",
        "s1_002_v2.png",
        "s2_001_v2.png",
        "s2_002_v2.png",
    ]
    for name in stills:
        save(Path("in", name), [0, 0, 0])
    with pytest.warns(UserWarning, match="passed over: cover.jpg, more/, notes.txt, song.wav$"):
        found = {clip.name for clip in clips_in(Path("in"))}
    assert found == {"a.m2t", "b.rec", "c", "d.png", "f (#).png", "s1_###_v2.png", "s2_###_v2.png"}


def test_outputs_in_a_folder_are_named_after_their_clips(davsr):
    Path("in").mkdir()
    for name in ("frame (1).png", "frame (2).png", "ComfyUI_00001_.png", "ComfyUI_00002_.png"):
        save(Path("in", name), np.zeros((16, 16, 3)))
    davsr("run", "in", "out", "--extension", "gif", *TINY)
    assert sorted(path.name for path in Path("out").iterdir()) == ["ComfyUI.gif", "frame.gif"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf8(davsr):
    name = os.fsdecode(b"caf\xe9")
    Path(name).mkdir()
    Path(lavfi("a.mkv", CARD, "-frames:v 2 -c:v ffv1")).rename(f"{name}/{name}.mkv")
    convert(f"{name}/{name}.mkv", f"{name}/{name}.#.png")
    convert(f"{name}/{name}.#.png", f"{name}.mkv", codec="ffv1")
    davsr("run", f"{name}.mkv", "plain.mkv", *TINY)
    assert len(frames("plain.mkv")) == 2
    Path(f"{name}/{name}.2.png").rename("b.png")
    assert np.abs(frames(f"{name}.mkv", "rgb24")[1] - load("b.png")[1]).max() < 1e-6


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_damage_is_blamed_on_a_name_that_is_not_utf8():
    name = Path(save("a.exr", np.random.default_rng(0).random((16, 16, 3)), "half")).rename(os.fsdecode(b"\xe9.exr"))
    name.write_bytes(name.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"{name}: the picture is damaged"):
        convert(name, "b.png")


def exr_with_window(window, side):
    data = Path(save("a.exr", [0, 0, 0], "half")).read_bytes()
    at = data.index(window + b"\0box2i\0") + len(window) + 11
    Path("a.exr").write_bytes(
        data[:at] + struct.pack("<4i", 0, 0, side - 1, 7 if window[1:2] == b"a" else side - 1) + data[at + 16 :]
    )
    return "a.exr"


def with_stated_size(name, options, at, packed):
    data = Path(lavfi(name, CARD, options)).read_bytes()
    Path(name).write_bytes(data[:at] + packed + data[at + len(packed) :])
    return name


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: exr_with_window(b"displayWindow", 20000), "20000x20000, and the limit is 16384"),
        (lambda: exr_with_window(b"displayWindow", 16000), "16000x16000, too large for a file of"),
        (lambda: exr_with_window(b"dataWindow", 20000), "20000x8"),
        (lambda: with_stated_size("a.gif", "", 6, struct.pack("<HH", 16000, 16000)), "16000x16000"),
        (lambda: with_stated_size("a.gif", "", 6, struct.pack("<HH", 60000, 60000)), "60000x60000"),
        (lambda: with_stated_size("a.tga", "-frames:v 1", 12, struct.pack("<HH", 15000, 15000)), "a.tga"),
    ],
)
def test_a_stated_size_is_checked_before_it_is_allocated(davsr, source, message):
    error = davsr("run", source(), "out.mkv", *TINY, status=2).err
    assert message in error and error.count("\n") == 1


def test_a_data_window_is_placed_in_the_display_window():
    spec = oiio.ImageSpec(4, 2, 3, "half")
    spec.x, spec.y, spec.full_width, spec.full_height = -1, 1, 5, 4
    file = oiio.ImageOutput.create("a.exr")
    assert file.open("a.exr", spec) and file.write_image(np.arange(24, dtype=np.float32).reshape(2, 4, 3) // 3)
    file.close()
    assert video(clip_of("a.exr"))[0, ..., 0].tolist() == [[0] * 5, [1, 2, 3, 0, 0], [5, 6, 7, 0, 0], [0] * 5]
