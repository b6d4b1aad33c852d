"""Sound stays in step through holes, late starts, trials and any speed."""

from fractions import Fraction

import numpy as np
import pytest

from clapper import MARKS, beeps, blot, clapper, flashes, places
from footage import convert
from helpers import stream
from vsdavsr_nodes._media.writing.stretch import Stretcher

HOLE = r"-af aselect=not(between(t\,0.8\,1.25))"


def assert_in_step(target, count=3):
    """Only Matroska is trusted to keep stamps. A frame lasts 0.04 s."""
    lit, heard = flashes(target)[0], beeps(target, by_stamps=target.endswith((".mkv", ".webm")))
    assert len(lit) == count and heard == pytest.approx(lit, abs=0.03)


@pytest.mark.parametrize(
    ("source", "codec", "target"),
    [
        ("a.mkv", "pcm_s24le", "o.mov"),
        ("a.mkv", "flac", "o.avi"),
        ("a.mkv", "ac3", "o.avi"),
        ("a.mp4", "aac", "o.mov"),
        ("a.ts", "aac -pes_payload_size 0", "o.mp4"),
        ("a.mkv", "mp2", "o.webm"),
        ("a.mkv", "ac3", "o.mkv"),
    ],
)
def test_a_hole_is_silence(source, codec, target):
    said = convert(clapper(source, f"{HOLE} -c:a {codec}"), target, part_frames=99)
    assert f"the sound of {source} (stream 1) lacks 0.4" in said
    assert_in_step(target)
    if codec in ("pcm_s24le", "flac"):  # what was lossless stays so
        assert stream(target, 1)["codec_name"] == "pcm_s24le"


def test_sound_that_does_not_decode_is_silence():
    clapper("a.mp4", "-c:a ac3")
    for place in places("a.mp4", "audio")[28:36]:
        blot("a.mp4", place, 100)
    assert "the sound of a.mp4 (stream 1)" in convert("a.mp4", "o.avi", part_frames=99)
    assert_in_step("o.avi")


def test_stamps_of_sound_that_repeat_move_nothing():
    clapper("a.mkv", r"-c:a pcm_s16le -bsf:a setts=ts=if(eq(mod(N\,9)\,5)\,PREV_OUTPTS\,TS)")
    assert "lacks" not in convert("a.mkv", "o.mp4", part_frames=99)
    assert_in_step("o.mp4")


@pytest.mark.parametrize(
    ("options", "first", "count"),
    [(r"-af aselect=gte(t\,0.3) -c:a ac3", 1, 3), ("-af asetnsamples=24000 -c:a pcm_s16le", 20, 2)],
)
def test_avi_starts_both_streams_at_once(options, first, count):
    convert(clapper("a.mkv", options), "o.avi", read={"first": first}, part_frames=99)
    assert_in_step("o.avi", count)


@pytest.mark.parametrize("speed", [Fraction(1, 16), Fraction(1, 5), Fraction(9, 10), Fraction(3, 2), Fraction(6)])
def test_attacks_fall_on_time_at_any_speed(speed):
    rate = 22050
    time = np.arange(3 * rate) / rate
    beep = 0.7 * np.sin(2 * np.pi * 700 * time) * (np.abs(time % 1 - 0.5) <= 0.1)
    sound = np.float32([beep + 0.05 * np.sin(2 * np.pi * 110 * time)] * 2)
    stretch = Stretcher(2, rate, speed)
    result = np.hstack([*map(stretch, np.array_split(sound, 50, axis=1)), stretch(None)])[0]
    assert len(result) == round(3 * rate / speed)
    loud = np.flatnonzero(np.abs(result) > 0.2) / rate
    assert loud[np.diff(loud, prepend=-1) > 0.05] == pytest.approx(np.array(MARKS) / float(speed), abs=0.01)
    hum = result[round(0.7 * rate / speed) : round(1.3 * rate / speed)]  # which must come out as one even tone
    assert np.abs(np.fft.rfft(hum, rate * 16)).argmax() / 16 == pytest.approx(110, abs=2)
    assert hum.std() == pytest.approx(0.05 / 2**0.5, rel=0.05)
