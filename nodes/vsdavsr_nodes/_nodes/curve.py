"""Keyframes."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import pairwise


class Curve:
    """Passes through its keys, and holds its first and last value beyond them."""

    def __init__(self, keys: Mapping[int, float], smooth: bool) -> None:
        self._numbers = sorted(keys)
        self._values = [keys[number] for number in self._numbers]
        self._lengths = [b - a for a, b in pairwise(self._numbers)]
        self.slopes = [(b - a) / length for (a, b), length in zip(pairwise(self._values), self._lengths, strict=True)]
        self._smooth = smooth

    def __call__(self, number: float) -> float:
        i = bisect_right(self._numbers, number) - 1
        if not 0 <= i < len(self.slopes):
            return self._values[max(i, 0)]
        length, slope, past = self._lengths[i], self.slopes[i], number - self._numbers[i]
        value = self._values[i] + slope * past
        if self._smooth:  # Hermite's cubic, as a bend of the straight line
            t = past / length
            value += past * (1 - t) * ((self._tangent(i) - slope) * (1 - t) - (self._tangent(i + 1) - slope) * t)
        low, high = sorted(self._values[i : i + 2])
        return min(max(value, low), high)  # against rounding

    def _tangent(self, i: int) -> float:
        """A harmonic mean of the slopes beside a key, which cannot overshoot. Flat at ends, holds and turns."""
        if not 0 < i < len(self.slopes) or self.slopes[i - 1] * self.slopes[i] <= 0:
            return 0.0
        before, after = self._lengths[i - 1 : i + 1]
        return (
            3 * (before + after) / ((before + 2 * after) / self.slopes[i - 1] + (2 * before + after) / self.slopes[i])
        )
