"""The round values that a slider snaps to."""

import math
from dataclasses import dataclass
from functools import cached_property

_WIDEST = 1000  # a wider range only guards against nonsense, and gets no slider
_LOGARITHMIC = 100  # a slider is logarithmic if its ends are this many times apart
_MOST_STOPS = 50
_DECADE = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7.5)
_DEGREES = 15


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    whole: bool = False

    @cached_property
    def stops(self) -> list[float]:
        low, high = self.low, self.high
        if not self.whole and low > 0 and high / low >= _LOGARITHMIC:
            decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
            values = [factor * 10.0**decade for decade in decades for factor in _DECADE]
        else:
            decade = 10.0 ** math.floor(math.log10((high - low) / _MOST_STOPS))
            step = next(decade * factor for factor in (1, 5, 10) if (high - low) / (decade * factor) <= _MOST_STOPS)
            step = _DEGREES if high - low == 360 else max(step, self.whole)
            values = [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return sorted({float(f"{value:.10g}") for value in (low, *values, high) if low <= value <= high})

    def position(self, value: float) -> int:
        """Of the nearest stop."""
        return min(range(len(self.stops)), key=lambda index: abs(self.stops[index] - value))

    def text(self, position: int) -> str:
        return f"{self.stops[position]:.10g}"


def scale_for(least: float | None, above: float | None, most: float | None, whole: bool) -> Scale | None:
    """From a knob's limits, of which `above` is one that its value may not reach."""
    if least is None and above is not None and most is not None:
        least = above + 1 if whole else 1 / most if above == 0 and most > 1 else above + (most - above) / 100
    return Scale(least, most, whole) if least is not None and most is not None and 0 < most - least <= _WIDEST else None
