"""The ways that one stream of a movie can go into the output."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.subtitles.subtitle import SubtitleSet

from .._shot import Shot
from .packets import exact
from .sound import Recoder

_TEXT_CODECS = {"matroska": "subrip", "webm": "webvtt", "mp4": "mov_text", "mov": "mov_text"}
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}
# MP4's muxer takes these, but many players do not.
_RARE_IN_MP4 = ("pcm_", "vorbis", "mp2", "mp1", "dca", "dts", "truehd")
PRIMING = Fraction(1, 10)  # seconds: the most hidden sound that a decoder needs before the first that is heard
_MILLISECOND = Fraction(1, 1000)
_CAPTION_LEAD = 30  # seconds: a caption is sent before it is shown, and the decoder must meet a key frame first
_CLEAR_SCREEN = b"\xfc\x94\x2c"  # EIA-608's command, which ends the last caption
_PLACING = re.compile(rb"\{\\(?:an\d|pos\([^)]*\))\}")


@dataclass(frozen=True)
class Route:
    stream: Any  # of the output
    convert: Callable[[av.Packet], list[av.Packet]]  # an empty packet is the end
    lead: int | None = None  # the seconds around a range that `convert` must see; None is all


Way = Callable[[OutputContainer, Any, Shot], Route]  # adds a stream for one of the source's


def _unchanged(packet: av.Packet) -> list[av.Packet]:
    return [packet] if packet.size else []


def copy(movie: OutputContainer, source: Any, shot: Shot) -> Route:
    stream = movie.add_stream_from_template(source, opaque=True)
    if source.type == "subtitle" and source.codec_context.name == "dvdsub":
        # On a disc they have the picture's size without saying so, and the picture is about to change.
        header = (source.codec_context.extradata or b"").rstrip(b"\0")
        if b"size:" not in header:
            stream.codec_context.extradata = b"size: %dx%d\n%s" % (*shot.origin.size, header)
    if source.type == "audio" and source.codec_context.initial_padding > PRIMING * source.codec_context.sample_rate:
        # That much is sound which an edit list hides. Its packets are left out, but for the one that the cut is in.
        stream.codec_context.initial_padding %= source.codec_context.frame_size or 1
    return Route(stream, _unchanged)


def recode(movie: OutputContainer, source: Any, shot: Shot) -> Route:
    recoder = Recoder(movie, source, shot.speed)
    return Route(recoder.stream, recoder, lead=1)


def _text_stream(movie: OutputContainer, decoder: Any) -> Any:
    decoder.open(strict=False)
    stream: Any = movie.add_stream(_TEXT_CODECS[movie.format.name])
    stream.codec_context.subtitle_header = decoder.subtitle_header
    stream.time_base = stream.codec_context.time_base = _MILLISECOND
    return stream


def _timed(packet: av.Packet, tick: Any, pts: int | None, duration: int | None) -> list[av.Packet]:
    packet.time_base, packet.pts, packet.dts, packet.duration = tick, pts, pts, duration
    return [packet]


def as_text(movie: OutputContainer, source: Any, shot: Shot) -> Route:
    if not source.codec_context.codec.text_sub:
        raise ValueError("subtitles that are pictures cannot become text")
    stream = _text_stream(movie, source.codec_context)

    def convert(packet: av.Packet) -> list[av.Packet]:
        cue = source.codec_context.decode2(packet) if packet.size else None
        if cue is None or not any(line.dialogue for line in cue):
            return []
        return _timed(stream.codec_context.encode_subtitle(cue), packet.time_base, packet.pts, packet.duration)

    return Route(stream, convert)


def captions_as_text(movie: OutputContainer, source: Any, shot: Shot) -> Route:
    """EIA-608 captions, from a stream of their own or from inside the picture's."""
    decoder: Any = av.CodecContext.create("cc_dec", "r")
    decoder.pkt_timebase, decoder.options = source.time_base, {"data_field": "first"}
    stream, latest = _text_stream(movie, decoder), 0

    def cues(data: bytes, pts: int) -> list[av.Packet]:
        packet = av.Packet(data)
        packet.pts, packet.time_base = pts, source.time_base
        cue = decoder.decode2(packet)
        if cue is None or not any(line.dialogue for line in cue):
            return []
        plain = SubtitleSet.create(_PLACING.sub(b"", cue[0].ass), 0, cue.end_display_time, cue.pts)
        start = round(Fraction(cue.pts, av.time_base) / _MILLISECOND)
        return _timed(stream.codec_context.encode_subtitle(plain), _MILLISECOND, start, cue.end_display_time)

    def carried(packet: av.Packet) -> list[tuple[bytes, int | None]]:
        if source.type == "subtitle":
            return [(bytes(packet), packet.pts)] * bool(packet.size)
        try:
            return [(bytes(f.side_data.get("A53_CC") or b""), f.pts) for f in source.codec_context.decode(packet)]
        except av.FFmpegError:
            return []  # it has not met a key frame yet

    def convert(packet: av.Packet) -> list[av.Packet]:
        nonlocal latest
        found = []
        for data, pts in carried(packet):
            latest = latest if pts is None else pts
            found += cues(data, latest) if data else []
        second = round(1 / exact(source.time_base))
        return found if packet.size else found + cues(_CLEAR_SCREEN, latest + second)

    return Route(stream, convert, _CAPTION_LEAD)


def add_cover(movie: OutputContainer, source: Any, data: bytes) -> list[av.Packet]:
    """Returns what must be muxed for it."""
    context = source.codec_context
    name, mimetype = _COVERS[context.name]
    if movie.format.name == "matroska":
        movie.add_attachment(source.metadata.get("filename", name), mimetype, data)
        return []
    stream = movie.add_mux_stream(context.name, width=context.width, height=context.height)
    stream.disposition = av.stream.Disposition.attached_pic
    packet = av.Packet(data)
    packet.stream, packet.is_keyframe = stream, True
    return _timed(packet, _MILLISECOND, 0, 0)


def holds_cover(container: str | None, source: Any) -> bool:
    return container in ("matroska", "mp4") and bool(source.codec_context) and source.codec_context.name in _COVERS


def ways_for(source: Any, container: str, speed: Fraction) -> list[Way]:
    """Best first."""
    if source.type == "attachment":
        return [copy] if container == "matroska" else []
    if source.codec_context is None or source.type not in ("audio", "subtitle"):
        return []
    if source.type == "subtitle":
        return [captions_as_text] if source.codec_context.name == "cc_dec" else [copy, as_text]
    if speed != 1:
        return [recode]
    rare = container == "mp4" and source.codec_context.codec.canonical_name.startswith(_RARE_IN_MP4)
    return [recode, copy] if rare else [copy, recode]
