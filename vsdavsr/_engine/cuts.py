"""Finds cuts. Every verdict rests on a few frames around it, and on nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from torch import Tensor

from .._analysis.flow import luma, optical_flow, warp
from .cache import FrameCache
from .colour import finite, to_rgba
from .frames import Frame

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
# Beside another cut: the least error, and the most that the calmer side may have of it.
_GLARING, _CALM_SHARE = 0.15, 0.4
_LASTING = (0.6, 1.5)  # and how near that error those that skip a frame must be, which a flash's are not
# Correlations of fine detail: below the first two pictures share nothing, and above the second they show one scene.
_NO_SHARED_DETAIL, _SHARED_DETAIL = 0.25, 0.65
_MONTAGE, _MONTAGE_SHARE = 0.08, 0.55  # the least error of pictures that share nothing, and its share of `unrelated`
_RELIT = 1.15  # a ratio of brightness that is a change of light


@dataclass(frozen=True)
class _Difference:
    error: float  # what is left after following the motion
    unrelated: float  # what two pictures like these differ by when nothing matches
    likeness: float  # their correlation, which a fade or a flash keeps
    textured: bool = False  # whether both have enough contrast for `likeness` to mean something


def _shrink(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    height, width = planes[0].shape
    shrink = min(1.0, _THUMBNAIL / (height * width * 16 / 9) ** 0.5)
    size = max(1, round(width * shrink)), max(1, round(height * shrink))
    return [cv2.resize(plane, size, interpolation=cv2.INTER_AREA) for plane in planes]


def thumbnail(frame: Frame) -> np.ndarray:
    """RGB [h, w, 3]. It is made of the frame's own samples, so the device has no part in it."""
    planes = _shrink([finite(plane).astype(np.float32, copy=False) for plane in frame.planes])
    small = Frame(tuple(planes), replace(frame.encoding, subsampling=(1, 1)))
    return np.ascontiguousarray(to_rgba(small)[0, :3].permute(1, 2, 0).numpy())


def thumbnail_of_picture(picture: Tensor) -> np.ndarray:
    return np.dstack(_shrink(list(picture[0, :3].contiguous().numpy())))


def _compare(first: np.ndarray, second: np.ndarray) -> _Difference:
    error = float(np.abs(first - second).mean())
    if error < _STILL:
        return _Difference(error, 1.0, 1.0)
    warped = warp(second, optical_flow(luma(first), luma(second), "coarse"))
    scrambled = np.roll(second, (second.shape[0] // 3, second.shape[1] // 3), (0, 1))
    a, b = (picture - picture.mean((0, 1)) for picture in (first, warped))
    likeness = float((a * b).mean() / (a.std() * b.std() + 1e-5))
    error = min(error, float(np.abs(first - warped).mean()))
    return _Difference(
        error, float(np.abs(first - scrambled).mean()), likeness, bool(min(a.std(), b.std()) > _TEXTURED)
    )


def _shared_detail(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of fine detail along the motion. Flow can make unrelated pictures alike, but not in detail."""
    here, there = ((plane - plane.mean()) / (6 * plane.std() + _TEXTURED) for plane in (luma(first), luma(second)))
    there = warp(there, optical_flow(here, there, "coarse"))
    a, b = (plane - cv2.GaussianBlur(plane, (0, 0), 1.5) for plane in (here, there))
    return float((a * b).mean() / (a.std() * b.std() + 1e-9))


class Cuts:
    def __init__(
        self, frame: Callable[[int], Frame], small: Callable[[int], np.ndarray], length: int, mode: str, by_detail: bool
    ) -> None:
        """`by_detail` also finds runs of one-frame shots, and sees through lightning."""
        self._frame, self._small, self._length, self._mode, self._by_detail = frame, small, length, mode, by_detail
        self._differences, self._cuts = FrameCache[_Difference](512), FrameCache[bool](512)

    def after(self, i: int) -> bool:
        return self._mode != "off" and 0 <= i < self._length - 1 and self._cuts.get(self._is_cut, i)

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
        # Over lost frames the motion is larger than around them, so only the pictures themselves can tell.
        after_hole = self._frame(i).missing
        if here.textured and (self._by_detail or after_hole):
            pair = self._small(i), self._small(i + 1)
            detail, (dim, bright) = _shared_detail(*pair), sorted(float(picture.mean()) for picture in pair)
            if detail < _NO_SHARED_DETAIL and here.error > max(_MONTAGE, _MONTAGE_SHARE * here.unrelated):
                return True
            if detail > (_NO_SHARED_DETAIL if after_hole else _SHARED_DETAIL) and (after_hole or bright > _RELIT * dim):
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
