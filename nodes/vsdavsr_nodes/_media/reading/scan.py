"""Goes through a movie's packets: which stream is the film, what the file has lost, and when frames are shown."""

from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import av

from vsdavsr._for_nodes import InputError

from ..._node import KnobError
from ..containers import avi, matroska
from ..containers.complaints import capture_errors
from ..containers.packets import can_jump, demux, exact, is_cover, open_movie, read_packets, video_stream
from ..limits import check_size
from .captions import CAPTIONED_CODECS, Captions, captions_in
from .changes import ChangeDetector
from .losses import LossDetector, Losses

_UNDECODABLE = 8  # frames, besides those before the first key frame
_LONGEST_SLACK = 1  # second by which a stated length may be too long
_THUMBNAILS = 3  # a stream with this many times fewer frames than another is no film


@dataclass(frozen=True)
class Tracks:
    film: int
    stills: frozenset[int]  # the streams that hold a single picture


def choose_track(path: Path, wanted: int | None) -> Tracks:
    """As a player does: of the streams that move, the default one, and else the largest."""
    with open_movie(path, decoding=False) as movie:
        for stream in movie.streams.video:
            if stream.codec_context:
                check_size(path, stream.codec_context.width, stream.codec_context.height)
        covers = {stream.index for stream in movie.streams.video if is_cover(stream)}
        count = len(movie.streams.video) - len(covers)
    with open_movie(path) as movie:
        videos = [stream for stream in movie.streams.video if not is_cover(stream)]
        if not videos:
            raise InputError(f"{path}: there is no video in the file")
        if wanted is not None and wanted not in (indices := [stream.index for stream in videos]):
            raise KnobError("track", f"the video of {path.name} is in stream {' and '.join(map(str, indices))}")
        frames = Counter(p.stream_index for p in read_packets(movie, *videos) if p.size) if count > 1 else Counter()

        def merit(stream: av.VideoStream) -> tuple[int, ...]:
            own, context = frames[stream.index], stream.codec_context
            return (
                context is not None,
                own > 1 and own * _THUMBNAILS > max(frames.values()),
                bool(stream.disposition & av.stream.Disposition.default),
                context.width * context.height if context else 0,
            )

        film = max(videos, key=merit).index if wanted is None else wanted
        return Tracks(film, frozenset(covers | {index for index, n in frames.items() if n == 1}) - {film})


@dataclass(frozen=True)
class Scan:
    """What the packets say of the picture."""

    stamps: list[Fraction]  # in order, and with any that repeat
    decode_stamps: list[Fraction]
    lead: int  # how many of the times come before the first key frame
    last_duration: Fraction
    tick: Fraction
    rate: Fraction
    captions: Captions
    changes: tuple[str, ...]  # a line for each description that does not hold throughout
    before_key: int  # packets that are stored before the first key frame
    stated: Fraction  # the length in the header, or 0
    can_jump: bool
    delay: int  # frames that the decoder holds back
    intra_only: bool
    losses: Losses

    @cached_property
    def times(self) -> list[Fraction]:
        return list(dict.fromkeys(self.stamps))

    @cached_property
    def decode_times(self) -> list[Fraction]:
        return list(dict.fromkeys(self.decode_stamps))

    def fits(self, times: list[Fraction], frames: int) -> bool:
        return 0 <= len(times) - frames < self.lead + _UNDECODABLE

    def times_of(self, frames: int) -> list[Fraction]:
        """Of the frames that decode. Where packets are not frames at all, just the first: trust the rate."""
        if self.fits(self.times, frames):
            return self.times[-frames:]
        return self.times[self.lead : self.lead + 1] or [Fraction(0)]


def scan(path: Path, track: int) -> Scan:
    with capture_errors() as log, open_movie(path) as movie:
        video = video_stream(movie, track)
        if video.codec_context is None:
            raise InputError(f"{path}: the video cannot be decoded (its codec is unknown)")
        end, reached, frames, others, captions = Fraction(0), 0, 0, 0, Captions(0)
        stamps, decode_stamps, durations, tick = list[int](), list[int](), dict[int, int](), exact(video.time_base)
        changes, losses, key, before_key = ChangeDetector(path, video), LossDetector(path, movie, log), None, None
        captioned = video.codec_context.name in CAPTIONED_CODECS
        for packet in demux(path, movie, track, losses.note_fault):
            losses.inspect(packet)
            if packet.size and packet.pts is not None:
                end = max(end, (packet.pts + (packet.duration or 0)) * exact(packet.time_base))
            reached = max(reached, (packet.pos or 0) + packet.size)
            if not packet.size or packet.stream_index != track:
                others += 1
                continue
            if packet.is_keyframe:
                key, before_key = packet.pts if key is None else key, frames if before_key is None else before_key
            frames += 1
            changes.inspect(packet, frames)
            if captioned:
                captions |= captions_in(packet)
            if packet.pts is not None and not packet.is_discard:
                stamps.append(packet.pts)
                durations[packet.pts] = packet.duration or 0
            if packet.dts is not None and not packet.is_discard:
                decode_stamps.append(packet.dts)
        if not frames:
            raise InputError(f"{path}: the file is damaged or cut short before its first frame")
        # FFmpeg scales the length of an AVI to what is left of the file, but its header counts the frames.
        stated = max(losses.stated, video.frames * tick if movie.format.name == "avi" else 0)
        end = max(end, (max(decode_stamps, default=-1) + 1) * tick)
        missing = stated - end if stated - end > max(2 * end / frames, min(stated / 200, _LONGEST_SLACK)) else 0
        # Matroska and AVI may state a final pause only in their length.
        pause = missing and (matroska.ends_near(path, reached) or avi.ends_near(path, reached, video.frames + others))
        found = losses.result(reached, lacks_time=bool(missing) and not pause)
        if movie.format.name == "mxf" and frames < (video.duration or 0):  # its frames have no times of their own
            found = replace(found, cut_short=True)
        held = missing if missing > stated / 200 and not (found.cut_short or found.faults) else 0
        return Scan(
            stamps=[stamp * tick for stamp in sorted(stamps)],
            decode_stamps=[stamp * tick for stamp in sorted(decode_stamps)],
            lead=0 if key is None else sum(stamp < key for stamp in durations),
            last_duration=durations[max(durations)] * tick + held if durations else Fraction(0),
            tick=tick,
            rate=exact(video.guessed_rate),
            captions=captions,
            changes=tuple(changes.notices.values()),
            before_key=before_key or 0,
            stated=Fraction(stated),
            can_jump=can_jump(movie),
            delay=video.codec_context.reorder_depth,
            intra_only=video.codec_context.codec.intra_only,
            losses=found,
        )
