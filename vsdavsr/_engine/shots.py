"""Finds cuts and repeated frames. Every verdict rests on a few frames around it, and on nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from torch import Tensor

from .._model.dis import luma, optical_flow
from .colour import finite, to_rgba
from .frames import Frame
from .memo import Nearby

LONGEST_REPEAT = 3  # a drawing that stays longer is a hold
CUT_CONTEXT = 2  # how many frames beyond a pair its verdict looks at
_THUMBNAIL = 96  # pixels across, at 16:9
# Errors are mean differences of RGB from 0 to 1.
_STILL = 0.004  # one code value: below this, two frames are the same picture
_SLIGHT, _SLIGHT_SHARE = 0.015, 0.2  # a change below this, or this share of that between unrelated pictures, is no cut
_TEXTURED = 0.02  # the least standard deviation at which a correlation means something
# Correlations: below the first two pictures are unrelated, below the next unlike, and so on up.
_UNRELATED, _UNLIKE, _ALIKE, _SAME = 0.4, 0.6, 0.8, 0.85
# A cut is this many times the changes around it, if the pictures are not alike and if they are; plus a little.
_STANDS_OUT, _STANDS_OUT_ALIKE, _NOISE = 1.7, 3.0, 0.005
_GLARING, _CALM_SHARE = (
    0.15,
    0.4,
)  # beside another cut: the least error, and the most that the calmer side may have of it
_LASTING = (0.6, 1.5)  # and how near that error those that skip a frame must be, which a flash's are not
_REPEAT_NOISE, _REPEAT_SHARE = (
    4,
    0.3,
)  # a repeat changes by at most this many code values, and this share of those around


@dataclass(frozen=True)
class _Difference:
    error: float  # what is left after following the motion
    unrelated: float  # what two pictures like these differ by when nothing matches
    likeness: float  # their correlation, which a fade or a flash keeps
    textured: bool = False  # whether both have enough contrast for `likeness` to mean something


def _shrunk(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    height, width = planes[0].shape
    shrink = min(1.0, _THUMBNAIL / (height * width * 16 / 9) ** 0.5)
    size = max(1, round(width * shrink)), max(1, round(height * shrink))
    return [cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in planes]


def thumbnail(frame: Frame) -> np.ndarray:
    """RGB [h, w, 3]. It is made of the frame's own samples, so the device has no part in it."""
    planes = _shrunk([finite(plane).astype(np.float32, copy=False) for plane in frame.planes])
    small = Frame(tuple(planes), replace(frame.encoding, subsampling=(1, 1)))
    return np.ascontiguousarray(to_rgba(small)[0, :3].permute(1, 2, 0).numpy())


def thumbnail_of_picture(picture: Tensor) -> np.ndarray:
    return np.dstack(_shrunk(list(picture[0, :3].contiguous().numpy())))


