"""Finds the frames that repeat the one before. Every verdict rests on a few frames around it, and on nothing else."""

from collections.abc import Callable

import cv2
import numpy as np

from .._analysis.repeats import IDENTICAL, Change, is_brief_repeat, is_slight, measure_change
from .cache import FrameCache
from .cuts import Cuts
from .frames import Frame

LONGEST_REPEAT = 3  # a drawing that stays longer is a hold
# For weights of formats 1 and 2, a repeat changes by at most this many code values, and this share of those around.
_REPEAT_NOISE, _REPEAT_SHARE = 4, 0.3


class ExactRepeats:
    """Without `dedup`: only identical frames repeat, and none is dropped."""

    context = 0  # frames beyond a picture that its verdicts need, beside those of the cuts

    def __init__(self, frame: Callable[[int], Frame], length: int, cuts: Cuts) -> None:
        self._frame, self._length, self._cuts = frame, length, cuts
        self._identical = FrameCache[bool](512)

    def repeats(self, i: int) -> bool:
        return 0 < i < self._length and (self._identical.get(self._is_identical, i) or self._resembles(i))

    def continues(self, i: int) -> bool:
        return self.repeats(i) and not self._cuts.after(i - 1)

    def dropped(self, i: int) -> bool:
        return False

    def _resembles(self, i: int) -> bool:
        return False

    def _is_identical(self, i: int) -> bool:
        pairs = zip(self._frame(i - 1).planes, self._frame(i).planes, strict=True)
        return all(np.array_equal(a, b, equal_nan=a.dtype.kind == "f") for a, b in pairs)

    def _beside_hole(self, i: int) -> bool:
        return self._frame(i - 1).missing or self._frame(i).missing


class ThresholdRepeats(ExactRepeats):
    """By the block that changes most: against a given threshold, or else against the frames around."""

    context = LONGEST_REPEAT + 3

    def __init__(self, frame: Callable[[int], Frame], length: int, cuts: Cuts, threshold: float | None) -> None:
        super().__init__(frame, length, cuts)
        self._threshold, self._peaks = threshold, FrameCache[float](512)

    def dropped(self, i: int) -> bool:
        def runs_on(j: int) -> bool:
            return self.continues(j) and not self._beside_hole(j)

        if not runs_on(i):
            return False
        first = last = i
        while last - first < LONGEST_REPEAT and runs_on(first):
            first -= 1
        while last - first < LONGEST_REPEAT and runs_on(last + 1):
            last += 1
        return last - first < LONGEST_REPEAT

    def _resembles(self, i: int) -> bool:
        peak = self._peaks.get(self._measure_peak, i)
        if self._threshold is not None:
            return peak <= self._threshold
        # An encoder blurs a repeat a little. A slow pan changes as little, but does so on every frame.
        around = (self._peaks.get(self._measure_peak, j) for j in range(i - 2, i + 3) if 0 < j < self._length)
        return peak == 0 or (peak <= _REPEAT_NOISE and peak < _REPEAT_SHARE * max(around))

    def _measure_peak(self, i: int) -> float:
        """The largest mean difference of any 8x8 block, in 8-bit code values."""
        if self._identical.get(self._is_identical, i):
            return 0.0
        before, now = self._frame(i - 1), self._frame(i)
        pairs = zip(before.planes, now.planes, strict=True)
        differences = (np.nan_to_num(np.abs(a.astype(np.float32) - b), posinf=1.0) for a, b in pairs)
        return max(float(cv2.blur(d, (8, 8)).max()) for d in differences) * 255 / (2**now.encoding.bits - 1 or 1)


class GrainyRepeats(ExactRepeats):
    """By what changes beyond the grain, against the frames around."""

    context = LONGEST_REPEAT + 1

    def __init__(self, frame: Callable[[int], Frame], length: int, cuts: Cuts) -> None:
        super().__init__(frame, length, cuts)
        self._changes, self._dropped = FrameCache[Change](256), FrameCache[bool](512)

    def dropped(self, i: int) -> bool:
        return self._dropped.get(lambda i: is_brief_repeat(self._change, i), i)

    def _resembles(self, i: int) -> bool:
        own, around = self._change(i), (self._change(j) for j in range(i - 2, i + 3))
        return own is not None and any(is_slight(own, other) for other in around if other)

    def _change(self, i: int) -> Change | None:
        if not 0 < i < self._length or self._beside_hole(i) or self._cuts.after(i - 1):
            return None
        return self._changes.get(self._measure_change, i)

    def _measure_change(self, i: int) -> Change:
        if self._identical.get(self._is_identical, i):
            return IDENTICAL
        before, now = self._frame(i - 1), self._frame(i)
        unit, pairs = np.float32(255 / (2**now.encoding.bits - 1 or 1)), zip(before.planes, now.planes, strict=True)
        return measure_change([np.nan_to_num(a.astype(np.float32) - b, posinf=1, neginf=1) * unit for a, b in pairs])
