"""Gives the packets of the side streams, such as sound and subtitles, that go with a range of the picture."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from ..._shot import Shot
from ..containers.packets import demux, exact, open_movie
from .plan import Plan
from .transcode import PRIMING, SideStream, add_cover

_LONGEST_LATE_CUE = 10  # seconds that a subtitle may outlast the picture; some state no end at all


@dataclass(frozen=True)
class Span:
    """On the shot's clock. Only a trimmed end cuts the other streams."""

    start: Fraction
    end: Fraction
    from_start: bool
    to_end: bool


@contextmanager
def add_side_streams(
    plan: Plan, shot: Shot, output: OutputContainer, span: Span
) -> Iterator[Iterator[tuple[Fraction, av.Packet]]]:
    """Adds the streams, and gives their packets with their times."""
    if shot.movie is None:
        yield iter(())
        return
    with open_movie(shot.movie) as movie:
        sides = {index: method(output, movie.streams[index], shot) for index, method in plan.methods.items()}
        for index, side in sides.items():
            if index == shot.origin.track:
                side.stream.metadata["title"], side.stream.disposition = "Closed captions", av.stream.Disposition(0)
            else:
                side.stream.metadata.update(plan.stream_tags[index])
                side.stream.disposition = movie.streams[index].disposition
            if side.start_at and output.format.name == "avi":
                side.start_at(span.start)
        covers = [p for index in plan.covers for p in add_cover(output, movie.streams[index], _picture(shot, index))]
        if plan.chapters:
            output.set_chapters(list(_chapters(movie, shot.speed, span)))
        timed = {index: side for index, side in sides.items() if movie.streams[index].type != "attachment"}
        packets = demux(shot.movie, movie, shot.origin.track) if timed else ()
        hides = output.format.name in ("mp4", "mov")
        yield chain(
            ((Fraction(0), packet) for packet in covers), _select_packets(packets, timed, shot.speed, span, hides)
        )


def _picture(shot: Shot, index: int) -> bytes:
    assert shot.movie is not None
    with open_movie(shot.movie) as movie:
        return bytes(next(iter(movie.demux(movie.streams[index]))))


def _chapters(movie: InputContainer, speed: Fraction, span: Span) -> Iterator[Any]:
    for chapter in movie.chapters():
        tick = exact(chapter["time_base"])
        begins, ends = (stamp * tick / speed for stamp in (chapter["start"], chapter["end"]))
        first, last = max(begins, span.start), min(ends, span.end)
        if first < last or span.start <= begins < span.end:
            start, end = (round((time - span.start) / tick) for time in (first, max(first, last)))
            yield {**chapter, "start": start, "end": end}


def _is_needed(packet: av.Packet, side: SideStream, speed: Fraction, span: Span) -> bool:
    """So that a trial converts only the sound around its own range."""
    if side.lead is None or packet.pts is None or not packet.size:
        return True
    tick = exact(packet.time_base)
    early = (packet.pts + (packet.duration or 0)) * tick < span.start * speed - side.lead
    late = packet.pts * tick > span.end * speed + side.lead
    return not ((early and not span.from_start) or (late and not span.to_end))


def _select_packets(
    packets: Iterable[av.Packet], sides: dict[int, SideStream], speed: Fraction, span: Span, hides: bool
) -> Iterator[tuple[Fraction, av.Packet]]:
    """`hides` is whether the container has an edit list, which keeps sound before the start from being heard."""
    firsts, latest = dict[int, Fraction](), dict[int, int]()
    for original in packets:
        index = -1 if original.stream is None else original.stream.index
        if index not in sides or not _is_needed(original, sides[index], speed, span):
            continue
        stream = sides[index].stream
        for packet in sides[index].convert(original):
            if packet.pts is None:
                continue
            tick, scale = exact(packet.time_base), speed if stream.type == "subtitle" else 1
            time, length = packet.pts * tick / scale, (packet.duration or 0) * tick / scale
            first = firsts.setdefault(index, time)
            if packet.is_discard and not span.start - PRIMING < (time if hides else first) <= time < span.start:
                continue  # the source's edit list hides it, and it is not an encoder's priming
            if (not span.from_start and time + length <= span.start) or (not span.to_end and time >= span.end):
                continue
            if stream.type == "subtitle":  # a cue is clipped to the range
                limit = max(span.end, time + _LONGEST_LATE_CUE) if span.to_end else span.end
                last, time = time + length if time + length <= limit else span.end, max(time, span.start)
                packet.duration = max(round((last - time) / tick), 0)
            elif not span.from_start and time < span.start:
                continue  # a container would shift the picture to make room for it
            # Muxers refuse a time that goes back, and MP4's one that stands still.
            stamp = round((time - span.start) / tick)
            latest[index] = stamp = max(stamp, latest[index] + hides) if index in latest else stamp
            packet.pts, packet.dts, packet.stream = stamp, stamp, stream
            yield time - span.start, packet
