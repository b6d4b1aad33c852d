"""The pictures of each shot: where it is cut, which of its frames are repeats or lost, and when the rest were taken."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from .._analysis.repeats import SPACING_REACH, even_shift
from .._model.compat import Format
from .._options import Options
from .cache import FrameCache
from .cuts import CUT_CONTEXT, Cuts, thumbnail, thumbnail_of_picture
from .frames import Frame
from .repeats import LONGEST_REPEAT, ExactRepeats, GrainyRepeats, ThresholdRepeats

__all__ = ["LONGEST_REPEAT", "Shots", "thumbnail", "thumbnail_of_picture"]

_LONGEST_HOLE = 3  # lost frames that are restored; over more, the picture is held
_FINEST_SHIFT = 256  # parts of a frame


class Shots:
    def __init__(
        self,
        frame: Callable[[int], Frame],
        small: Callable[[int], np.ndarray],
        length: int,
        options: Options,
        compat: Format,
    ) -> None:
        self._frame, self._length, self._dedup, self.cut_context = frame, length, options.dedup, CUT_CONTEXT
        self._cuts = cuts = Cuts(frame, small, length, options.scene_cuts, compat.finds_cadence)
        self._spaces_evenly, self._shifts = options.dedup and compat.finds_cadence, FrameCache[Fraction](512)
        threshold = options.dedup_threshold
        self._repeats = ExactRepeats(frame, length, cuts)
        if self._spaces_evenly and threshold is None:
            self._repeats = GrainyRepeats(frame, length, cuts)
        elif options.dedup:
            self._repeats = ThresholdRepeats(frame, length, cuts, threshold)

    def reach(self, has_holes: bool) -> tuple[int, int]:
        """The most frames from one picture to its neighbour, and how many frames beyond a picture its verdicts need."""
        pace = (LONGEST_REPEAT if self._dedup else 1) + _LONGEST_HOLE * has_holes
        context = max(self._repeats.context, (_LONGEST_HOLE + 1) * has_holes) + SPACING_REACH * self._spaces_evenly
        return pace, CUT_CONTEXT + context

    def shift(self, i: int) -> Fraction:
        """How far the moment that frame i shows lies from its place, in frames."""
        return self._shifts.get(self._find_shift, i) if self._spaces_evenly else Fraction(0)

    def cut_after(self, i: int) -> bool:
        """Whether a shot ends with frame i. The ends of the clip are not cuts."""
        return self._cuts.after(i)

    def repeats(self, i: int) -> bool:
        """Whether frame i shows the same picture as the one before."""
        return self._repeats.repeats(i)

    def missing(self, i: int) -> bool:
        """Whether frame i is made from its neighbours: a repeat that `dedup` drops, or a lost frame in a short hole."""
        return self._in_short_hole(i) if self._is_lost(i) else self._repeats.dropped(i)

    def shown(self, i: int) -> int:
        """The frame that brought the picture which frame i shows."""
        while self.missing(i):
            i -= 1
        return i

    def neighbour(self, i: int, step: int) -> int | None:
        """The next picture of the same shot in a direction, if there is one."""
        while 0 <= i + step < self._length and not self.cut_after(min(i, i + step)):
            i += step
            if not self.missing(i):
                return i
        return None

    def holds(self, i: int) -> bool:
        """Whether the picture stands still before or after frame i."""
        return any(self._repeats.continues(j) and not self.missing(j) for j in (i, i + 1))

    def _is_lost(self, i: int) -> bool:
        return 0 <= i < self._length and self._frame(i).missing

    def _in_short_hole(self, i: int) -> bool:
        first = last = i
        while last - first < _LONGEST_HOLE and self._is_lost(first - 1):
            first -= 1
        while last - first < _LONGEST_HOLE and self._is_lost(last + 1):
            last += 1
        return first > 0 and last - first < _LONGEST_HOLE and not any(map(self.cut_after, range(first - 1, i)))

    def _find_shift(self, i: int) -> Fraction:
        """From the pictures around frame i, as far as a cut, a hole or a hold."""
        if self.missing(i) or self.holds(i):
            return Fraction(0)
        places = [i]
        for step in (-1, 1):
            for j in range(i + step, i + step * (SPACING_REACH + 1), step):
                if not 0 <= j < self._length or self._is_lost(j) or self.cut_after(min(j, j - step)):
                    break
                if self.missing(j):
                    continue
                if self.repeats(j):
                    break
                places.append(j)
        return Fraction(round(even_shift(sorted(places), i) * _FINEST_SHIFT), _FINEST_SHIFT)
