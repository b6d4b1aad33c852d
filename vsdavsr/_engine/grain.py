"""Measures the grain that restoring took out of a frame."""

import torch
from torch import Tensor

from .._model.contrast import luma_plane
from .._ops import fused, smooth

LEVELS = 9  # of brightness, evenly spaced from black to white
_PLAIN = 0.015  # the detail at which a pixel counts half: at an edge, sharpening and motion change the picture too
_FEW = 0.02  # a level with a smaller share of the pixels leans on the mean of all


@fused
def _terms(source: Tensor, restored: Tensor) -> Tensor:
    """For each level, the weight of each pixel; and then that times the square of what was removed."""
    detail, removed = restored - smooth(restored, 2), source - restored - (smooth(source, 2) - smooth(restored, 2))
    ratio, level = detail / _PLAIN, smooth(restored).clamp(0, 1) * (LEVELS - 1)
    weights = torch.cat([(1 - (level - k).abs()).clamp(0, 1) for k in range(LEVELS)], 1) / (
        1 + ratio * ratio * ratio * ratio
    )
    return torch.cat([weights, weights * (removed * removed)], 1)


def grain_sums(source: Tensor, restored: Tensor) -> Tensor:
    """[2 * LEVELS], from two pictures of one size. The sums of tiles add up."""
    return _terms(luma_plane(source), luma_plane(restored)).sum((0, 2, 3))


def grain_profile(sums: Tensor) -> Tensor:
    """[LEVELS]: the standard deviation at each brightness."""
    weights, squares = sums.split(LEVELS)
    return ((squares + _FEW * squares.sum()) / (weights + _FEW * weights.sum() + 1e-9)).sqrt()
