"""`davsr run` on what old cameras, discs and broadcasts leave behind."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from helpers import checksums, make, packet_times, probe

PLAIN = ("--model", "fast", "--scale", 1, "--fps-factor", 1, "--iterations", 1, "--shutter", 0, "--sigma", 0)


def recording(name, *options, sound=1.0, picture="testsrc2=s=64x48:r=25:d=1"):
    """One second of picture, with a beep from 0.4 s to 0.6 s."""
    beep = f"aevalsrc='0.5*sin(2764*t)*between(t,0.4,0.6)':s=44100:d={sound}"
    return Path(make(name, picture, "-f", "lavfi", "-i", beep, *options, codec=()))


def beeps(path):
    """When each begins, in seconds after the first picture."""
    timed = "aresample=8000:async=1:min_hard_comp=0.005:first_pts=0"
    command = ["ffmpeg", "-v", "fatal", "-copyts", "-i", path, "-af", timed, "-ac", "1", "-f", "f32le", "-"]
    loud = np.flatnonzero(np.abs(np.frombuffer(subprocess.check_output(command), np.float32)) > 0.15) / 8000
    return loud[np.diff(loud, prepend=-1) > 0.2] - packet_times(path, "v")[0]


@pytest.mark.parametrize(
    ("name", "options", "target"),
    [
        ("a.wmv", ("-c:v", "wmv2", "-c:a", "wmav2"), "out.mkv"),
        ("a.wmv", ("-c:v", "wmv2", "-c:a", "wmav2"), "out.mp4"),
        ("a.flv", ("-c:v", "flv", "-c:a", "libmp3lame"), "out.mp4"),
        ("a.avi", ("-c:v", "mjpeg", "-c:a", "pcm_u8", "-ar", 11025), "out.mp4"),
        ("a.avi", ("-c:v", "mpeg4", "-c:a", "adpcm_ima_wav"), "out.webm"),
    ],
)
@pytest.mark.slow
def test_old_codecs(davsr, name, options, target):
    davsr("run", recording(name, *options), target, *PLAIN)
    assert len(checksums(target)) == 25
    np.testing.assert_allclose(beeps(target), beeps(name), atol=0.025)


@pytest.mark.parametrize(
    ("kind", "sound", "second_starts", "channels", "target"),
    [
        ("vob", 0.7, 0, 2, "out.mp4"),
        ("vob", 1.2, 0, 2, "out.mkv"),
        ("ts", 1.2, 0, 2, "out.mp4"),
        ("ts", 0.7, 5000, 2, "out.mkv"),
        ("ts", 1.0, 5000, 6, "out.webm"),
    ],
)
@pytest.mark.slow
def test_joined_recordings_run_on_in_step(davsr, kind, sound, second_starts, channels, target):
    codecs = ("-c:v", "mpeg2video", "-bf", 2, "-c:a", "ac3")
    first = recording(f"1.{kind}", *codecs, "-ac", 2, sound=sound)
    second = recording(f"2.{kind}", *codecs, "-ac", channels, "-output_ts_offset", second_starts, sound=sound)
    Path(f"a.{kind}").write_bytes(first.read_bytes() + second.read_bytes() + first.read_bytes())
    davsr("run", f"a.{kind}", target, *PLAIN)
    np.testing.assert_allclose(np.diff(packet_times(target, "v")), [0.04] * 74, atol=1.1e-3)
    np.testing.assert_allclose(beeps(target), [0.4, 1.4, 2.4], atol=0.02)


def test_a_long_still_under_sound_is_no_jump(davsr):
    picture = r"testsrc2=s=64x48:r=25:d=13,select=not(between(t\,0.5\,12.5))"
    source = recording("a.ts", "-fps_mode", "vfr", "-c:a", "ac3", picture=picture, sound=13)
    davsr("run", source, "out.mkv", *PLAIN)
    for kind in "va":
        assert np.ptp(packet_times("out.mkv", kind)) == pytest.approx(12.96, abs=0.06)


def test_damaged_sound_costs_only_itself(davsr):
    source = recording("a.mkv", "-c:v", "ffv1", "-c:a", "ac3", "-bsf:a", r"noise=amount=between(n\,3\,5)")
    assert "the sound of a.mkv (stream 1) is damaged at" in davsr("run", source, "out.webm", *PLAIN).err
    assert beeps("out.webm")[-1] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
@pytest.mark.slow
def test_a_recording_that_starts_between_key_frames_stays_in_step(davsr, codec):
    options = ("-c:v", codec, "-g", 25, "-sc_threshold", 10**9 * (codec != "libx264"), "-c:a", "mp2", "-muxdelay", 0)
    late = "aevalsrc='0.5*sin(2764*t)*between(t,1.4,1.6)':d=2"
    whole = Path(make("whole.ts", "testsrc2=s=64x48:r=25:d=2", "-f", "lavfi", "-i", late, *options, codec=()))
    start = int(probe(whole, "-select_streams", "v", "-show_packets")["packets"][5]["pos"])
    Path("a.ts").write_bytes(whole.read_bytes()[start:])
    davsr("run", "a.ts", "out.mkv", *PLAIN)
    assert len(checksums("out.mkv")) == 25
    np.testing.assert_allclose(beeps("out.mkv"), [0.4], atol=0.02)


@pytest.mark.parametrize("codec", ["pcm_s24le", "libvorbis"])
def test_mp4_gets_sound_that_players_read(davsr, codec):
    davsr("run", recording("a.mkv", "-c:v", "ffv1", "-c:a", codec), "out.mp4", *PLAIN)
    assert probe("out.mp4")["streams"][1]["codec_name"] == "aac"
    np.testing.assert_allclose(beeps("out.mp4"), [0.4], atol=0.02)
