"""From the times of a movie's frames to a clock that plays as the movie did."""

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


def without_pulldown(times: Sequence[Fraction]) -> list[Fraction]:
    """Film on an NTSC disc is flagged to last three fields and two in turn. This spaces such frames evenly."""
    lengths = [float(b - a) / _FIELD for a, b in pairwise(times)]
    fields = [round(length) if abs(length - round(length)) < 0.1 else 0 for length in lengths]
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

    def timed(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, seconds = f.copy(), clock(Fraction(n + 1)) - clock(Fraction(n))
        frame.props.update(_DurationNum=seconds.numerator, _DurationDen=seconds.denominator)
        return frame

    return clip.std.BlankClip(fpsnum=0, keep=True).std.ModifyFrame(clip, timed)


def clocked(shot: Shot, times: Sequence[Fraction], rate: Fraction | None, pause: Fraction | None = None) -> Shot:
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

    def marked(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame = f.copy()
        if n in holds:
            frame.props.update(_SceneChangePrev=1, _SceneChangeNext=1)
        return frame

    return replace(shot, clip=shot.clip.std.ModifyFrame(shot.clip, marked)) if holds else shot
