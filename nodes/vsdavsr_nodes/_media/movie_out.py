"""Encodes the parts of a movie, and joins them without encoding again."""

import heapq
import os
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path

import av
import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import replacing

from .._shot import Shot
from . import matroska
from .codecs import Encoder, Layout
from .packets import exact
from .streams import Companions

# Matroska keeps only milliseconds. So a part's frames are numbered, one a second, and get their times when joined.
_NUMBERING = Fraction(1, 1000)
_UNEVEN_TICK = Fraction(1, 90_000)


def _picture(frame: vs.VideoFrame, layout: Layout) -> av.VideoFrame:
    planes = [np.asarray(frame[plane]) for plane in range(frame.format.num_planes)]
    name = layout.name
    if layout.family == vs.RGB:
        planes = [planes[1], planes[2], planes[0]]
        name = name if layout.bits > 8 else "gbrap" if layout.alpha else "gbrp"
    if layout.alpha:
        planes.append(np.asarray(frame.props["_Alpha"][0]))
    picture = av.VideoFrame(frame.width, frame.height, name)
    for target, plane in zip(picture.planes, planes, strict=True):
        np.frombuffer(target, plane.dtype).reshape(target.height, -1)[:, : target.width] = plane
    return picture if name == layout.name else picture.reformat(format=layout.name)


def _aspect(props: vs.FrameProps) -> Fraction | None:
    return Fraction(props["_SARNum"], props["_SARDen"]) if props.get("_SARNum") and props.get("_SARDen") else None


def encode_part(frames: Iterable[vs.VideoFrame], path: Path, shot: Shot, encoder: Encoder) -> None:
    os.environ.setdefault("SVT_LOG", "1")  # errors only
    frames = iter(frames)
    first = next(frames)
    mean = shot.clip.num_frames / (shot.clock(Fraction(shot.clip.num_frames)) - shot.clock(Fraction(0)))
    rate = shot.clip.fps or Fraction(max(round(mean), 1))
    with replacing(path) as temporary, av.open(f"file:{temporary}", "w", format="matroska") as movie:
        stream = movie.add_stream(encoder.codec, rate, encoder.options(first.props))
        assert isinstance(stream, av.VideoStream)
        context, colour = stream.codec_context, shot.colour
        context.width, context.height, context.pix_fmt, context.time_base = (
            first.width,
            first.height,
            encoder.layout.name,
            1 / rate,
        )
        context.thread_type = "AUTO"
        tags = {
            "colorspace": colour.matrix,
            "color_range": 1 + colour.full_range,
            "color_trc": colour.transfer,
            "color_primaries": colour.primaries,
        }
        for name, value in tags.items():
            setattr(context, name, value)
        if encoder.layout.subsampling != (0, 0):
            context.chroma_sample_location = 1 + int(first.props.get("_ChromaLocation", 0))
        if aspect := _aspect(first.props):
            context.sample_aspect_ratio, movie.metadata["ASPECT"] = aspect, str(aspect)

        def mux(packets: Iterable[av.Packet]) -> None:
            for packet in packets:
                assert packet.pts is not None
                packet.dts = None if packet.dts is None else packet.dts * 1000
                packet.pts, packet.duration, packet.time_base = packet.pts * 1000, 1000, _NUMBERING
                movie.mux(packet)

        for number, frame in enumerate(chain([first], frames)):
            picture = _picture(frame, encoder.layout)
            picture.pts, picture.time_base = number, 1 / rate
            for name, value in tags.items():
                setattr(picture, name, value)
            mux(stream.encode(picture))
        mux(stream.encode())


def _numbered(path: Path, count: int) -> Iterator[tuple[int, av.Packet]]:
    """A part's packets in decoding order, each with the number of its frame."""
    seen = 0
    with av.open(f"file:{path}") as part:
        for packet in part.demux(video=0):
            if packet.size and packet.pts is not None:
                seen += 1
                yield round(packet.pts * exact(packet.time_base)), packet
    if seen != count:
        raise OSError(f"{path} holds {seen} frames, not {count}: delete it, and render again with --resume")


def join(
    parts: Sequence[tuple[Path, range]], target: Path, shot: Shot, encoder: Encoder, companions: Companions
) -> None:
    """`parts` are files, and the frames of `shot` that they hold."""
    first, end = parts[0][1].start, parts[-1][1].stop
    start, tick = shot.clock(Fraction(first)), 1 / shot.clip.fps if shot.clip.fps else _UNEVEN_TICK
    delay = max(
        position - number for path, frames in parts for position, (number, _) in enumerate(_numbered(path, len(frames)))
    )

    def stamp(index: int) -> int:
        if index < first:
            return (index - first) * stamp(first + 1)
        return round((shot.clock(Fraction(index)) - start) / tick)

    def pictures(video: av.VideoStream) -> Iterator[tuple[Fraction, av.Packet]]:
        for path, frames in parts:
            for position, (number, packet) in enumerate(_numbered(path, len(frames)), frames.start):
                index = frames.start + number
                packet.stream, packet.time_base = video, tick
                packet.pts, packet.dts, packet.duration = (
                    stamp(index),
                    stamp(position - delay),
                    stamp(index + 1) - stamp(index),
                )
                yield stamp(position - delay) * tick, packet

    whole = first == 0 and shot.whole[0], end == shot.clip.num_frames and shot.whole[1]
    with replacing(target, parts[0][0].parent) as temporary, av.open(f"file:{parts[0][0]}") as template:
        aspect = Fraction(template.metadata.get("ASPECT", 1))
        patched = aspect != 1 and encoder.container in ("matroska", "webm")
        options = (
            {"movflags": "+faststart"}
            if encoder.container in ("mp4", "mov")
            else {"write_crc32": "0"}
            if patched
            else {}
        )
        with av.open(f"file:{temporary}", "w", encoder.container, container_options=options) as movie:
            video = movie.add_stream_from_template(template.streams.video[0], opaque=True)
            video.time_base, video.codec_context.sample_aspect_ratio = tick, aspect
            if encoder.tag:
                video.codec_context.codec_tag = encoder.tag
            if patched:
                video.metadata["title"] = matroska.ROOM
            with companions.carried(movie, start, shot.clock(Fraction(end)), *whole) as others:
                for _, packet in heapq.merge(pictures(video), others, key=lambda item: item[0]):
                    movie.mux(packet)
        if patched:
            shape = aspect * Fraction(shot.clip.width, shot.clip.height)
            times = -(-shot.clip.height // shape.denominator)  # exact, and near the picture's own size
            matroska.set_display_size(temporary, shape.numerator * times, shape.denominator * times)
