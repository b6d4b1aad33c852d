"""How long a job still takes, and how to say so."""

import math
import time
from collections.abc import Callable

_UNITS = ((86400, "days"), (3600, "hours"), (60, "minutes"))
# In source frames. The filter works so far ahead of what it gives, and with tiles it does a window all at once.
_LEAD, _FARTHEST_LEAD = 3.5, 16
_EXPECTED_SHARE = 0.04  # of the job


def describe_duration(seconds: float) -> str:
    """No more exactly than an estimate deserves."""
    for unit, name in _UNITS:
        if (count := seconds / unit) >= 2:
            return f"about {float(f'{count:.2g}') if count >= 5 else round(2 * count) / 2:g} {name}"
    return "under a minute" if seconds < 45 else "a minute or two"


class TimeLeft:
    """The first frame takes as long as several and the last few take little, so a plain mean would be far out."""

    def __init__(
        self,
        frames: int,
        expected: float | None = None,
        pace: float = 1,
        cycle: int = 1,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`pace` is frames for each source frame, and the work repeats itself every `cycle` source frames."""
        self._frames, self._expected, self._pace, self._cycle = frames, expected, pace, math.ceil(pace * cycle)
        self._clock, self._start, self._done = clock, clock(), 0
        self._first = self._last = (0, 0.0)  # frames and seconds: after the first step, and after the last whole cycle

    def advance(self, count: int) -> None:
        self._done += count
        now = self._done, self._clock() - self._start
        if not self._first[0]:
            self._first = self._last = now
        elif self._done >= self._last[0] + self._cycle:
            self._last = now

    @property
    def seconds(self) -> float | None:
        """None while nothing is known."""
        if self._done >= self._frames:
            return 0
        (first, warm_up), (last, elapsed) = self._first, self._last
        if last == first:
            return self._expected and self._expected * (1 - self._done / self._frames)
        each, left = (elapsed - warm_up) / (last - first), self._frames - self._done
        # Workers report whole parts, with no lead.
        lead, farthest = (0, 0) if first > 1 else (_LEAD * self._pace, _FARTHEST_LEAD * self._pace)
        if each:
            lead = min(lead, max(warm_up / each - first, 0))
        least = elapsed / (last + farthest) * (left - farthest)
        seen = max(each * max(left - lead, left / 4), least)
        if not self._expected:
            return seen
        # The expected time comes from the middle of the footage, so it counts as a few more frames of evidence.
        worth = min(self._frames * _EXPECTED_SHARE, _FARTHEST_LEAD * self._pace)
        weight = worth / (worth + last)
        return float(seen ** (1 - weight) * (self._expected * left / self._frames) ** weight)
