"""Carries a movie's sound, subtitles, attachments and chapters over to the output."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from .packets import demuxed, exact, open_movie, picture_stream
from .sound import Recoder

_SUBTITLES = {"matroska": "subrip", "webm": "webvtt", "mp4": "mov_text", "mov": "mov_text"}
# Statistics that mkvmerge writes, which a trimmed or converted track no longer fits.
_STALE = ("DURATION", "BPS", "NUMBER_OF_", "_STATISTICS_", "ENCODER")
Converter = Callable[[av.Packet], list[av.Packet]]
Way = Callable[[OutputContainer, Any], tuple[Any, Converter]]  # adds a stream for one of the source's


def _name(stream: av.stream.Stream) -> str:
    codec = stream.codec_context.name if stream.codec_context else "unknown"
    return f"stream {stream.index} ({stream.type}, {codec})"


def _copy(movie: OutputContainer, source: Any) -> tuple[Any, Converter]:
    return movie.add_stream_from_template(source, opaque=True), lambda packet: [packet] if packet.size else []


def _convert_audio(movie: OutputContainer, source: Any) -> tuple[Any, Converter]:
    recoder = Recoder(movie, source)
    return recoder.stream, recoder


def _convert_text(movie: OutputContainer, source: Any) -> tuple[Any, Converter]:
    if not source.codec_context.codec.text_sub:
        raise ValueError("subtitles that are pictures cannot become text")
    source.codec_context.open(strict=False)
    stream: Any = movie.add_stream(_SUBTITLES[movie.format.name])
    stream.codec_context.subtitle_header = source.codec_context.subtitle_header
    stream.time_base = stream.codec_context.time_base = Fraction(1, 1000)

    def convert(packet: av.Packet) -> list[av.Packet]:
        cue = source.codec_context.decode2(packet) if packet.size else None
        if cue is None or not any(line.dialogue for line in cue):
            return []
        encoded = stream.codec_context.encode_subtitle(cue)
        encoded.time_base, encoded.pts, encoded.dts, encoded.duration = (
            packet.time_base,
            packet.pts,
            packet.pts,
            packet.duration,
        )
        return [encoded]

    return stream, convert


def _options(source: Any, container: str | None) -> list[Way]:
    """The ways to keep a stream, best first."""
    if source.type != "audio":
        return [_copy, _convert_text] if source.type == "subtitle" else []
    # MP4's muxer takes these, but many players do not.
    rare = container == "mp4" and source.codec_context and source.codec_context.name.startswith(("pcm_", "vorbis"))
    return [_convert_audio, _copy] if rare else [_copy, _convert_audio]


def _works(way: Way, container: str, source: Any) -> bool:
    """Only the muxer knows what it takes, so let it write a header."""
    try:
        with av.open(io.BytesIO(), "w", format=container) as probe:
            way(probe, source)
            probe.start_encoding()
    except (av.FFmpegError, ValueError, KeyError):
        return False
    return True


@dataclass(frozen=True)
class Companions:
    """The streams of a movie that can go with its picture, and a line for each that cannot."""

    movie: Path | None
    ways: dict[int, Way]
    lost: list[str]

    @classmethod
    def plan(cls, path: Path | None, container: str | None, obstacle: str | None) -> "Companions":
        """`obstacle` is a reason why nothing can be kept."""
        if path is None:
            return cls(None, {}, [])
        ways, lost = dict[int, Way](), []
        with open_movie(path) as movie:
            for stream in movie.streams:
                # MP4 keeps its chapters in a text track, which the muxer writes anew.
                if stream is picture_stream(movie) or (
                    stream.type == "data" and movie.chapters() and "timecode" not in stream.metadata
                ):
                    continue
                options = _options(stream, container)
                if stream.type == "attachment" and container == "matroska":
                    ways[stream.index] = _copy
                elif (
                    container
                    and not obstacle
                    and (way := next((w for w in options if _works(w, container, stream)), None))
                ):
                    ways[stream.index] = way
                else:
                    reason = obstacle or f"{container} output cannot carry it"
                    lost.append(f"{_name(stream)} of {path.name} is left out: {reason}")
            if movie.chapters() and (obstacle or container == "avi"):
                lost.append(f"the chapters of {path.name} are left out: {obstacle or 'avi output cannot carry them'}")
        return cls(None, {}, lost) if obstacle else cls(path, ways, lost)

    @contextmanager
    def carried(
        self, output: OutputContainer, start: Fraction, end: Fraction, from_start: bool, to_end: bool
    ) -> Iterator[Iterator[tuple[Fraction, av.Packet]]]:
        """Adds the streams, and gives their packets with their times. Only a trimmed end cuts the sound."""
        if self.movie is None:
            yield iter(())
            return
        with open_movie(self.movie) as movie:
            output.metadata.update(_fresh(movie.metadata))
            routes = {index: way(output, movie.streams[index]) for index, way in self.ways.items()}
            for index, (stream, _) in routes.items():
                stream.metadata.update(_fresh(movie.streams[index].metadata))
                stream.disposition = movie.streams[index].disposition
            output.set_chapters(list(_chapters(movie, start, end)))
            timed = {index: route for index, route in routes.items() if movie.streams[index].type != "attachment"}
            packets = demuxed(self.movie, movie) if timed else ()
            yield _routed(packets, timed, start, None if from_start else start, None if to_end else end)


def _fresh(metadata: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in metadata.items() if not name.upper().startswith(_STALE)}


def _chapters(movie: InputContainer, start: Fraction, end: Fraction) -> Iterator[Any]:
    for chapter in movie.chapters():
        tick = exact(chapter["time_base"])
        first, last = max(chapter["start"] * tick, start), min(chapter["end"] * tick, end)
        if first < last or start <= chapter["start"] * tick < end:
            yield {**chapter, "start": round((first - start) / tick), "end": round((max(first, last) - start) / tick)}


def _routed(
    packets: Iterable[av.Packet],
    routes: dict[int, tuple[Any, Converter]],
    zero: Fraction,
    start: Fraction | None,
    end: Fraction | None,
) -> Iterator[tuple[Fraction, av.Packet]]:
    for original in packets:
        if original.stream is None or original.stream.index not in routes:
            continue
        stream, convert = routes[original.stream.index]
        for packet in convert(original):
            if packet.pts is None:
                continue
            tick = exact(packet.time_base)
            time, length = packet.pts * tick, (packet.duration or 0) * tick
            if (start is not None and time + length <= start) or (end is not None and time >= end):
                continue
            if stream.type == "subtitle":  # a cue is clipped to the range
                last, time = time + length if end is None else min(time + length, end), max(time, zero)
                packet.duration = max(round((last - time) / tick), 0)
            elif start is not None and time < start:
                continue  # a container would shift the picture to make room for it
            packet.pts = packet.dts = round((time - zero) / tick)
            packet.stream = stream
            yield time - zero, packet
