"""Damaged footage keeps its time, and each loss is named."""

import struct
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import vapoursynth as vs

from clapper import MARKS, SECONDS, beeps, blot, clapper, cut, flashes, places
from footage import clip_of, convert, frames, lavfi, load, save, timing
from helpers import checksums, props, video
from vsdavsr._errors import InputError
from vsdavsr_nodes._media.reading.fallback import with_fallback
from vsdavsr_nodes._media.timing import without_repeats

pytestmark = pytest.mark.filterwarnings("ignore")


def render(source, **read):
    """What it said, once picture and sound are found to be whole and in step."""
    said = convert(source, "o.mkv", codec="ffv1", read=read, part_frames=99)
    lit, start, end = flashes("o.mkv")
    assert end - start == pytest.approx(SECONDS, abs=0.03)
    assert [lit[-1] - start, beeps("o.mkv")[-1] - start] == pytest.approx([MARKS[-1]] * 2, abs=0.04)
    return said


def missing(source, **knobs):
    return [n for n, mark in enumerate(props(clip_of(source, **knobs), "DAVSRMissing")) if mark]


@pytest.mark.parametrize(
    ("name", "options", "lost"),
    [
        ("a.mov", "-c:v mjpeg", range(20, 32)),
        ("a.mov", "-c:v prores", range(3)),
        ("a.mov", "-c:v png", range(72, 75)),
        ("a.avi", "-c:v mjpeg -c:a pcm_s16le", range(40, 42)),
        ("a.mp4", "-c:v libx264 -g 1", range(30, 31)),
    ],
)
def test_frames_that_do_not_decode_are_missing_and_hold_a_good_picture(name, options, lost):
    whole = video(clip_of(clapper(name, options)))
    for place in places(name)[lost.start : lost.stop]:
        blot(name, place, 700 if "mjpeg" in options else 40)
    assert f"{name} is damaged, and lacks frame{'s' * (len(lost) > 1)} {lost.start + 1}" in render(name)
    assert missing(name) == list(lost)
    whole[lost.start : lost.stop] = whole[lost.start - 1 if lost.start else lost.stop]
    np.testing.assert_array_equal(video(clip_of(name)), whole)


@pytest.mark.parametrize(("codec", "into"), [("prores", 300), ("mjpeg", 800)])
def test_one_frame_that_is_damaged_inside(codec, into):
    clapper("a.mov", f"-c:v {codec} -q:v 2")
    with Path("a.mov").open("r+b") as file:
        file.seek(places("a.mov")[33] + into)
        file.write(b"\xff\0" * 150)
    assert "lacks frame 34 at 1.32 s" in render("a.mov")


@pytest.mark.parametrize("name", ["a.ts", "a.mkv", "a.avi"])
def test_a_stretch_that_is_gone_leaves_a_hole_at_the_constant_rate(name):
    clapper(name, "-c:v mpeg2video -g 1 -q:v 2 -c:a mp2" + " -cluster_time_limit 100" * (name == "a.mkv"), "30000/1001")
    first, last = (places(name)[n] for n in (50, 55))
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[:first] + bytes((last - first) * (name != "a.ts")) + data[last:])
    assert "lacks frames 5" in render(name)
    assert clip_of(name).fps == Fraction(30000, 1001)
    assert set(range(51, 55)) <= set(missing(name)) <= set(range(49, 60))


def test_frames_keep_their_order_where_the_container_states_none():
    whole = video(clip_of(clapper("a.avi", "-c:v libx264 -g 25 -bf 2")))
    blot("a.avi", places("a.avi")[70], 40)
    assert "a.avi is damaged" in render("a.avi")
    np.testing.assert_array_equal(video(clip_of("a.avi"))[:60], whole[:60])


def test_a_trial_counts_the_missing_frames_too():
    clapper("a.mov", "-c:v prores")
    blot("a.mov", places("a.mov")[5], 40)
    assert missing("a.mov", first=4, last=9) == [2]


