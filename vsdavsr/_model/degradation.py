"""The paper's Eq. 1, Y = (X ⊗ K)↓s + N, and the Fourier data transform that inverts it (Eq. 6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from .. import _ops as ops
from .._ops import Band
from .resampling import cubic, mirror_index


def _taps(scale: int, blur: float, phase: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """K along one axis, for source pixel `phase`: antialiased bicubic after a Gaussian lens."""
    index = np.arange(-2 * scale, 4 * scale)
    weight = cubic((index + 0.5) / scale - 0.5 - phase)
    if radius := math.ceil(3 * blur * scale):
        weight = np.convolve(weight, np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(blur * scale, 1e-3)) ** 2))
        index = np.arange(index[0] - radius, index[-1] + radius + 1)
    return index, weight / weight.sum()


def _band(size: int, scale: int, blur: float, density: int, device: torch.device) -> Band:
    """K at `density` places in each source pixel, with mirrored borders."""
    rows, columns, values = [], [], []
    for phase in range(density):
        index, weight = _taps(scale, blur, phase / density)
        pixel = np.repeat(np.arange(size), len(index))
        rows.append(pixel * density + phase)
        columns.append(mirror_index(pixel * scale + np.tile(index, size), size * scale))
        values.append(np.tile(weight, size))
    entries = np.concatenate(rows), np.concatenate(columns), np.concatenate(values)
    return Band.of(*entries, (size * density, size * scale), device)


@dataclass(frozen=True, eq=False)
class _Axis:
    down: Band  # S: [size, size * scale]
    dense: Band  # the same at every half pixel, or every pixel at scale 1
    gram: Band  # S Sᵀ: [size, size]
    eigenvalues: Tensor  # [size]: of S Sᵀ, by frequency


@lru_cache(maxsize=64)
def _axis(size: int, scale: int, blur: float, device: torch.device) -> _Axis:
    _, weight = _taps(scale, blur)
    # K Kᵀ, kept at every scale-th lag, is symmetric; with mirrored borders the DCT-II diagonalises it.
    lags = np.correlate(weight, weight, "full")[len(weight) - 1 :: scale]
    waves = np.cos(np.outer(np.arange(size) * np.pi / size, np.arange(len(lags))))
    with torch.inference_mode(False):
        eigenvalues = torch.from_numpy((2 * waves @ lags - lags[0]).clip(0).astype(np.float32)).to(device)
    steps = np.arange(1 - len(lags), len(lags))
    row = np.repeat(np.arange(size), len(steps))
    column = mirror_index(row + np.tile(steps, size), size)
    gram = Band.of(row, column, np.tile(lags[np.abs(steps)], size), (size, size), device)
    down, dense = (_band(size, scale, blur, density, device) for density in (1, min(scale, 2)))
    return _Axis(down, dense, gram, eigenvalues)


class Degradation:
    """The operator A for one source frame of `height` x `width` pixels.

    A takes the sharp frames inside the exposure, averages them with the weights `exposure`, blurs
    them (lens and sensor) and keeps every `scale`-th pixel. Exposures do not overlap, so each
    source frame is a problem of its own.
    """

    def __init__(self, height: int, width: int, scale: int, blur: float, device: torch.device) -> None:
        self.scale, self._blur = scale, blur
        self._rows, self._columns = _axis(height, scale, blur, device), _axis(width, scale, blur, device)

    def shrink(self, frame: Tensor, base: Tensor | None = None, gain: float = 1.0) -> Tensor:
        """base + gain * S frame, where S is the spatial part of A."""
        return ops.resample(frame, self._rows.down, self._columns.down, base, gain)

    def spread(self, small: Tensor, base: Tensor | None = None, gain: float = 1.0) -> Tensor:
        """base + gain * Sᵀ small."""
        return ops.resample(small, self._rows.down.transposed, self._columns.down.transposed, base, gain)

    def streak(self, frame: Tensor, flows: Tensor) -> Tensor:
        """A, for the frames that `flows` make of one anchor frame.

        Blur and a locally even motion commute, so we blur once, on a grid of half source pixels,
        and gather the exposure from that: far fewer samples than warping the anchor frame.
        """
        blurred = ops.resample(frame, self._rows.dense, self._columns.dense)
        return ops.blend([blurred], flows, even_weights(flows), stride=min(self.scale, 2))

    def forward(self, frames: Sequence[Tensor], exposure: Sequence[float]) -> Tensor:
        """A X."""
        total = None
        for frame, weight in zip(frames, exposure, strict=True):
            total = self.shrink(frame, total, weight)
        assert total is not None
        return total

    def solve(self, residual: Tensor, alpha: Tensor) -> Tensor:
        """FDT, Eq. 6: from Y - AX, the small picture whose `spread` takes each frame of an even exposure from X to Z.

        Z = X + Aᵀ (A Aᵀ + alpha)⁻¹ (Y - AX) minimises ‖Y - AZ‖² + alpha ‖Z - X‖². Unlike the paper's form, it
        transforms only the small residual, and never divides by alpha. `alpha` [n] is in units of the largest
        eigenvalue of A Aᵀ, which is 1 / (frames * scale²); so the number of frames drops out.
        """
        return ops.solve(residual, self._rows.eigenvalues, self._columns.eigenvalues, alpha / self.scale**2)

    def seen(self, small: Tensor) -> Tensor:
        """S Sᵀ small: what the camera sees of its `spread`. Without lens blur that is near enough to a constant."""
        return ops.resample(small, self._rows.gram, self._columns.gram) if self._blur else small / self.scale**2


def even_weights(flows: Tensor) -> Tensor:
    n, channels, height, width = flows.shape
    return flows.new_full((1, 1, 1, width), 2 / channels).expand(n, channels // 2, height, width)


def blur_floor(blur: float) -> float:
    """What lens blur adds to alpha, since undoing it magnifies any error in the paths."""
    return 0.02 * min(blur, 1.0)
