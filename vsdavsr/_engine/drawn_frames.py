"""Which source frames a prior or a guide draws, and how much each of those counts for the frames around it."""

import math

from .shots import Shots


def reach(every: int) -> int:
    """How many frames each way a drawing is carried. With fewer than three in sight, sharpness would beat."""
    return math.ceil(1.5 * every) - 1


class DrawnFrames:
    """One frame in `every`, by its number, so that no verdict depends on where a shot began."""

    def __init__(self, shots: Shots, every: int, first: int) -> None:
        """`first` is the number of the clip's own first frame."""
        self._shots, self._every, self._first = shots, every, first

    def around(self, i: int) -> dict[int, float]:
        """The drawn frames whose detail frame i takes, with their weights. There is always one."""
        frames = [*self.walk(i, -1, reach(self._every))[::-1], i, *self.walk(i, 1, reach(self._every))]
        drawn = [n for n in frames if self._is_drawn(n)] or [i]
        return {n: math.cos(math.pi / 3 * (n - i) / self._every) ** 2 for n in drawn}

    def walk(self, i: int, step: int, distance: int) -> list[int]:
        """The pictures of the shot that lie within this many frames in one direction, nearest first."""
        found: list[int] = []
        while (j := self._shots.neighbour(found[-1] if found else i, step)) is not None and abs(j - i) <= distance:
            found.append(j)
        return found

    def _is_regular(self, n: int) -> bool:
        """A picture stands for the repeats that follow it."""
        number = n
        while (number - self._first) % self._every:
            if not self._shots.missing(number := number + 1):
                return False
        return True

    def _is_drawn(self, n: int) -> bool:
        if self._is_regular(n):
            return True
        before, after = (self.walk(n, step, self._every) for step in (-1, 1))
        regular = [j for j in (*before, *after) if self._is_regular(j)]
        if not regular:  # a shot that falls between two regular frames has its middle drawn
            return len(after) - len(before) in (0, 1)
        # What comes into view at the end of a shot is in no drawing, unless the end has one.
        return not (before and after) and 2 * min(abs(j - n) for j in regular) > self._every
