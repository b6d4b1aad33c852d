"""The output plays as the input did."""

import struct
from fractions import Fraction
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from footage import CARD, clip_of, convert, frames, lavfi, timing
from helpers import copy_turned, ffmpeg, props, psnr, video
from vsdavsr_nodes import STVSR, GraphError
from vsdavsr_nodes._media.metadata.timecode import Timecode
from vsdavsr_nodes._media.timing import without_pulldown

FILM, NTSC = Fraction(24000, 1001), Fraction(30000, 1001)


@pytest.mark.parametrize("target", ["b.mp4", "b.mkv", "b.mov", "b.webm", "b.gif", "b.webp", "b.apng"])
def test_a_pause_on_the_last_frame(target):
    convert(lavfi("a.gif", "testsrc2=s=64x48:r=10:d=0.6", "-final_delay 200"), target)
    np.testing.assert_allclose(timing(target), [0, 0.1, 0.2, 0.3, 0.4, 0.5, 2.5], atol=1e-3)
    assert psnr(frames(target, "gray"), frames("a.gif", "gray")) > 26


def test_a_pause_that_only_the_length_states():
    ffmpeg("-i", lavfi("a.gif", "testsrc2=s=64x48:r=10:d=0.6"), "-c:v", "ffv1", "a.mkv")
    stated = (b"\x44\x89\x88" + struct.pack(">d", milliseconds) for milliseconds in (600, 2500))
    Path("a.mkv").write_bytes(Path("a.mkv").read_bytes().replace(*stated))
    convert("a.mkv", "b.mp4")
    assert timing("b.mp4")[-2:] == pytest.approx([0.5, 2.5])


def test_a_pause_of_empty_frames_in_avi():
    assert "variable rate is left out" in convert(lavfi("a.gif", CARD, "-r 10 -frames:v 2 -final_delay 200"), "#.tif")
    convert("a.gif", "b.avi")
    convert("b.avi", "c.mp4")
    assert timing("c.mp4") == pytest.approx([0, 0.1, 2.1], abs=2e-3)
    Path("b.avi").write_bytes(Path("b.avi").read_bytes()[:-100])
    with pytest.warns(UserWarning, match="cut short"):
        clip_of("b.avi")


@pytest.mark.parametrize("loop", [-1, 0, 2])
def test_a_gif_keeps_its_loops_and_its_holes(loop):
    moving_hole = (
        "format=rgba,geq=r=255:g=0:b=0:a='255*gt(abs(X-10*N),5)',split[a][b];[a]palettegen[p];[b][p]paletteuse"
    )
    assert convert(lavfi("a.gif", f"color=s=48x8:r=10:d=0.4,{moving_hole}", f"-loop {loop}"), "b.gif") == ""
    before, after = (Path(name).read_bytes().partition(b"NETSCAPE2.0")[2][:4] for name in ("a.gif", "b.gif"))
    assert after == before
    assert (frames("b.gif")[..., 3] == frames("a.gif")[..., 3]).all() and frames("a.gif")[..., 3].min() == 0


def test_a_gif_drops_frames_that_browsers_would_slow_down():
    assert "50 fps" in convert(lavfi("a.mkv", "testsrc2=s=32x32:r=120:d=0.2"), "b.gif")
    np.testing.assert_allclose(timing("b.gif"), np.arange(11) / 50)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [{"fps_num": 10}, {"fps_factor": 2}])
def test_a_held_frame_stays_still(rate):
    box = "color=white:s=64x32:r=10:d=2.3,format=gray,geq='255*gt(abs(X-16-8*gte(T,2)),5)'"
    lavfi("a.mkv", box + ",select='lt(n,3)+gte(n,20)'", "-fps_mode vfr -c:v ffv1")
    convert("a.mkv", "b.mkv", STVSR(input="0", model="fast", scale=1, **rate), codec="ffv1")
    places = [np.flatnonzero(frame[16] < 0.5).mean() for frame in frames("b.mkv", "gray")]
    assert places == pytest.approx([16 if time < 1.99 else 24 for time in timing("b.mkv")[:-1]], abs=0.6)


