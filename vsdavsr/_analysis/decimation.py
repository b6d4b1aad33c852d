"""Gives each frame of the film one of the pictures that were found among the fields."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from statistics import median

from .cadence import Picture

_REPEAT_SHARE = 0.05  # of the usual change: below it, a picture is the one before it again


def assign_pictures(pictures: Sequence[Picture], times: Sequence[Fraction], pace: Fraction, ends: bool) -> list[int]:
    """The index of a picture for each of the times, which are `pace` fields apart. `ends` says that the clip does.

    The first and the last get the nearest, so that stretches which are planned apart join up. Between them each
    picture of film is shown once, but for what breaks in the cadence have gained or lost.
    """
    nearest = [min(range(len(pictures)), key=lambda i: abs(pictures[i].time - time)) for time in times]
    stretches = [0, *itertools.accumulate(a.pace != b.pace for a, b in itertools.pairwise(pictures))]
    chosen: list[int] = []
    for _, group in itertools.groupby(nearest, stretches.__getitem__):
        run = list(group)
        if pictures[run[0]].pace == pace:
            run = _spread(pictures, run[0], run[-1], len(run), ends and len(chosen) + len(run) == len(times))
        chosen += run
    return chosen


def _spread(pictures: Sequence[Picture], first: int, last: int, count: int, ends: bool) -> list[int]:
    """So many of the pictures from first to last. One is dropped or repeated where that shows least."""
    shown = list(range(first, last + 1))
    usual = median(pictures[i].change for i in shown)

    def harm_of_dropping(i: int) -> tuple[bool, bool, bool, float]:
        picture = pictures[i]
        return picture.change > _REPEAT_SHARE * usual, picture.count > 1, i != shown[-1], -picture.change

    while len(shown) > count:
        shown.remove(min((shown[1:] if ends else shown[1:-1]) or shown[1:], key=harm_of_dropping))
    if len(shown) < count:
        # The largest change is a cut, or the jump that lost fields left.
        held = max(shown[:-1], key=lambda i: pictures[i + 1].change, default=last)
        if ends and (held == last or pictures[held + 1].change < 1.5 * usual):
            held = last
        shown = sorted(shown + [held] * (count - len(shown)))
    return shown
