"""Where each output frame falls among the source frames. All of it is exact."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from .._options import MAX_SPEED

LONGEST_CLIP = 2**31 - 1  # VapourSynth counts frames in an int
_REMEMBERED = 256  # output frames
_FINEST = 1_000_000  # the largest denominator of a given time, so that 1/3 as a float is a third again
# A step in `times` is a jump, and no speed, if it is over this many source frames and this many times those beside it.
_SHORTEST_JUMP, _JUMP_RATIO = 2, 3


@dataclass(frozen=True)
class Sweep:
    """A part of an exposure in which source time runs evenly, either way or not at all."""

    start: Fraction  # in source frames: frame i has the middle of its own exposure at i
    end: Fraction
    weight: Fraction  # how long it lasts, in output frames


@dataclass(frozen=True)
class Timeline:
    """Source frame i is on screen from position i to i + 1."""

    sources: int
    factor: Fraction
    centred: bool
    # For uneven frames made even: when each source frame starts, and the last ends, in output frames.
    starts: Sequence[Fraction] | None = None
    # For a loop: the engine's clip has this many frames more at each end, taken from the other. Positions count them.
    margin: int = 0

    @property
    def total(self) -> int:
        return self.sources + 2 * self.margin

    @cached_property
    def length(self) -> int:
        return min(max(round(self.sources * self.factor), 1), LONGEST_CLIP)

    @cached_property
    def lead(self) -> Fraction:
        """How far into its time on screen a frame has its moment."""
        return Fraction(self.centred, 2)

    def position(self, output: Fraction | int) -> Fraction:
        """Of a point on the output's time axis, which counts output frames."""
        if self.starts is None:
            return self.margin + output / self.factor
        i = min(max(bisect_right(self.starts, output), 1), self.sources) - 1
        return self.margin + i + (output - self.starts[i]) / (self.starts[i + 1] - self.starts[i])

    def time(self, j: int) -> Fraction:
        """What output frame j shows, in source frames."""
        return min(self.position(j + self.lead), Fraction(self.margin + self.sources)) - self.lead

    def owner(self, time: Fraction) -> int:
        """The source frame that is on screen at a time."""
        return min(max(math.floor(time + self.lead), 0), self.total - 1)

    def locate(self, j: int) -> tuple[int, Fraction]:
        """The source frame that owns output frame j, and how far past its moment j falls, in its durations."""
        if (found := self._located.get(j)) is None:  # each frame is asked for a dozen times, and fractions are slow
            if len(self._located) > _REMEMBERED:
                self._located.clear()
            owner = self.owner(time := self.time(j))
            found = self._located[j] = owner, time - owner
        return found

    @cached_property
    def _located(self) -> dict[int, tuple[int, Fraction]]:
        return {}

    def exposure(self, j: int, shutter: Fraction) -> list[Sweep]:
        """Of output frame j, when its shutter is open for this share of a frame."""
        middle, starts = j + self.lead, self.starts or []
        opens, closes = middle - shutter / 2, middle + shutter / 2
        knots = sorted({opens, middle, closes, *starts[bisect_left(starts, opens) : bisect_left(starts, closes)]})
        shift = self.time(j) - self.position(middle)
        return [Sweep(self.position(a) + shift, self.position(b) + shift, b - a) for a, b in pairwise(knots)]


@dataclass(frozen=True)
class GivenTimes(Timeline):
    """The argument `times`. Between two output frames, source time runs evenly."""

    times: Sequence[float] = ()

    @property
    def length(self) -> int:
        return len(self.times)

    def time(self, j: int) -> Fraction:
        return self.margin + Fraction(self.times[j]).limit_denominator(_FINEST)

    def exposure(self, j: int, shutter: Fraction) -> list[Sweep]:
        before, after, time, half = self._speed(j - 1), self._speed(j), self.time(j), shutter / 2
        # At an end or a jump, the speed on the other side goes on.
        early, late = (next((s for s in sides if s is not None), 0) for sides in ((before, after), (after, before)))
        return [Sweep(time - early * half, time, half), Sweep(time, time + late * half, half)]

    def _step(self, j: int) -> Fraction | None:
        return self.time(j + 1) - self.time(j) if 0 <= j < self.length - 1 else None

    def _speed(self, j: int) -> Fraction | None:
        """From output frame j to the next, in source frames; None at the ends and at a jump."""
        step = self._step(j)
        if step is None or abs(step) > MAX_SPEED:
            return None
        beside = [abs(other) for other in (self._step(j - 1), self._step(j + 1)) if other is not None]
        return None if beside and abs(step) > max(Fraction(_SHORTEST_JUMP), _JUMP_RATIO * max(beside)) else step
