"""Goes through a movie's packets: which stream is the film, whether the file is whole, and when frames are shown."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av

from vsdavsr._for_nodes import InputError

from .._node import KnobError
from . import avi, matroska
from .captions import CAPTIONED_CODECS, Captions, captions_in
from .drift import Drift
from .limits import check_size
from .packets import demuxed, exact, is_cover, open_movie, video_stream

_UNDECODABLE = 8  # frames, besides those before the first key frame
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
        try:
            frames = Counter(p.stream_index for p in movie.demux(*videos) if p.size) if count > 1 else Counter()
        except av.FFmpegError as error:
            raise InputError(f"{path}: the file is damaged or cut short ({error.strerror})") from error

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

    times: list[Fraction]
    decode_times: list[Fraction]
    lead: int  # how many of the times come before the first key frame
    last_duration: Fraction
    tick: Fraction
    rate: Fraction
    captions: Captions
    changes: tuple[str, ...]  # a line for each description that does not hold throughout

    def fits(self, times: list[Fraction], frames: int) -> bool:
        return 0 <= len(times) - frames < self.lead + _UNDECODABLE

    def times_of(self, frames: int) -> list[Fraction]:
        """Of the frames that decode. Where packets are not frames at all, just the first: trust the rate."""
        if self.fits(self.times, frames):
            return self.times[-frames:]
        return self.times[self.lead : self.lead + 1] or [Fraction(0)]


def scan(path: Path, track: int) -> Scan:
    """Checks that the file is whole."""
    with open_movie(path) as movie:
        video = video_stream(movie, track)
        if video.codec_context is None:
            raise InputError(f"{path}: the video cannot be decoded (its codec is unknown)")
        end, reached, frames, others, damaged, captions = Fraction(0), 0, 0, 0, False, Captions(0)
        durations, decoded, key, tick = dict[int, int](), set[int](), None, exact(video.time_base)
        drift = Drift(path, video)
        captioned = video.codec_context.name in CAPTIONED_CODECS
        try:
            for packet in demuxed(path, movie, track):
                if packet.size and packet.pts is not None:
                    end = max(end, (packet.pts + (packet.duration or 0)) * exact(packet.time_base))
                reached = max(reached, (packet.pos or 0) + packet.size)
                if not packet.size or packet.stream_index != track:
                    others += 1
                    continue
                frames, damaged = frames + 1, packet.is_corrupt
                drift.look(packet, frames)
                if captioned:
                    captions |= captions_in(packet)
                if packet.pts is not None and not packet.is_discard:
                    durations[packet.pts] = packet.duration or 0
                if packet.dts is not None and not packet.is_discard:
                    decoded.add(packet.dts)
                if key is None and packet.is_keyframe:
                    key = packet.pts
        except av.FFmpegError as error:
            raise InputError(f"{path}: the file is damaged or cut short ({error.strerror})") from error
        # Only some containers state a length that does not come from the data itself.
        stated = Fraction(movie.duration or 0, av.time_base) if movie.duration_estimation_method == "stream" else 0
        missing = stated - end if frames and end < stated - max(2 * end / frames, stated / 200) else Fraction(0)
        # Matroska and AVI may state a final pause only in their length.
        pause = missing and (matroska.ends_near(path, reached) or avi.ends_near(path, reached, video.frames + others))
        if not frames or damaged or (missing and not pause):
            raise InputError(
                f"{path}: the file is cut short: it ends at {float(end):.2f} s"
                + (f" of {float(stated):.2f}" if stated else "")
            )
        return Scan(
            times=[stamp * tick for stamp in sorted(durations)],
            decode_times=[stamp * tick for stamp in sorted(decoded)],
            lead=0 if key is None else sum(stamp < key for stamp in durations),
            last_duration=durations[max(durations)] * tick + missing if durations else Fraction(0),
            tick=tick,
            rate=exact(video.guessed_rate),
            captions=captions,
            changes=tuple(drift.notices.values()),
        )
