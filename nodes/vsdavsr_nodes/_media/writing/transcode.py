"""Copies or transcodes one side stream: sound, subtitles, an attachment or a cover."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.subtitles.subtitle import SubtitleSet

from ..._shot import Shot
from ..containers.packets import exact
from .audio import Transcoder

_TEXT_CODECS = {"matroska": "subrip", "webm": "webvtt", "mp4": "mov_text", "mov": "mov_text"}
_COVERS = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}
# MP4's muxer takes these, but many players do not.
_RARE_IN_MP4 = ("pcm_", "vorbis", "mp2", "mp1", "dca", "dts", "truehd")
PRIMING = Fraction(1, 10)  # seconds: the most hidden sound that a decoder needs before the first that is heard
_LARGEST_OFFSET = Fraction(1, 100)  # seconds
_MILLISECOND = Fraction(1, 1000)
_CAPTION_LEAD = 30  # seconds: a caption is sent before it is shown, and the decoder must meet a key frame first
_CLEAR_SCREEN = b"\xfc\x94\x2c"  # EIA-608's command, which ends the last caption
_PLACING = re.compile(rb"\{\\(?:an\d|pos\([^)]*\))\}")


@dataclass(frozen=True)
class SideStream:
    stream: Any  # of the output
    convert: Callable[[av.Packet], Iterable[av.Packet]]  # an empty packet is the end
    lead: int | None = None  # the seconds around a range that `convert` must see; None is all
    start_at: Callable[[Fraction], None] | None = None  # for a container in which every stream starts at once


Method = Callable[[OutputContainer, Any, Shot], SideStream]  # adds a stream for one of the source's


def _pass_through(packet: av.Packet) -> list[av.Packet]:
    return [packet] if packet.size else []


def copy(movie: OutputContainer, source: Any, shot: Shot) -> SideStream:
    stream = movie.add_stream_from_template(source, opaque=True)
    if source.type == "subtitle" and source.codec_context.name == "dvdsub":
        # On a disc they have the picture's size without saying so, and the picture is about to change.
        header = (source.codec_context.extradata or b"").rstrip(b"\0")
        if b"size:" not in header:
            stream.codec_context.extradata = b"size: %dx%d\n%s" % (*shot.origin.size, header)
    if source.type == "audio" and source.codec_context.initial_padding > PRIMING * source.codec_context.sample_rate:
        # That much is sound which an edit list hides. Its packets are left out, but for the one that the cut is in.
        stream.codec_context.initial_padding %= source.codec_context.frame_size or 1
    return SideStream(stream, _pass_through)


def transcode_audio(movie: OutputContainer, source: Any, shot: Shot) -> SideStream:
    transcoder = Transcoder(movie, source, shot)
    return SideStream(transcoder.stream, transcoder, lead=1, start_at=transcoder.start_at)


def _text_stream(movie: OutputContainer, decoder: Any) -> Any:
    decoder.open(strict=False)
    stream: Any = movie.add_stream(_TEXT_CODECS[movie.format.name])
    stream.codec_context.subtitle_header = decoder.subtitle_header
    stream.time_base = stream.codec_context.time_base = _MILLISECOND
    return stream


def _set_times(packet: av.Packet, tick: Any, pts: int | None, duration: int | None) -> list[av.Packet]:
    packet.time_base, packet.pts, packet.dts, packet.duration = tick, pts, pts, duration
    return [packet]


def as_text(movie: OutputContainer, source: Any, shot: Shot) -> SideStream:
    if not source.codec_context.codec.text_sub:
        raise ValueError("subtitles that are pictures cannot become text")
    stream = _text_stream(movie, source.codec_context)

    def convert(packet: av.Packet) -> list[av.Packet]:
        cue = source.codec_context.decode2(packet) if packet.size else None
        if cue is None or not any(line.dialogue for line in cue):
            return []
        return _set_times(stream.codec_context.encode_subtitle(cue), packet.time_base, packet.pts, packet.duration)

    return SideStream(stream, convert)


def captions_as_text(movie: OutputContainer, source: Any, shot: Shot) -> SideStream:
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
        return _set_times(stream.codec_context.encode_subtitle(plain), _MILLISECOND, start, cue.end_display_time)

    def caption_data(packet: av.Packet) -> list[tuple[bytes, int | None]]:
        if source.type == "subtitle":
            return [(bytes(packet), packet.pts)] * bool(packet.size)
        try:
            return [(bytes(f.side_data.get("A53_CC") or b""), f.pts) for f in source.codec_context.decode(packet)]
        except av.FFmpegError:
            return []  # it has not met a key frame yet

    def convert(packet: av.Packet) -> list[av.Packet]:
        nonlocal latest
        found = []
        for data, pts in caption_data(packet):
            latest = latest if pts is None else pts
            found += cues(data, latest) if data else []
        second = round(1 / exact(source.time_base))
        return found if packet.size else found + cues(_CLEAR_SCREEN, latest + second)

    return SideStream(stream, convert, _CAPTION_LEAD)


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
    return _set_times(packet, _MILLISECOND, 0, 0)


def holds_cover(container: str | None, source: Any) -> bool:
    return container in ("matroska", "mp4") and bool(source.codec_context) and source.codec_context.name in _COVERS


def methods_for(source: Any, container: str, shot: Shot, start: Fraction) -> list[Method]:
    """Best first. `start` is the time of the first picture that is written."""
    if source.type == "attachment":
        return [copy] if container == "matroska" else []
    if source.codec_context is None or source.type not in ("audio", "subtitle"):
        return []
    if source.type == "subtitle":
        return [captions_as_text] if source.codec_context.name == "cc_dec" else [copy, as_text]
    if shot.speed != 1:
        return [transcode_audio]
    # Only Matroska keeps the time of each packet, and AVI does not even keep that of the first.
    broken = source.index in shot.origin.broken_sound and container not in ("matroska", "webm")
    offset = container == "avi" and abs((source.start_time or 0) * exact(source.time_base) - start) > _LARGEST_OFFSET
    rare = container == "mp4" and source.codec_context.codec.canonical_name.startswith(_RARE_IN_MP4)
    return [transcode_audio, copy] if rare or broken or offset else [copy, transcode_audio]
