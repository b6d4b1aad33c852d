"""Where each output frame falls among the source frames. All of it is exact."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

LONGEST_CLIP = 2**31 - 1  # VapourSynth counts frames in an int


@dataclass(frozen=True)
class Timeline:
    """Source frame i is on screen from position i to i + 1."""

    sources: int
    factor: Fraction
    centred: bool
    # For uneven frames made even: when each source frame starts, and the last ends, in output frames.
    starts: Sequence[Fraction] | None = None

    @property
    def length(self) -> int:
        return min(round(self.sources * self.factor), LONGEST_CLIP)

    def position(self, output: Fraction | int) -> Fraction:
        """Of a point on the output's time axis, which counts output frames."""
        if self.starts is None:
            return output / self.factor
        i = min(bisect_right(self.starts, output), self.sources) - 1
        return i + (output - self.starts[i]) / (self.starts[i + 1] - self.starts[i])

    def locate(self, j: int) -> tuple[int, Fraction]:
        """The source frame that owns output frame j, and how far past its moment j falls, in its durations."""
        lead = Fraction(self.centred, 2)
        position = self.position(j + lead)
        owner = min(math.floor(position), self.sources - 1)
        return owner, position - owner - lead
