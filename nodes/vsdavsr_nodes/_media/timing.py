"""From the times of a movie's frames to a clock that plays as the movie did."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

import vapoursynth as vs

from .._shot import Clock, Shot, steady

NTSC_FILM = Fraction(24000, 1001)
_FILM_RATES = (NTSC_FILM, Fraction(24))
_FIELD = 1 / 60  # near enough to NTSC's
_STAMP_ERROR = Fraction(5, 2)  # frames by which a muxer that repeats stamps may be out
_CADENCE = 4  # frames of three and two fields in turn, before it counts as pulldown
# A frame is a hold if it outlasts "threes", the slowest pace of animation, and the eye sees it stop.
_HOLD_RATIO, _HOLD_SECONDS = Fraction(7, 2), Fraction(1, 5)
_SLIDE_SECONDS = 2  # or if it lasts this long, however long the others do


def steady_rate(times: Sequence[Fraction], stated: Fraction, tick: Fraction) -> Fraction | None:
    """The rate that all the times fit, given that a container rounds them."""
    span = times[-1] - times[0]
    mean = (len(times) - 1) / span if span else stated
    for rate in (
        stated,
        Fraction(round(mean)),
        Fraction(round(mean * Fraction(1001, 1000)) * 1000, 1001),
        mean.limit_denominator(1001),
    ):
        if rate and _fit(times, rate, min(max(tick, Fraction(1, 1000)) * 3 / 2, 1 / rate / 4)):
            return rate
    return None


def _fit(times: Sequence[Fraction], rate: Fraction, slack: Fraction) -> bool:
    return all(abs(time - times[0] - i / rate) <= slack for i, time in enumerate(times))


def _count_fields(times: Sequence[Fraction]) -> list[int]:
    """How many of NTSC's each frame lasts, or 0 if that is no whole number."""
    lengths = (float(b - a) / _FIELD for a, b in pairwise(times))
    return [round(length) if abs(length - round(length)) < 0.1 else 0 for length in lengths]


def has_pulldown(times: Sequence[Fraction]) -> bool:
    """Whether nearly all frames last three fields and two in turn."""
    fields = _count_fields(times)
    return len(fields) >= _CADENCE and sum({a, b} == {2, 3} for a, b in pairwise(fields)) > 0.7 * len(fields)


def without_repeats(stamps: Sequence[Fraction], rate: Fraction) -> list[Fraction]:
    """Rising times, for frames of which some share a stamp. They are even if the stamps allow it."""
    if rate and _fit(stamps, rate, _STAMP_ERROR / rate):
        return [stamps[0] + n / rate for n in range(len(stamps))]
    counts = Counter(stamps)
    usual = (stamps[-1] - stamps[0]) / (len(stamps) - counts[stamps[-1]] or 1) or 1 / (rate or NTSC_FILM)
    edges = [*counts, stamps[-1] + counts[stamps[-1]] * usual]
    return [a + (b - a) * n / counts[a] for a, b in pairwise(edges) for n in range(counts[a])]


def without_pulldown(times: Sequence[Fraction]) -> list[Fraction]:
    """Film on an NTSC disc is flagged to last three fields and two in turn. This spaces such frames evenly."""
    fields = _count_fields(times)
    even, start, found = list(times), 0, 0
    for end in range(1, len(fields) + 1):
        if end < len(fields) and {fields[end - 1], fields[end]} == {2, 3}:
            continue
        if (count := (end - start) // 2 * 2) >= _CADENCE:  # whole pairs, so that both ends stay where they are
            step, found = (times[start + count] - times[start]) / count, found + count
            even[start : start + count] = [times[start] + i * step for i in range(count)]
        start = end
    # Edits break the cadence by a field or two. If it is film throughout, that is not worth a variable rate.
    rate = next((rate for rate in _FILM_RATES if 2 * found > len(fields) and _fit(times, rate, 1 / rate)), None)
    return even if rate is None else [times[0] + i / rate for i in range(len(times))]


def final_pause(times: Sequence[Fraction], stated: Fraction) -> Fraction | None:
    """The last frame's stated duration, if it is a pause. Anything less is rounding, or a demuxer's guess."""
    return stated if len(times) > 1 and stated >= 2 * _usual_end(times) - Fraction(1, 1000) else None


def _usual_end(times: Sequence[Fraction]) -> Fraction:
    return median_low(b - a for a, b in pairwise(times[-4:]))


def with_clock(clip: vs.VideoNode, clock: Clock) -> vs.VideoNode:
    """With no rate, and each frame's duration from `clock`."""

    def set_duration(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, seconds = f.copy(), clock(Fraction(n + 1)) - clock(Fraction(n))
        frame.props.update(_DurationNum=seconds.numerator, _DurationDen=seconds.denominator)
        return frame

    return clip.std.BlankClip(fpsnum=0, keep=True).std.ModifyFrame(clip, set_duration)


def set_times(shot: Shot, times: Sequence[Fraction], rate: Fraction | None, pause: Fraction | None = None) -> Shot:
    """At `rate` from the first of the times, or with no rate, at each of them."""
    if rate is not None:
        start, even = times[0], steady(rate)
        shot = shot.each(lambda clip: clip.std.AssumeFPS(fpsnum=rate.numerator, fpsden=rate.denominator))
        return replace(shot, clock=lambda position: start + even(position))
    edges = [*times, times[-1] + (pause or _usual_end(times))]

    def clock(position: Fraction) -> Fraction:
        i = min(max(int(position), 0), len(times) - 1)
        return edges[i] + (position - i) * (edges[i + 1] - edges[i])

    return replace(shot.each(lambda clip: with_clock(clip, clock)), clock=clock)


def durations(shot: Shot) -> list[Fraction]:
    return [b - a for a, b in pairwise(shot.clock(Fraction(n)) for n in range(shot.clip.num_frames + 1))]


def usual_rate(shot: Shot) -> Fraction:
    """For a variable rate: the whole or NTSC rate nearest to that of most frames."""
    rate = 1 / median_low(durations(shot))
    whole = Fraction(max(round(rate), 1))
    return min(whole, whole * Fraction(1000, 1001), key=lambda near: abs(near - rate)) if whole % 6 == 0 else whole


def with_holds(shot: Shot) -> Shot:
    """A frame that stays on screen, as in a screen recording, becomes a shot of its own, so that nothing slides."""
    if shot.clip.fps:
        return shot
    lengths = durations(shot)
    usual = median_low(lengths)
    holds = {
        n
        for n, length in enumerate(lengths)
        if length >= _SLIDE_SECONDS
        or (length >= _HOLD_SECONDS and length > _HOLD_RATIO * min(usual, *lengths[max(n - 1, 0) : n + 2]))
    }

    def mark(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame = f.copy()
        if n in holds:
            frame.props.update(_SceneChangePrev=1, _SceneChangeNext=1)
        return frame

    return replace(shot, clip=shot.clip.std.ModifyFrame(shot.clip, mark)) if holds else shot
