"""Joins the parts of a movie without encoding again, and puts the source's other streams beside them."""

import errno
import heapq
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from statistics import median_low

import av

from vsdavsr._for_nodes import replacing

from .._shot import Shot
from . import avi, matroska
from .codecs import Encoder
from .companions import Span, carried
from .movie_out import numbered
from .streams import Plan
from .timecode import Timecode
from .timing import durations

_UNEVEN_TICK = Fraction(1, 90_000)
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EACCES)


@dataclass(frozen=True)
class Joiner:
    parts: Sequence[tuple[Path, range]]  # files, and the frames of `shot` that they hold
    shot: Shot
    encoder: Encoder
    timecode: Timecode | None

    def write(self, target: Path, plan: Plan) -> None:
        """Hours of rendering outweigh a side stream, so one that fails is left out, with a warning."""
        with replacing(target, self.parts[0][0].parent) as temporary:
            if self._try(temporary, plan) is None:
                return
            kept = replace(plan, ways={}, covers=[], chapters=False)
            self._mux(temporary, kept)
            pieces = {f"stream {index}": replace(kept, ways={index: way}) for index, way in plan.ways.items()}
            pieces |= {"the cover": replace(kept, covers=plan.covers), "the chapters": replace(kept, chapters=True)}
            for name, piece in pieces.items():
                more = replace(
                    kept,
                    ways=kept.ways | piece.ways,
                    covers=kept.covers + piece.covers,
                    chapters=piece.chapters and plan.chapters,
                )
                if more != kept and (failure := self._try(temporary, more)):
                    warnings.warn(f"{name} could not be written, and is left out ({failure})", stacklevel=1)
                else:
                    kept = more
            self._mux(temporary, kept)

    def _try(self, path: Path, plan: Plan) -> Exception | None:
        try:
            self._mux(path, plan)
        except (av.FFmpegError, ValueError, OverflowError) as error:
            if getattr(error, "errno", None) in _DISK_ERRORS:
                raise
            return error
        return None

    def _pictures(self, video: av.VideoStream, tick: Fraction) -> Iterator[tuple[Fraction, av.Packet]]:
        first, clock = self.parts[0][1].start, self.shot.clock
        start = clock(Fraction(first))
        delay = max(
            position - number
            for path, frames in self.parts
            for position, (number, _) in enumerate(numbered(path, len(frames)))
        )

        def stamp(index: int) -> int:
            if index < first:
                return (index - first) * stamp(first + 1)
            return round((clock(Fraction(index)) - start) / tick)

        for path, frames in self.parts:
            for position, (number, packet) in enumerate(numbered(path, len(frames)), frames.start):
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
                with carried(plan, shot, movie, self._span()) as others:
                    for _, packet in heapq.merge(self._pictures(video, tick), others, key=lambda item: item[0]):
                        movie.mux(packet)
        if aspect != 1 and container == "avi":
            avi.set_shape(path, shot.clip.width, shot.clip.height, aspect, shot.clip.fps)
        if roomy:
            shape = aspect * Fraction(shot.clip.width, shot.clip.height)
            times = -(-shot.clip.height // shape.denominator)  # exact, and near the picture's own size
            matroska.fill_room(path, (shape.numerator * times, shape.denominator * times))
