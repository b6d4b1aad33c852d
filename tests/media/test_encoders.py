"""Hardware encoders, as far as they can be tried without their chips; and the threads of software ones."""

import os
from pathlib import Path

import av
import numpy as np
import pytest
import vapoursynth as vs

from footage import convert, lavfi
from helpers import blank, checksums, pan, stream, yuv
from vsdavsr._errors import InputError
from vsdavsr_nodes._media.layouts import Layout
from vsdavsr_nodes._media.metadata.props import describe
from vsdavsr_nodes._media.writing import codecs, encode
from vsdavsr_nodes._media.writing.hardware import MAKERS, Hardware
from vsdavsr_nodes._node import KnobError
from vsdavsr_nodes._shot import steady

ALL = [f"{codec}_{maker}" for codec in ("h264", "hevc", "av1") for maker in MAKERS]
BUILT = [name for name in ALL if name in av.codecs_available]


def choose(codec, quality=None, pix_fmt=None, suffix=".mp4", format_=vs.YUV420P8):
    clip = blank(format=format_).std.SetFrameProps(_Matrix=1)
    return codecs.choose_encoder(suffix, describe(clip, steady(clip.fps)), codec, quality, pix_fmt)


@pytest.mark.parametrize("name", BUILT)
def test_ffmpeg_knows_each_option_and_takes_each_quality(name):
    supported = av.CodecContext.create(name, "w").supported_options
    known = {option.name: option for option in (*supported.generic, *supported.private)}
    settings = [choose(name, quality).options({}) for quality in (0, None, 30, 63 if "av1" in name else 51)]
    assert len({str(options) for options in settings}) == 4
    for key, value in (item for options in settings for item in options.items()):
        if value.isdecimal():
            assert known[key].min <= int(value) <= known[key].max
        else:
            assert value in [choice.name for choice in known[key].choices]
    with pytest.raises(KnobError, match="takes 0 to"):
        choose(name, 64)


def test_videotoolbox_counts_quality_the_other_way():
    best, worst = (Hardware("hevc", "videotoolbox").rate_control(quality, 51) for quality in (0, 51))
    assert (best, worst) == ({"global_quality": "100"}, {"global_quality": "1"})


@pytest.mark.parametrize("maker", [maker for maker in MAKERS if f"hevc_{maker}" in BUILT])
def test_a_makers_name_alone_suits_the_footage(maker):
    plain, deep = choose(maker, format_=vs.RGB24), choose(maker.upper(), format_=vs.YUV420P10)
    assert (plain.codec, plain.layout.name, plain.quality) == (f"h264_{maker}", "nv12", 16)
    assert (deep.codec, deep.layout.name, deep.tag) == (f"hevc_{maker}", "p010le", "hvc1")
    assert choose(maker, pix_fmt="yuv420p10le").layout.name == "p010le"


@pytest.mark.parametrize("name", ["nv12", "p010le"])
def test_the_chips_get_the_very_samples(name):
    layout = Layout.of(name)
    frame = yuv(pan(length=1), layout.format.id).get_frame(0)
    picture = encode._picture(frame, layout)
    luma, chroma = (plane >> (16 - layout.bits) % 8 for plane in _planes(picture, layout.bits))
    for ours, theirs in zip(frame, (luma[:, :96], chroma[:, :96:2], chroma[:, 1:96:2]), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def _planes(picture, bits):
    return [np.frombuffer(p, np.uint8 if bits == 8 else np.uint16).reshape(p.height, -1) for p in picture.planes]


@pytest.mark.parametrize("maker", MAKERS)
def test_it_is_refused_before_the_render_or_else_writes_the_movie(maker):
    source = lavfi("a.mkv", "testsrc2=s=320x240:r=24:d=0.5")
    try:
        convert(source, "o.mp4", codec=maker, quality=20)
    except InputError as error:
        assert f"It needs {MAKERS[maker]}; h264 works on any machine" in str(error)
        assert not list(Path().glob("o.mp4*"))
    else:
        assert (stream("o.mp4")["codec_name"], len(checksums("o.mp4"))) == ("h264", 12)


@pytest.mark.parametrize("drivers", [1, 2])
def test_parts_join_unless_their_headers_differ(drivers, monkeypatch):
    """x264 plays the chip, and another entropy coder another driver."""
    parts = iter(range(99))
    monkeypatch.setattr(Hardware, "of", classmethod(lambda cls, name: cls("h264", "nvenc") if "264" in name else None))
    monkeypatch.setattr(Hardware, "check", lambda *_: None)
    monkeypatch.setattr(Hardware, "rate_control", lambda *_: {"coder": str(next(parts) % drivers)})
    source = lavfi("a.mkv", "testsrc2=s=64x48:r=24:d=0.5")
    if drivers == 1:
        convert(source, "o.mp4")
        assert len(checksums("o.mp4")) == 12
    else:
        with pytest.raises(InputError, match=r"000000004\.part came from another card or driver"):
            convert(source, "o.mp4")
        assert len(list(Path("o.mp4.parts").glob("*.part"))) == 3


@pytest.mark.parametrize(("codec", "setting"), [("h264", b" threads=24 "), ("hevc", b" frame-threads=5 ")])
def test_software_encoders_use_the_cores(codec, setting, monkeypatch):
    monkeypatch.setattr(codecs, "_cores", lambda: 16)
    convert(lavfi("a.mkv", "color=s=64x800:r=24:d=0.1"), "o.mkv", codec=codec)
    assert setting in Path("o.mkv").read_bytes()  # each writes its settings into the stream


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler") or os.geteuid(), reason="only root may run in real time")
def test_av1_takes_no_real_time_priority():
    clip = yuv(pan(length=3), vs.YUV420P8)
    policies = set()

    def frames():
        for n in range(3):
            yield clip.get_frame(n)
            policies.update(os.sched_getscheduler(thread) for thread in encode._threads())

    encode.encode_part(frames(), Path("a.part"), describe(clip, steady(clip.fps)), choose("av1"))
    assert policies == {os.SCHED_OTHER}
