"""Concatenates the parts of a movie without encoding again, and puts the source's other streams beside them."""

import errno
import heapq
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from statistics import median_low

import av

from vsdavsr._for_nodes import InputError

from ..._shot import Shot
from ..containers import avi, matroska
from ..metadata.timecode import Timecode
from ..timing import durations
from .codecs import Encoder
from .encode import read_part
from .hardware import Hardware
from .plan import Plan
from .side_streams import Span, add_side_streams

_UNEVEN_TICK = Fraction(1, 90_000)
_AVI_TICKS, _AVI_LONGEST_RUN = 600, 59_000
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EACCES)


def is_disk_error(error: Exception) -> bool:
    return getattr(error, "errno", None) in _DISK_ERRORS


def _avi_tick(lengths: Sequence[Fraction]) -> Fraction:
    """AVI pads a long frame with an empty one for each tick, and FFmpeg writes only so many of those in a row."""
    per_second = min(_AVI_TICKS, _AVI_LONGEST_RUN // max(lengths))
    if per_second < _AVI_TICKS and per_second * min(lengths) < 1:
        raise ValueError(f"AVI cannot hold a pause of {float(max(lengths)):.0f} s among these frames: try .mkv or .mp4")
    return Fraction(1, per_second)


@dataclass(frozen=True)
class Concatenator:
    parts: Sequence[tuple[Path, range]]  # files, and the frames of `shot` that they hold
    shot: Shot
    encoder: Encoder
    timecode: Timecode | None

    def write(self, target: Path, plan: Plan) -> None:
        """Hours of rendering outweigh a side stream, so one that fails is left out, with a warning."""
        if Hardware.of(self.encoder.codec):
            self._check_headers()
        if self._try(target, plan) is None:
            return
        kept = replace(plan, methods={}, covers=[], chapters=False)
        self._mux(target, kept)
        pieces = {f"stream {index}": replace(kept, methods={index: method}) for index, method in plan.methods.items()}
        pieces |= {"the cover": replace(kept, covers=plan.covers), "the chapters": replace(kept, chapters=True)}
        for name, piece in pieces.items():
            more = replace(
                kept,
                methods=kept.methods | piece.methods,
                covers=kept.covers + piece.covers,
                chapters=piece.chapters and plan.chapters,
            )
            if more != kept and (failure := self._try(target, more)):
                warnings.warn(f"{name} could not be written, and is left out ({failure})", stacklevel=1)
            else:
                kept = more
        self._mux(target, kept)

    def _check_headers(self) -> None:
        """Another chip or driver may write other headers, and the joined movie has only those of its first part."""

        def headers(path: Path) -> bytes | None:
            with av.open(f"file:{path}") as part:
                return part.streams.video[0].codec_context.extradata

        first, *rest = (path for path, _ in self.parts)
        wanted = headers(first)
        if others := [path.name for path in rest if headers(path) != wanted]:
            raise InputError(
                f"{first.parent}: {', '.join(others)} came from another card or driver than {first.name}, and cannot "
                "be joined to it: delete the parts of one kind, and give --resume on a machine of the other"
            )

    def _try(self, path: Path, plan: Plan) -> Exception | None:
        try:
            self._mux(path, plan)
        except (av.FFmpegError, ValueError, OverflowError) as error:
            if is_disk_error(error):
                raise
            return error
        return None

    def _pictures(self, video: av.VideoStream, tick: Fraction) -> Iterator[tuple[Fraction, av.Packet]]:
        first, clock = self.parts[0][1].start, self.shot.clock
        start = clock(Fraction(first))
        delay = max(
            position - number
            for path, frames in self.parts
            for position, (number, _) in enumerate(read_part(path, len(frames)))
        )

        def stamp(index: int) -> int:
            if index < first:
                return (index - first) * stamp(first + 1)
            return round((clock(Fraction(index)) - start) / tick)

        for path, frames in self.parts:
            for position, (number, packet) in enumerate(read_part(path, len(frames)), frames.start):
                index = frames.start + number
                packet.stream, packet.time_base = video, tick
                packet.pts, packet.dts = stamp(index), stamp(position - delay)
                packet.duration = stamp(index + 1) - stamp(index)
                yield stamp(position - delay) * tick, packet

    def _span(self) -> Span:
        shot, first, end = self.shot, self.parts[0][1].start, self.parts[-1][1].stop
        whole = first == 0 and shot.whole[0], end == shot.clip.num_frames and shot.whole[1]
        return Span(shot.clock(Fraction(first)), shot.clock(Fraction(end)), *whole)

    def _mux(self, path: Path, plan: Plan) -> None:
        shot, container = self.shot, self.encoder.container
        tick = 1 / shot.clip.fps if shot.clip.fps else _UNEVEN_TICK
        if container == "avi" and not shot.clip.fps:
            tick = _avi_tick(durations(shot)[self.parts[0][1].start : self.parts[-1][1].stop])
        with av.open(f"file:{self.parts[0][0]}") as template:
            aspect = Fraction(template.metadata.get("ASPECT", 1))
            roomy = aspect != 1 and container in ("matroska", "webm")
            options = matroska.OPTIONS if roomy else {}
            if container in ("mp4", "mov"):
                options = {"movflags": "+faststart" + f"+{plan.movflag}" * bool(plan.movflag)}
            with av.open(f"file:{path}", "w", container, container_options=options) as movie:
                movie.metadata.update(shot.origin.tags)
                video = movie.add_stream_from_template(template.streams.video[0], opaque=True)
                video.time_base, video.codec_context.sample_aspect_ratio = tick, aspect
                if shot.clip.fps:
                    video.codec_context.framerate = shot.clip.fps
                elif container in ("matroska", "webm"):  # it stores the durations that differ from a usual one, or none
                    video.codec_context.framerate = (1 / median_low(durations(shot))).limit_denominator(1001)
                if self.encoder.tag:
                    video.codec_context.codec_tag = self.encoder.tag
                video.metadata.update(plan.stream_tags.get(shot.origin.track, {}))
                if self.timecode:
                    (video if container in ("mp4", "mov") else movie).metadata["timecode"] = str(self.timecode)
                if self.encoder.layout.alpha and self.encoder.codec.startswith("libvpx"):
                    video.metadata["alpha_mode"] = "1"
                if roomy:
                    video.metadata["title"] = matroska.roomy_title(video.metadata.get("title", ""))
                with add_side_streams(plan, shot, movie, self._span()) as others:
                    for _, packet in heapq.merge(self._pictures(video, tick), others, key=lambda item: item[0]):
                        movie.mux(packet)
        if aspect != 1 and container == "avi":
            avi.set_shape(path, shot.clip.width, shot.clip.height, aspect, shot.clip.fps)
        if roomy:
            shape = aspect * Fraction(shot.clip.width, shot.clip.height)
            times = -(-shot.clip.height // shape.denominator)  # exact, and near the picture's own size
            matroska.fill_room(path, (shape.numerator * times, shape.denominator * times))
