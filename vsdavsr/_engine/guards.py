"""Last touches to a picture, which keep black bars black and highlights from ringing."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .colour import rgb_range
from .frames import Frame, Region

_BAR_NOISE = 3.5  # in 8-bit code values
_NO_LIMIT = 1e3
_HIGHLIGHT = 1.17  # 1.25 before the curve of colour.py: above what video overshoots to


def has_highlights(frame: Frame) -> bool:
    """Whether `limit_rings` may have anything to do."""
    return frame.encoding.linear or (not frame.encoding.bits and rgb_range(frame) >= _HIGHLIGHT)


def _dilate(x: Tensor, radius: int) -> Tensor:
    """The greatest value within a square, by steps that double."""
    for dim in (2, 3):
        done, size = 0, x.shape[dim]
        while (step := min(done + 1, radius - done, size - 1)) > 0:
            before, after, x = x.narrow(dim, 0, size - step), x.narrow(dim, step, size - step), x.clone()
            x.narrow(dim, step, size - step).clamp_(min=before)
            x.narrow(dim, 0, size - step).clamp_(min=after)
            done += step
    return x


def limit_rings(picture: Tensor, sources: Sequence[Tensor], radius: int, linear: bool) -> Tensor:
    """Keeps a picture within the range of the source pixels around it, near highlights and values as far below zero.

    A tenth of a highlight's height is darker than black, and its overshoot grows exponentially.
    Scene-linear footage has the guard everywhere.
    """
    colours = [source.narrow(1, 0, 3) for source in sources]
    low = -_dilate(-reduce(torch.minimum, colours), radius)
    high = _dilate(reduce(torch.maximum, colours), radius)
    slack = 0 if linear else _NO_LIMIT * (high.maximum(-low).amax(1, keepdim=True) < _HIGHLIGHT)

    def bound(values: Tensor, alpha: float) -> Tensor:
        return F.interpolate(F.pad(values, (0, 0, 0, 0, 0, 1), value=alpha), picture.shape[2:])

    return picture.clamp(bound(low - slack, 0), bound(high + slack, 1))


def bars(frame: Frame) -> tuple[int, ...]:
    """How many lines of even black lie outside the picture: at the top, bottom, left and right."""
    # Luma alone, since subsampled chroma spills over the edge.
    planes = frame.planes if frame.encoding.family == "rgb" else frame.planes[:1]
    code = (2**frame.encoding.bits - 1 or 1) / 255

    def depth(views: list[np.ndarray]) -> int:
        black = float(views[0][0, 0])

        def deviation(i: int) -> np.ndarray:
            return np.abs(np.array([view[i] for view in views], np.float32) - black) / code

        uneven = next((i for i in range(len(views[0]) - 1) if not deviation(i).max() <= _BAR_NOISE), 0)
        return uneven if abs(black) < 26 * code and uneven and deviation(uneven + 1).mean() > 2 * _BAR_NOISE else 0

    return tuple(
        depth([(plane.T if turned else plane)[::step] for plane in planes])
        for turned in (False, True)
        for step in (1, -1)
    )


def keep_bars(picture: Tensor, depths: Sequence[int], source: Tensor, region: Region) -> Tensor:
    """Motion beside a bar would drag the picture into it. So, but for its innermost line, a bar is painted again."""
    if max(depths) < 2:
        return picture
    (height, width), scale = source.shape[2:], picture.shape[2] // region.height
    top, bottom, left, right = (max(depth - 1, 0) for depth in depths)
    strips = (
        Region(0, 0, top, width),
        Region(height - bottom, 0, bottom, width),
        Region(0, 0, height, left),
        Region(0, width - right, height, right),
    )
    picture = picture.clone()
    for strip, corner in zip(strips, (0, -1, 0, -1), strict=True):
        if part := strip.overlap(region):
            part.within(region).crop(picture, scale).narrow(1, 0, 3).copy_(
                source[:, :3, corner, corner].view(1, 3, 1, 1)
            )
    return picture
