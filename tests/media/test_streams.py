"""Sound, subtitles, captions and timecode."""

import struct
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from footage import CARD, convert, cues, frames, lavfi, load, with_captions
from helpers import ffmpeg, probe, stream
from vsdavsr_nodes import Node
from vsdavsr_nodes._media.writing import audio, transcode


def samples(path):
    """[channels, n], and their rate."""
    with av.open(path) as movie:
        resampler = av.AudioResampler("fltp")
        decoded = [out for frame in movie.decode(audio=0) for out in resampler.resample(frame)]
    return np.hstack([frame.to_ndarray() for frame in decoded]), decoded[0].sample_rate


@pytest.mark.parametrize(
    ("layout", "speaker", "target", "channels", "place"),
    [
        ("5.1(side)", "SL", "b.webm", 6, 4),
        ("5.1(side)", "SR", "b.mp4", 6, 5),
        ("7.1", "SL", "b.webm", 8, 6),
        ("2.1", "FR", "b.webm", 6, 1),
    ],
)
def test_each_speaker_keeps_its_place(layout, speaker, target, channels, place):
    lavfi("a.avi", CARD, f"-f lavfi -i sine=d=0.25:r=48000 -af pan={layout}|{speaker}=c0 -c:a pcm_s16le")
    assert convert("a.avi", target) == ""
    assert (np.abs(samples(target)[0]).max(1) > 0.05).tolist() == [n == place for n in range(channels)]


@pytest.mark.parametrize("target", ["b.mkv", "b.mp4", "b.webm", "b.avi"])
def test_sound_that_an_edit_list_hides_stays_hidden(target):
    tones = "aevalsrc='0.5*sin(6000*t)*(lt(t,0.95)+between(t,1.2,1.3))':s=48000:d=1.5"
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=32x32:r=8:d=1.5", "-f", "lavfi", "-i", tones, "whole.mp4")
    ffmpeg("-ss", 1, "-i", "whole.mp4", "-c", "copy", "a.mp4")
    convert("a.mp4", target)
    values, rate = samples(target)
    loud = np.flatnonzero(np.abs(values[0]) > 0.2) / rate
    assert (loud[0], loud[-1], values.shape[1] / rate) == pytest.approx((0.2, 0.3, 0.5), abs=0.035)
    assert len(frames(target)) == 4


def test_a_trial_converts_only_its_own_sound(monkeypatch):
    lavfi("a.mkv", "color=s=32x32:r=1:d=60", "-f lavfi -i sine=d=60:r=8000 -c:a pcm_s16le")
    heard, take = [], audio.Transcoder._take
    monkeypatch.setattr(audio.Transcoder, "_take", lambda self, frame: heard.append(frame.time) or take(self, frame))
    convert("a.mkv", "b.mp4", read={"first": 31, "last": 32})
    values, rate = samples("b.mp4")
    assert min(heard) > 28 and max(heard) < 34
    assert values.shape[1] / rate == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("speed", [Fraction(1, 4), Fraction(3)])
def test_sound_and_subtitles_follow_a_change_of_speed(speed):
    class Faster(Node):
        def _connect(self, context, shot):
            rate = shot.clip.fps * speed
            clip = shot.clip.std.AssumeFPS(fpsnum=rate.numerator, fpsden=rate.denominator)
            return replace(shot, clip=clip, speed=speed, clock=lambda position: shot.clock(position) / speed)

    Path("a.srt").write_text("1\n00:00:00,600 --> 00:00:00,900\nNow\n")
    tone = "aevalsrc='0.5*sin(2*PI*1000*t)*between(t,0.6,0.9)':s=16000:d=1.5"
    lavfi("a.mkv", "color=s=32x32:r=4:d=1.5", f"-f lavfi -i {tone} -i a.srt -c:a flac")
    assert convert("a.mkv", "b.mkv", Faster(input="0")) == ""
    values, rate = samples("b.mkv")
    loud = np.flatnonzero(np.abs(values[0]) > 0.2) / rate
    assert (loud[0] * speed, loud[-1] * speed) == pytest.approx((0.6, 0.9), abs=0.07)
    assert np.abs(np.fft.rfft(values[0])).argmax() * rate / values.shape[1] == pytest.approx(1000, abs=15)
    assert cues("b.mkv") == [(pytest.approx(0.6 / speed, abs=2e-3), pytest.approx(0.3 / speed, abs=2e-3), "Now")]


