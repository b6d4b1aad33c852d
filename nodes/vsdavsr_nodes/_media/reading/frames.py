"""Decodes a movie's frames in order through PyAV, and lists them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av

from vsdavsr._for_nodes import InputError

from ..containers.packets import demux_with_shifts, exact, open_movie, read_packets, video_stream
from ..limits import check_size
from .cache import recall

_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own ignore the alpha
FULL_RANGE, LIMITED_RANGE = 2, 1


def has_side_alpha(stream: av.VideoStream) -> bool:
    tags = {name.lower(): value for name, value in stream.metadata.items()}
    return stream.codec_context.name in _ALPHA_DECODERS and tags.get("alpha_mode") == "1"


@dataclass(frozen=True)
class Shape:
    width: int
    height: int
    aspect: Fraction


@dataclass(frozen=True)
class Entry:
    pts: int | None  # as stored, which is what a seek takes
    key: bool
    shape: Shape
    pix_fmt: str
    shown: int | None  # `pts` on the one clock
    decoded: int | None  # the decoding time, on that clock, at which it came out
    flawed: bool  # whether the decoder has concealed damage in it


@dataclass
class Index:
    strict: bool
    entries: list[Entry] = field(default_factory=list)
    tags: dict[str, dict[str, int]] = field(default_factory=dict)  # by pixel format
    failures: int = 0  # packets that did not decode


def make_strict(decoder: Any) -> None:
    """Has it own up to damage."""
    decoder.thread_type = "NONE"  # with a thread for each slice, it neither conceals damage nor flags it
    if decoder.codec.intra_only:  # a damaged frame is to fail, since the rest of its buffer would hold anything
        decoder.options = {"err_detect": "explode"}


def _decoder_of(stream: av.VideoStream, strict: bool) -> Any:
    decoder: Any = stream.codec_context
    if has_side_alpha(stream):
        return av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
    if strict:
        make_strict(decoder)
    return decoder


def decode_frames(path: Path, track: int, pts: int | None = None, strict: bool = False) -> Iterator[av.VideoFrame]:
    """From the start, or from near `pts`. As in a player, a damaged packet costs only itself."""
    with open_movie(path) as movie:
        stream = video_stream(movie, track)
        decoder = _decoder_of(stream, strict)
        if pts is not None:
            movie.seek(pts, stream=stream)
        for packet in read_packets(movie, stream):
            with suppress(av.FFmpegError):
                yield from decoder.decode(packet)


def index_frames(path: Path, track: int, strict: bool) -> Index:
    index = recall(path, f"index{track}{'s' * strict}", Index, partial(_index, path, track, strict))
    # Some cameras break a rule in every frame, and yet their pictures are whole.
    if strict and index.failures >= len(index.entries):
        lenient = index_frames(path, track, strict=False)
        return lenient if len(lenient.entries) > 2 * len(index.entries) else index
    return index


def _index(path: Path, track: int, strict: bool) -> Index:
    index, shifts = Index(strict), dict[int | None, int]()
    with open_movie(path) as movie:
        decoder = _decoder_of(video_stream(movie, track), strict)
        for packet, shift in demux_with_shifts(path, movie, track):
            if packet.stream_index != track:
                continue
            shifts[packet.pts] = shift
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                index.failures, frames = index.failures + 1, []
            for frame in frames:
                check_size(path, frame.width, frame.height)
                shape = Shape(frame.width, frame.height, exact(decoder.sample_aspect_ratio) or Fraction(1))
                shown = None if frame.pts is None else frame.pts + shifts.get(frame.pts, shift)
                decoded = None if frame.dts is None else frame.dts + shift
                index.entries.append(
                    Entry(frame.pts, frame.key_frame, shape, frame.format.name, shown, decoded, frame.is_corrupt)
                )
                index.tags.setdefault(frame.format.name, colour_tags(frame))
    if not (index.entries or strict):
        raise InputError(f"{path}: the video cannot be decoded")
    return index


def colour_tags(frame: av.VideoFrame) -> dict[str, int]:
    full = frame.color_range == FULL_RANGE or frame.format.is_rgb or frame.format.has_palette
    tags = {"_Matrix": frame.colorspace, "_Transfer": frame.color_trc, "_Primaries": frame.color_primaries}
    return (
        tags | {"_Range": int(full)} | ({"_ChromaLocation": frame.chroma_location - 1} if frame.chroma_location else {})
    )