def test_time_stamps_that_repeat_do_not_change_the_length():
    lavfi("a.mkv", "testsrc2=s=32x32:r=25:d=2", r"-c:v mjpeg -bsf:v setts=ts=TS-40*eq(mod(N\,10)\,5)")
    assert len(set(timing("a.mkv"))) < 51
    assert (clip_of("a.mkv").fps, clip_of("a.mkv").num_frames) == (25, 50)
    uneven = without_repeats([Fraction(n) for n in (0, 0, 2, 9, 9, 9, 12)], Fraction(25))
    assert uneven == [0, 1, 2, 9, 10, 11, 12]


@pytest.mark.parametrize(
    ("name", "options", "amount"),
    [
        ("a.mkv", "-g 5", "s of its 3.0"),
        ("a.mp4", "-movflags faststart", "s of its 3.0"),
        ("a.avi", "-c:v mpeg4 -c:a mp2", "s of its 3.0"),
        ("a.wmv", "", "missing"),
        ("a.ts", "", "its end is missing"),
        ("a.gif", "-an", "missing"),
        ("a.webp", "-an", ""),
    ],
)
def test_a_file_that_is_cut_short_gives_what_is_there(name, options, amount):
    cut(clapper(name, options), 0.7001)
    try:
        said = convert(name, "o.mkv", codec="ffv1", part_frames=99)
    except InputError as error:  # FFmpeg reads a WebP as a whole or not at all
        assert name == "a.webp" and name in str(error)
        return
    assert f"{name} is cut short" in said and amount in said
    assert 25 < len(checksums("o.mkv")) < 62


def test_the_end_of_a_long_film_is_missed():
    lavfi("a.mkv", "color=s=16x16:r=1/2:d=3000", "-c:v ffv1")
    with Path("a.mkv").open("r+b") as file:
        file.truncate(places("a.mkv")[-4])
    assert "8.00 s of its 3000.00 s are missing" in convert("a.mkv", "o.mkv", read={"last": 2})


@pytest.mark.parametrize("kind", ["jpg", "png", "exr", "tif", "webp"])
def test_a_picture_that_is_cut_short_is_a_missing_frame(kind):
    for n in range(4):
        save(f"a{n}.{kind}", np.random.default_rng(n).random((48, 64, 3)), "half" if kind == "exr" else "uint8")
    whole = video(clip_of(f"a#.{kind}"))
    for n in (0, 2):
        cut(f"a{n}.{kind}", 0.7)
    with pytest.warns(UserWarning, match=f"a2.{kind} is damaged or cut short"):
        assert missing(f"a#.{kind}") == [0, 2]
    np.testing.assert_array_equal(video(clip_of(f"a#.{kind}")), whole[[1, 1, 1, 3]])


def test_a_lone_jpeg_gives_what_is_there():
    whole = load(save("a.jpg", np.random.default_rng(0).random((64, 64, 3))))[1]
    cut("a.jpg", 0.7)
    with pytest.warns(UserWarning, match="what it lacks is filled in"):
        np.testing.assert_allclose(video(clip_of("a.jpg"))[0, :16] / 255, whole[:16], atol=1e-6)


def test_what_follows_a_png_is_no_damage_and_its_range_is_obeyed():
    data = Path(save("a.png", np.array([16, 235, 126]) / 255)).read_bytes()
    chunk = b"cICP\1\x0d\0\0"
    narrow = struct.pack(">I", 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    Path("a.png").write_bytes(data[:33] + narrow + data[33:] + bytes(10_000))
    assert convert("a.png", "o.tif") == ""
    assert frames("o.tif", "rgb24")[0, 0, 0] * 255 == pytest.approx([0, 255, 128], abs=1)


def test_a_frame_that_one_decoder_refuses_comes_from_the_other():
    def refuse(n, f):
        assert n != 1
        return f

    first, second = (vs.core.std.BlankClip(format=vs.GRAY8, length=3, color=level) for level in (10, 20))
    clip = with_fallback(first.std.ModifyFrame(first, refuse), lambda: second)
    assert video(clip)[:, 0, 0, 0].tolist() == [10, 20, 10]