@pytest.mark.parametrize(("source", "target"), [("a.ts", "b.mkv"), ("a.ts", "b.mp4"), ("h264.mp4", "b.webm")])
def test_closed_captions_become_subtitles(source, target):
    with_captions("a.ts")
    if source != "a.ts":
        ffmpeg("-i", "a.ts", "-a53cc", 1, source)
    assert "caption" not in convert(source, target)
    ((start, _, text),) = cues(target)
    assert (start, text) == (pytest.approx(0.1, abs=2e-3), "HI")


def test_captions_of_other_services_are_named():
    data = Path(with_captions("a.ts")).read_bytes()
    Path("a.ts").write_bytes(data.replace(b"\x41\xff\xfc", b"\x41\xff\xff"))
    assert "CEA-708" in convert("a.ts", "b.mkv")
    assert len(probe("b.mkv")["streams"]) == 1


def test_a_trial_has_the_caption_that_is_on_screen():
    convert(with_captions("a.ts"), "b.mkv", read={"first": 7})
    assert [(start, text) for start, _, text in cues("b.mkv")] == [(0, "HI")]


def picture_subtitles():
    """Blu-ray's kind, for 64x48: one bar, shown at 0.05 s and never cleared."""
    bar = struct.pack(">HH", 16, 4) + (b"\1" * 16 + b"\0\0") * 4
    segments = {
        0x16: struct.pack(">HHBHBBBBHBBHH", 64, 48, 0x10, 0, 0x80, 0, 0, 1, 0, 0, 0, 24, 40),
        0x17: struct.pack(">BB4H", 1, 0, 24, 40, 16, 4),
        0x14: bytes([0, 0, 1, 235, 128, 128, 255]),
        0x15: b"\0\0\0\xc0" + len(bar).to_bytes(3) + bar,
        0x80: b"",
    }
    Path("a.sup").write_bytes(
        b"".join(struct.pack(">2sIIBH", b"PG", 4500, 0, k, len(d)) + d for k, d in segments.items())
    )
    return "-copyts -i a.sup -map 0 -map 1"


@pytest.mark.parametrize("target", ["b.mkv", "b.mp4"])
@pytest.mark.parametrize("source", ["a.mkv", "a.vob"])
def test_dvd_subtitles_keep_their_canvas_and_end_with_the_film(source, target):
    lavfi(source, CARD, f"{picture_subtitles()} -c:s dvdsub -s 64x48" + " -f dvd" * (source == "a.vob"))
    assert convert(source, target) == ""
    out = probe(target)
    assert (out["streams"][1]["codec_name"], out["streams"][1]["width"]) == ("dvd_subtitle", 64)
    assert float(out["format"]["duration"]) < 0.3


def test_blu_ray_subtitles_are_kept_or_named():
    lavfi("a.mkv", CARD, f"{picture_subtitles()} -c:s copy")
    assert (convert("a.mkv", "b.mkv"), stream("b.mkv", 1)["codec_name"]) == ("", "hdmv_pgs_subtitle")
    assert "stream 1 (subtitle, pgssub)" in convert("a.mkv", "b.mp4")


def test_a_side_stream_that_fails_costs_only_itself(davsr, monkeypatch):
    def unchanged(packet):
        if packet.stream.type == "subtitle":
            raise av.InvalidDataError(1, "damaged")
        return [packet] * bool(packet.size)

    monkeypatch.setattr(transcode, "_pass_through", unchanged)
    lavfi("a.mkv", CARD, f"{picture_subtitles().replace(' -map', ' -f lavfi -i sine=d=0.25 -map 2 -map', 1)} -c:s copy")
    assert "stream 2 could not be written" in davsr("degrade", "a.mkv", "b.mkv", "--fps-factor", 1).err
    assert [s["codec_type"] for s in probe("b.mkv")["streams"]] == ["video", "audio"]


def test_timecode_follows_a_trim_through_exr_and_back():
    lavfi("a.mov", CARD, "-timecode 09:59:59:22")
    assert convert("a.mov", "#.exr", read={"first": 2}) == ""
    assert load("3.exr")[0].getattribute("smpte:TimeCode")[0] == 0x10000000
    assert convert("#.exr", "b.mov", first=4) == ""
    assert stream("b.mov")["tags"]["timecode"] == "10:00:00:01"