def _compare(first: np.ndarray, second: np.ndarray) -> _Difference:
    error = float(np.abs(first - second).mean())
    if error < _STILL:
        return _Difference(error, 1.0, 1.0)
    flow = optical_flow(luma(first), luma(second), "coarse")
    y, x = np.indices(first.shape[:2], np.float32)
    warped = cv2.remap(second, x + flow[0], y + flow[1], cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    scrambled = np.roll(second, (second.shape[0] // 3, second.shape[1] // 3), (0, 1))
    a, b = (picture - picture.mean((0, 1)) for picture in (first, warped))
    likeness = float((a * b).mean() / (a.std() * b.std() + 1e-5))
    error = min(error, float(np.abs(first - warped).mean()))
    return _Difference(
        error, float(np.abs(first - scrambled).mean()), likeness, bool(min(a.std(), b.std()) > _TEXTURED)
    )


class Shots:
    def __init__(
        self, frame: Callable[[int], Frame], small: Callable[[int], np.ndarray], length: int, cuts: str, dedup: bool
    ) -> None:
        self._frame, self._small, self._length, self._mode, self._dedup = frame, small, length, cuts, dedup
        self._differences, self._changes = Nearby[_Difference](512), Nearby[float](512)
        self._cuts = Nearby[bool](512)

    def cut_after(self, i: int) -> bool:
        """Whether a shot ends with frame i. The ends of the clip are not cuts."""
        return self._mode != "off" and 0 <= i < self._length - 1 and self._cuts.get(self._is_cut, i)

    def repeats(self, i: int) -> bool:
        """Whether frame i shows the same picture as the one before."""
        if not 0 < i < self._length:
            return False
        change = self._change(i)
        if change == 0 or not self._dedup or change > _REPEAT_NOISE:
            return change == 0
        # An encoder blurs a repeat a little. A slow pan changes as little, but does so on every frame.
        return change < _REPEAT_SHARE * max(
            (self._change(j) for j in range(i - 2, i + 3) if 0 < j < self._length), default=0
        )

    def missing(self, i: int) -> bool:
        """Whether frame i is a repeat that `dedup` replaces."""
        if not self._dedup or not self._continues(i):
            return False
        first = last = i
        while last - first < LONGEST_REPEAT and self._continues(first):
            first -= 1
        while last - first < LONGEST_REPEAT and self._continues(last + 1):
            last += 1
        return last - first < LONGEST_REPEAT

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
        return any(self._continues(j) and not self.missing(j) for j in (i, i + 1))

    def _continues(self, i: int) -> bool:
        return self.repeats(i) and not self.cut_after(i - 1)

    def _change(self, i: int) -> float:
        return self._changes.get(self._measure_change, i)

    def _measure_change(self, i: int) -> float:
        """The largest mean difference of any 8x8 block, in 8-bit code values."""
        before, now = self._frame(i - 1), self._frame(i)
        pairs = list(zip(before.planes, now.planes, strict=True))
        if all(np.array_equal(a, b, equal_nan=a.dtype.kind == "f") for a, b in pairs):
            return 0.0
        if not self._dedup:
            return np.inf
        differences = (np.nan_to_num(np.abs(a.astype(np.float32) - b), posinf=1.0) for a, b in pairs)
        return max(float(cv2.blur(d, (8, 8)).max()) for d in differences) * 255 / (2**now.encoding.bits - 1 or 1)

    def _difference(self, i: int, j: int) -> _Difference:
        if i < 0 or j >= self._length:
            return _Difference(0.0, 1.0, 0.0)
        return self._differences.get(lambda i, j: _compare(self._small(i), self._small(j)), i, j)

    def _is_cut(self, i: int) -> bool:
        if self._frame(i).cut_after or self._frame(i + 1).cut_before:
            return True
        if self._mode != "auto":
            return False
        here = self._difference(i, i + 1)
        if here.error < _SLIGHT or here.error < _SLIGHT_SHARE * here.unrelated:
            return False
        # A cut stands out from the changes around it. A pan, a fade or a flash does not.
        around = []
        for step in (-1, 1):
            errors = [self._difference(i + k * step, i + k * step + 1).error for k in range(1, CUT_CONTEXT + 1)]
            around.append(errors[0] if errors[0] > _STILL or here.likeness < _UNLIKE else max(errors))
        if here.error > (_STANDS_OUT if here.likeness < _ALIKE else _STANDS_OUT_ALIKE) * max(around) + _NOISE:
            return True
        # In flickering light every change is large, but only a cut changes what the picture shows.
        sides = self._difference(i - 1, i), self._difference(i + 1, i + 2)
        if here.textured and here.likeness < _UNLIKE and min(side.likeness for side in sides) > _SAME:
            return True
        # Beside another cut nothing stands out, so the pictures must be plainly unrelated, and stay so.
        skips = [self._difference(j, j + 2) for j in (i - 1, i) if j >= 0 and j + 2 < self._length]
        return (
            here.error > _GLARING
            and here.likeness < _UNRELATED
            and min(around) < _CALM_SHARE * here.error
            and all(_LASTING[0] < skip.error / here.error < _LASTING[1] for skip in skips)
        )
