"""Plain resizing, with mirrored borders."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from .. import _ops as ops
from .._ops import Band

_STRIDE = 4


def cubic(x: np.ndarray) -> np.ndarray:
    """Keys' kernel with a = -0.5."""
    x = np.abs(x)
    return np.where(x <= 1, (1.5 * x - 2.5) * x * x + 1, np.where(x < 2, ((2.5 - 0.5 * x) * x - 4) * x + 2, 0))


def mirror_index(index: np.ndarray, size: int) -> np.ndarray:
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
    return Band.of(row, mirror_index(column, size).ravel(), weight, (len(centre), size), device)


def rescale(picture: Tensor, old: int, new: int) -> Tensor:
    """From `old` times the source's size to `new` times."""
    if old == new:
        return picture
    rows, columns = (resizing(size, old, new, picture.device) for size in picture.shape[2:])
    return ops.resample(picture, rows, columns)


def resize(picture: Tensor, size: Sequence[int]) -> Tensor:
    """To any height and width."""
    if list(picture.shape[2:]) == list(size):
        return picture
    rows, columns = (resizing(old, old, new, picture.device) for old, new in zip(picture.shape[2:], size, strict=True))
    return ops.resample(picture, rows, columns)


def _bell(centres: np.ndarray, size: int, deviation: float, device: torch.device) -> Band:
    """A Gaussian mean around each centre, of a line of `size` samples."""
    radius = round(2.5 * deviation)
    column = centres.round().astype(int)[:, None] + np.arange(-radius, radius + 1)
    weight = np.exp(-0.5 * ((column - centres[:, None]) / deviation) ** 2)
    row, weight = np.repeat(np.arange(len(centres)), column.shape[1]), weight / weight.sum(1, keepdims=True)
    return Band.of(row, mirror_index(column, size).ravel(), weight.ravel(), (len(centres), size), device)


@lru_cache(maxsize=64)
def _gaussian(size: int, deviation: float, device: torch.device) -> list[Band]:
    """A wide one goes by way of a smaller picture, which takes a quarter of the work."""
    if deviation < _STRIDE:
        return [_bell(np.arange(size), size, deviation, device)]
    count, back = -(-size // _STRIDE), 0.7  # in samples of the smaller picture: the least that hides their grid
    centres, rest = (np.arange(count) + 0.5) * _STRIDE - 0.5, math.sqrt(deviation**2 - (back * _STRIDE) ** 2)
    return [_bell(centres, size, rest, device), _bell((np.arange(size) + 0.5) / _STRIDE - 0.5, count, back, device)]


def gaussian(picture: Tensor, deviation: float) -> Tensor:
    for rows, columns in zip(*(_gaussian(size, deviation, picture.device) for size in picture.shape[2:]), strict=True):
        picture = ops.resample(picture, rows, columns)
    return picture
