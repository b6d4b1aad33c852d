"""Plain resizing, with mirrored borders."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from .. import _ops as ops
from .._ops import Band


def cubic(x: np.ndarray) -> np.ndarray:
    """Keys' kernel with a = -0.5."""
    x = np.abs(x)
    return np.where(x <= 1, (1.5 * x - 2.5) * x * x + 1, np.where(x < 2, ((2.5 - 0.5 * x) * x - 4) * x + 2, 0))


def mirrored(index: np.ndarray, size: int) -> np.ndarray:
    index = index % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)


@lru_cache(maxsize=128)
def resizing(size: int, old: int, new: int, device: torch.device, shift: float = 0.0, lanczos: bool = True) -> Band:
    """One axis, by new / old. Down is antialiased bicubic, as in A. `shift` is in input samples."""
    centre = (np.arange(size // old * new)[:, None] + 0.5) * old / new - 0.5 + shift
    radius = 3 * max(1, -(-old // new))
    column = np.floor(centre).astype(int) + np.arange(-radius, radius + 2)
    x = (column - centre) * min(1, new / old)
    weight = np.sinc(x) * np.sinc(x / 3) * (np.abs(x) < 3) if lanczos and new > old else cubic(x)
    row = np.repeat(np.arange(len(centre)), column.shape[1])
    weight = (weight / weight.sum(1, keepdims=True)).ravel()
    return Band.of(row, mirrored(column, size).ravel(), weight, (len(centre), size), device)


def rescale(picture: Tensor, old: int, new: int) -> Tensor:
    """From `old` times the source's size to `new` times."""
    if old == new:
        return picture
    rows, columns = (resizing(size, old, new, picture.device) for size in picture.shape[2:])
    return ops.resample(picture, rows, columns)


@lru_cache(maxsize=64)
def _gaussian(size: int, deviation: float, device: torch.device) -> Band:
    steps = np.arange(-round(2.5 * deviation), round(2.5 * deviation) + 1)
    weight, row = np.exp(-0.5 * (steps / deviation) ** 2), np.repeat(np.arange(size), len(steps))
    column = mirrored(row + np.tile(steps, size), size)
    return Band.of(row, column, np.tile(weight / weight.sum(), size), (size, size), device)


def gaussian(picture: Tensor, deviation: float) -> Tensor:
    rows, columns = (_gaussian(size, deviation, picture.device) for size in picture.shape[2:])
    return ops.resample(picture, rows, columns)