def with_pulldown(path):
    """Film, flagged to repeat fields as on a DVD."""
    units = (
        Path(lavfi("film.m2v", f"testsrc2=s=64x48:r={FILM}:d=0.66,scroll=h=0.03", "-bf 2 -q:v 2"))
        .read_bytes()
        .split(b"\0\0\1")
    )
    flagged, shown, group, count = [], 0, 0, 0
    for unit in map(bytearray, units[1:]):
        if unit[0] == 0xB3:  # the sequence's rate
            unit[4] = unit[4] & 0xF0 | 4
        elif unit[0] == 0xB8:
            group = count
        elif unit[0] == 0:  # a picture, and its place in its group
            shown, count = group + (unit[1] << 2 | unit[2] >> 6), count + 1
        elif unit[0] == 0xB5 and unit[1] >> 4 == 1:
            unit[2] &= 0xF7
        elif unit[0] == 0xB5 and unit[1] >> 4 == 8:  # top field first, and repeat the first field
            unit[4] = unit[4] & 0x7D | (0x82, 0x00, 0x02, 0x80)[shown % 4]
        flagged.append(b"\0\0\1" + unit)
    Path("flagged.m2v").write_bytes(b"".join(flagged))
    ffmpeg("-fflags", "+genpts", "-i", "flagged.m2v", "-c", "copy", path)
    return path


@pytest.mark.parametrize("name", ["a.vob", "a.mkv", "a.m2v"])
def test_soft_telecine_is_film(name):
    clip = clip_of(with_pulldown(name))
    assert (clip.fps, clip.num_frames) == (FILM, 16)


def test_film_between_stretches_of_video_is_evened_out():
    def times(fields):
        return list(accumulate((n / (2 * NTSC) for n in fields), initial=Fraction(0)))

    assert without_pulldown(times([2] * 9 + [3, 2] * 4 + [2] * 9)) == times([2] * 8 + [Fraction(5, 2)] * 8 + [2] * 10)


@pytest.mark.parametrize(("first_field", "pix_fmt"), [("top", "yuv420p"), ("bottom", "yuv422p10le")])
def test_inverse_telecine_gives_back_the_films_own_frames(first_field, pix_fmt):
    film = f"testsrc2=s=96x64:r={FILM}:d=0.66,scroll=h=0.03,format={pix_fmt}"
    lavfi("film.mkv", film, "-c:v ffv1")
    lavfi(
        "a.mkv",
        f"{film},telecine={first_field},setfield={first_field[0]}ff",
        f"-c:v ffv1 -field_order {first_field[0] * 2}",
    )
    restored = clip_of("a.mkv", ivtc=True)
    assert (restored.fps, set(props(restored, "_FieldBased"))) == (FILM, {0})
    assert (video(restored) == video(clip_of("film.mkv"))).all()
    with pytest.raises(GraphError, match=r"runs at 23.976 fps"):
        clip_of("film.mkv", ivtc=True)


def test_inverse_telecine_takes_soft_telecine_too():
    with_pulldown("a.vob")
    assert (video(clip_of("a.vob", ivtc=True)) == video(clip_of("a.vob"))).all()


def test_progressive_overrules_the_flags(davsr):
    lavfi("a.mkv", CARD + ",setfield=tff", "-frames:v 2 -c:v ffv1 -field_order tt")
    error = davsr("run", "a.mkv", "b.mkv", status=2).err
    assert all(flag in error for flag in ("--deinterlace", "--ivtc", "--progressive"))
    davsr("run", "a.mkv", "b.mkv", "--progressive", "--model", "fast", "--scale", 1, "--fps-factor", 1)
    assert len(frames("b.mkv")) == 2


def test_fields_are_parted_before_the_picture_turns():
    lavfi("flat.mov", "testsrc2=s=64x48:r=50:d=0.16,interlace", "-c:v libx264 -flags +ildct")
    copy_turned("flat.mov", "a.mov")
    turned, flat = (video(clip_of(name, deinterlace=True)) for name in ("a.mov", "flat.mov"))
    assert (turned == np.rot90(flat, axes=(1, 2))).all()


@pytest.mark.parametrize(
    ("label", "rate", "frames_on", "new_rate", "expected"),
    [
        ("10:00:00:00", 24, 25, 48, "10:00:01:02"),
        ("00:00:59;29", NTSC, 1, NTSC, "00:01:00;02"),
        ("00:09:59;29", NTSC, 1, 2 * NTSC, "00:10:00;00"),
        ("00:00:59;29", NTSC, 1, 2 * NTSC, "00:01:00;04"),
        ("01:00:00:12", FILM, 0, 60, "01:00:00:30"),
        ("23:59:59:24", 25, 1, 25, "00:00:00:00"),
    ],
)
def test_timecode_arithmetic(label, rate, frames_on, new_rate, expected):
    rate = Fraction(rate)
    assert str(Timecode.parse(label, rate).after(frames_on / rate, Fraction(new_rate))) == expected


@settings(max_examples=50)
@given(st.integers(0, 10**6), st.integers(0, 10**6))
def test_drop_frame_steps_add_up_and_survive_packing(a, b):
    zero = Timecode.parse("00:00:00;00", NTSC)
    assert zero.plus(a).plus(b) == zero.plus(a + b) == Timecode.unpack(zero.plus(a + b).pack(), NTSC)
