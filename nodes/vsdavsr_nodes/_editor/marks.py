"""In and out points, and times as people read them."""

from bisect import bisect_left
from dataclasses import dataclass
from fractions import Fraction

from .._shot import Shot


def _source_time(shot: Shot, position: Fraction) -> Fraction:
    return shot.clock(position) * shot.speed


@dataclass(frozen=True)
class Marks:
    """In seconds of the footage, so that they mark the same pictures in nodes of any rate or constant speed."""

    start: Fraction | None = None
    end: Fraction | None = None

    def __bool__(self) -> bool:
        return self != Marks()

    def with_in(self, shot: Shot, index: int) -> "Marks":
        start = _source_time(shot, Fraction(index))
        return Marks(start, self.end if self.end is not None and self.end > start else None)

    def with_out(self, shot: Shot, index: int) -> "Marks":
        """The frame itself is inside."""
        end = _source_time(shot, Fraction(index + 1))
        return Marks(self.start if self.start is not None and self.start < end else None, end)

    def indices(self, shot: Shot) -> range:
        """Of the frames whose middles lie between the marks. There may be none."""
        frames = range(shot.clip.num_frames)

        def first_from(time: Fraction) -> int:
            return bisect_left(frames, time, key=lambda n: _source_time(shot, n + Fraction(1, 2)))

        return range(
            0 if self.start is None else first_from(self.start),
            len(frames) if self.end is None else first_from(self.end),
        )


def time_text(seconds: Fraction | float, decimals: int = 0) -> str:
    """As 1:05, 1:05.20 or 2:01:05."""
    whole, part = divmod(round(abs(seconds) * 10**decimals), 10**decimals)
    hours, minutes = divmod(whole // 60, 60)
    lead = f"{hours}:{minutes:02}" if hours else str(minutes)
    return f"{'-' * (seconds < 0)}{lead}:{whole % 60:02}" + f".{part:0{decimals}}" * bool(decimals)
