"""Moves each pixel of a frame forward along its path. Where two land on one place, the nearer thing wins."""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from .._ops import fused, sample, smooth, squash
from .layers import length

_DEPTHS = 64  # that are told apart
_SURROUNDINGS = 32  # pixels: the side of the area whose mean motion is taken for the background's
_NOISE = 0.04  # a mismatch of RGB below this, beside a share of the contrast, counts as none
_GAINED = 2.0  # and so does this multiple of the mismatch that a flow saves, beside the background's


@fused
def _mismatch(here: Tensor, there: Tensor, gain: Tensor, flow: Tensor, background: Tensor) -> Tensor:
    """A small thing matches roughly at best, and a still background exactly. It must win all the same."""
    own, other = (length(sample(there.narrow(1, 0, 3), x) - here.narrow(1, 0, 3)) for x in (flow, background))
    return own / (_NOISE + 2 / gain + _GAINED * (other - own).clamp(0, 3))


@fused
def _nearness(mismatch: Tensor, flow: Tensor, background: Tensor) -> Tensor:
    error = smooth(mismatch)
    return (0.4 + 0.6 * squash(length(flow - background) / 4)) / (1 + error * error)


@torch.no_grad()
def nearness(here: Tensor, there: Tensor, gain: Tensor, flow: Tensor) -> Tensor:
    """Map [n, 1, h, w], 0 to 1. What gets hidden has no match, and what moves unlike its surroundings is in front."""
    means = F.avg_pool2d(flow, _SURROUNDINGS, ceil_mode=True)
    background = F.interpolate(means, flow.shape[2:], mode="bilinear")
    return _nearness(_mismatch(here, there, gain, flow, background), flow, background)


class _Grid(NamedTuple):
    """In a frame with a border of 1, and of one more at the far sides for all that lands outside."""

    places: Tensor  # [2, h, w]: x and y of each pixel
    limits: Tensor  # [2, 1, 1]: the greatest x and y
    numbers: Tensor  # [h * w]: of the pixels
    empty: Tensor  # [(h + 2) * (w + 2)]


@lru_cache(maxsize=8)
@torch.inference_mode(False)
def _grid(height: int, width: int, device: torch.device) -> _Grid:
    x, y = (torch.arange(1, side + 1, device=device, dtype=torch.float32) for side in (width, height))
    numbers = torch.arange(height * width, device=device)
    places, limits = torch.stack(torch.meshgrid(x, y, indexing="xy")), torch.stack([x[-1:], y[-1:]]).view(2, 1, 1) + 1
    return _Grid(places, limits, numbers, numbers.new_zeros((height + 2) * (width + 2)))


def splat(values: Tensor, path: Tensor, near: Tensor) -> Tensor:
    """`values` [n, c, h, w] where `path` takes them, and one channel more: 1 where anything arrived, and else 0.

    A pixel covers the four places around where it lands, which leaves no cracks in a thing that grows.
    """
    n, channels, height, width = values.shape
    count, grid = height * width, _grid(height, width, values.device)
    with torch.no_grad():
        places = (path + grid.places).floor().clamp(grid.limits.new_full((1,), -1), grid.limits)
        column, row = (places.long() % (grid.limits.long() + 1)).unbind(1)
        # The greatest rank wins, and tells whose it was. So no order of threads can change the result.
        ranks = grid.numbers.add((near.flatten(1) * _DEPTHS + 1).long(), alpha=count)
        best = grid.empty.expand(n, -1).scatter_reduce(1, column.add(row, alpha=width + 2).flatten(1), ranks, "amax")
        best = best.view(n, height + 2, -1)
        best = best.narrow(1, 0, height).maximum(best.narrow(1, 1, height))
        best = best.narrow(2, 0, width).maximum(best.narrow(2, 1, width)).reshape(n, 1, count)
    found = values.flatten(2).gather(2, (best % count).expand(-1, channels, -1))
    return torch.cat([found, best > 0], 1).view(n, -1, height, width)
