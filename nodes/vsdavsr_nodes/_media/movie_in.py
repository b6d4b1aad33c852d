"""Reads movies: BestSource for frames, and PyAV to check that the file is whole."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from statistics import median_low

import av
import vapoursynth as vs

from vsdavsr._for_nodes import InputError

from .._shot import Clock, Shot, steady
from .packets import demuxed, exact, open_movie, picture_stream
from .tags import describe

_KINDS = "3gp avi dv flv gif m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv ts vob webm wmv y4m"
MOVIE_SUFFIXES = {f".{kind}" for kind in _KINDS.split()}
_UNDECODABLE = 8  # frames, besides those before the first key frame


@dataclass(frozen=True)
class _Picture:
    """What the packets say of the picture."""

    track: int
    times: list[Fraction]
    lead: int  # how many of the times come before the first key frame
    tick: Fraction
    rate: Fraction

    def times_of(self, frames: int) -> list[Fraction]:
        """Of the frames that decode. Where packets are not frames at all, just the first: trust the rate."""
        if 0 <= len(self.times) - frames < self.lead + _UNDECODABLE:
            return self.times[-frames:]
        return self.times[self.lead : self.lead + 1] or [Fraction(0)]


def _scan(path: Path) -> _Picture:
    """Checks that the file is whole."""
    with open_movie(path) as movie:
        video = picture_stream(movie)
        if video is None:
            raise InputError(f"{path}: there is no video in the file")
        end, frames, damaged = Fraction(0), 0, False
        stamps, key, tick = set[int](), None, exact(video.time_base)
        try:
            for packet in demuxed(path, movie):
                if packet.size and packet.pts is not None:
                    end = max(end, (packet.pts + (packet.duration or 0)) * exact(packet.time_base))
                if packet.size and packet.stream_index == video.index:
                    frames, damaged = frames + 1, packet.is_corrupt
                    if packet.pts is not None and not packet.is_discard:
                        stamps.add(packet.pts)
                    if key is None and packet.is_keyframe:
                        key = packet.pts
        except av.FFmpegError as error:
            raise InputError(f"{path}: the file is damaged or cut short ({error.strerror})") from error
        # Only some containers state a length that does not come from the data itself.
        stated = Fraction(movie.duration or 0, av.time_base) if movie.duration_estimation_method == "stream" else 0
        if not frames or damaged or end < stated - max(2 * end / frames, stated / 200):
            raise InputError(
                f"{path}: the file is cut short: it ends at {float(end):.2f} s"
                + (f" of {float(stated):.2f}" if stated else "")
            )
        lead = 0 if key is None else sum(stamp < key for stamp in stamps)
        return _Picture(video.index, [stamp * tick for stamp in sorted(stamps)], lead, tick, exact(video.guessed_rate))


def _index_path(path: Path) -> Path:
    """BestSource checks an index against the file's size alone, so the name carries its date too."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "vsdavsr")
    return folder / hashlib.sha256(os.fsencode(f"{path} {path.stat().st_mtime_ns}")).hexdigest()[:32]


def _steady_rate(times: Sequence[Fraction], stated: Fraction, tick: Fraction) -> Fraction | None:
    """The rate that all the times fit, given that a container rounds them."""
    span = times[-1] - times[0]
    mean = (len(times) - 1) / span if span else stated
    for rate in (
        stated,
        Fraction(round(mean)),
        Fraction(round(mean * Fraction(1001, 1000)) * 1000, 1001),
        mean.limit_denominator(1001),
    ):
        slack = min(max(tick, Fraction(1, 1000)) * 3 / 2, 1 / rate / 4) if rate else 0
        if rate and all(abs(time - times[0] - i / rate) <= slack for i, time in enumerate(times)):
            return rate
    return None


def with_clock(clip: vs.VideoNode, clock: Clock) -> vs.VideoNode:
    """With no rate, and each frame's duration from `clock`."""

    def timed(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, seconds = f.copy(), clock(Fraction(n + 1)) - clock(Fraction(n))
        frame.props.update(_DurationNum=seconds.numerator, _DurationDen=seconds.denominator)
        return frame

    return clip.std.BlankClip(fpsnum=0, keep=True).std.ModifyFrame(clip, timed)


def _uneven(times: Sequence[Fraction]) -> Clock:
    edges = [*times, times[-1] + median_low(b - a for a, b in pairwise(times[-4:]))]

    def clock(position: Fraction) -> Fraction:
        i = min(max(int(position), 0), len(times) - 1)
        return edges[i] + (position - i) * (edges[i + 1] - edges[i])

    return clock


def read_movie(path: Path) -> Shot:
    picture = _scan(path)
    try:
        # BestSource applies any rotation itself, and we write none, so a phone's video turns once.
        clip = vs.core.bs.VideoSource(
            str(path), picture.track, cachemode=3, cachepath=str(_index_path(path)), showprogress=False
        )
        if not clip.width or not clip.format:
            raise InputError(f"{path}: the picture's size or format changes part way; split the file there")
        times = picture.times_of(clip.num_frames)
        rate = _steady_rate(times, (len(times) > 1 and picture.rate) or clip.fps or Fraction(25), picture.tick)
        if rate is None:
            clock = _uneven(times)
            return replace(describe(with_clock(clip, clock), clock), movie=path)
        start, even = times[0], steady(rate)
        clip = clip.std.AssumeFPS(fpsnum=rate.numerator, fpsden=rate.denominator)
        return replace(describe(clip, lambda position: start + even(position)), movie=path)
    except vs.Error as error:
        raise InputError(f"{path}: the video cannot be decoded ({str(error).strip().splitlines()[-1]})") from error
