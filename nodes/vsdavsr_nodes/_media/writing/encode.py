"""Encodes the parts of a movie. Each is a Matroska file that stands alone."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, count
from pathlib import Path

import av
import numpy as np
import psutil
import vapoursynth as vs

from vsdavsr._for_nodes import replacing

from ..._shot import Shot
from ..containers import matroska
from ..containers.packets import exact
from ..metadata.props import aspect_of
from .codecs import Encoder, Layout

# Matroska keeps only milliseconds. So a part's frames are numbered, one a second, and get their times when joined.
_NUMBERING = Fraction(1, 1000)
_LONGEST_DELAY = 16  # frames that H.264 and HEVC may decode ahead of the one shown


def _picture(frame: vs.VideoFrame, layout: Layout) -> av.VideoFrame:
    picture = av.VideoFrame(frame.width, frame.height, layout.planar)
    planes = [*frame, *([frame.props["_Alpha"][0]] if layout.alpha else [])]
    for target, plane in zip(layout.planes(picture), planes, strict=True):
        target[:] = np.asarray(plane)
    return picture if layout.planar == layout.name else picture.reformat(format=layout.name)


def _nominal_rate(shot: Shot) -> Fraction:
    """Its rate, or for a variable one a whole number near the mean."""
    mean = shot.clip.num_frames / (shot.clock(Fraction(shot.clip.num_frames)) - shot.clock(Fraction(0)))
    return Fraction(shot.clip.fps or max(round(mean), 1))


def _threads() -> set[int]:
    return {thread.id for thread in psutil.Process().threads()}


def _open(context: av.VideoCodecContext) -> None:
    """For root, SVT-AV1 gives its threads and its caller real-time priority, which would starve every other program."""
    if not hasattr(os, "sched_getscheduler"):
        return context.open()
    policy, priority, earlier = os.sched_getscheduler(0), os.sched_getparam(0), _threads()
    context.open()
    if os.sched_getscheduler(0) != policy:
        for thread in (0, *_threads() - earlier):
            with suppress(ProcessLookupError):
                os.sched_setscheduler(thread, policy, priority)


def encode_part(frames: Iterable[vs.VideoFrame], path: Path, shot: Shot, encoder: Encoder) -> None:
    """The joined movie takes its headers from the first part, mastering data included."""
    hdr = {} if encoder.states_colour else shot.colour.hdr
    with replacing(path) as temporary:
        _encode(frames, temporary, shot, encoder, roomy=bool(hdr))
        if hdr:
            matroska.fill_room(temporary, hdr=hdr)


def _encode(frames: Iterable[vs.VideoFrame], path: Path, shot: Shot, encoder: Encoder, roomy: bool) -> None:
    os.environ.setdefault("SVT_LOG", "1")  # errors only
    frames = iter(frames)
    first, rate = next(frames), _nominal_rate(shot)
    with av.open(f"file:{path}", "w", "matroska", container_options=matroska.OPTIONS if roomy else {}) as movie:
        stream = movie.add_stream(encoder.codec, rate, encoder.options(first.props))
        assert isinstance(stream, av.VideoStream)
        if roomy:
            stream.metadata["title"] = matroska.roomy_title()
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
        if aspect := aspect_of(first.props):
            context.sample_aspect_ratio, movie.metadata["ASPECT"] = aspect, str(aspect)
        _open(context)

        decode_order = count(-_LONGEST_DELAY)

        def mux(packets: Iterable[av.Packet]) -> None:
            for packet in packets:
                assert packet.pts is not None
                packet.dts = next(decode_order) * 1000  # x265's own is garbage in a part of one or two frames
                packet.pts, packet.duration, packet.time_base = packet.pts * 1000, 1000, _NUMBERING
                movie.mux(packet)

        for number, frame in enumerate(chain([first], frames)):
            picture = _picture(frame, encoder.layout)
            picture.pts, picture.time_base = number, 1 / rate
            for name, value in tags.items():
                setattr(picture, name, value)
            mux(stream.encode(picture))
        mux(stream.encode())


def read_part(path: Path, length: int) -> Iterator[tuple[int, av.Packet]]:
    """A part's packets in decoding order, each with the number of its frame."""
    seen = 0
    with av.open(f"file:{path}") as part:
        for packet in part.demux(video=0):
            if packet.size and packet.pts is not None:
                seen += 1
                yield round(packet.pts * exact(packet.time_base)), packet
    if seen != length:
        raise OSError(f"{path} holds {seen} frames, not {length}: delete it, and render again with --resume")
