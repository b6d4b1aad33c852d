"""Between a frame's own samples and the model's RGBA.

Nothing is clamped on the way in, and the way out is the exact inverse. So colours survive even
under a wrong matrix, and a tile goes straight to the output's format, with no float frame between.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import cv2
import numpy as np
import torch
from torch import Tensor

from .. import _ops as ops
from .._model.resampling import resizing
from .._ops import Band
from .frames import Encoding, Frame, Region

# Kr and Kb by H.273 code. Matrices that are not of this form take the nearest one's place.
_WEIGHTS = {4: (0.3, 0.11), 5: (0.299, 0.114), 6: (0.299, 0.114), 7: (0.212, 0.087)}
_WEIGHTS |= dict.fromkeys((9, 10, 14), (0.2627, 0.0593))
_YCGCO = 8
_KNEE = 0.25
_LINEAR_GAIN = 32.0
_HALF_MAX = 65504.0


@lru_cache(maxsize=32)
def _affine(encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """samples = matrix @ rgb + zero."""
    red, blue = _WEIGHTS.get(encoding.matrix, (0.2126, 0.0722))
    luma = np.array([red, 1 - red - blue, blue])
    if encoding.family != "yuv":
        matrix = np.eye(3) if encoding.family == "rgb" else luma[None]
    elif encoding.matrix == _YCGCO:
        matrix = np.array([[0.25, 0.5, 0.25], [-0.25, 0.5, -0.25], [0.5, 0, -0.5]])
    else:
        matrix = np.stack([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])
    if not encoding.bits:
        return matrix, np.zeros(len(matrix))
    chroma, unit = (np.arange(len(matrix)) > 0) & (encoding.family == "yuv"), 2.0 ** (encoding.bits - 8)
    if encoding.full_range:
        return matrix * (2.0**encoding.bits - 1), chroma * 128 * unit
    return matrix * np.where(chroma, 224, 219)[:, None] * unit, np.where(chroma, 128, 16) * unit


def _siting(encoding: Encoding) -> tuple[float, float]:
    """How far chroma lies from the centre of its luma samples, down and across, in luma samples."""
    down, across = ((size - 1) / 2 for size in encoding.subsampling)
    return (0, -down, down)[encoding.chroma_location // 2], -across * (encoding.chroma_location % 2 == 0)


def compress(x: Tensor, linear: bool) -> Tensor:
    """Brings highlights into the range that the model knows, on a curve that can be undone."""
    size = x.abs()
    if linear:
        return torch.copysign((size * _LINEAR_GAIN).log1p() / math.log1p(_LINEAR_GAIN), x)
    return torch.where(size > 1, torch.copysign(1 + _KNEE * ((size - 1).clamp(min=0) / _KNEE).log1p(), x), x)


def expand(x: Tensor, linear: bool) -> Tensor:
    size = x.abs()
    if linear:
        return torch.copysign((size * math.log1p(_LINEAR_GAIN)).clamp(max=80).expm1() / _LINEAR_GAIN, x)
    return torch.where(size > 1, torch.copysign(1 + _KNEE * ((size - 1) / _KNEE).clamp(max=80).expm1(), x), x)


def _finite(plane: np.ndarray) -> np.ndarray:
    """As float, with each NaN or infinity replaced by the mean of its sound neighbours."""
    values = plane.astype(np.float32)
    if plane.dtype.kind != "f" or (sound := np.isfinite(values)).all():
        return values
    filled = cv2.blur(np.where(sound, values, 0), (3, 3)) / np.maximum(cv2.blur(sound.astype(np.float32), (3, 3)), 1e-3)
    return np.where(sound, values, filled)


def to_rgba(frame: Frame) -> Tensor:
    """[1, 4, h, w] in planes, on the CPU."""
    encoding = frame.encoding
    matrix, zero = _affine(encoding)
    planes = [torch.from_numpy(_finite(plane)) - float(level) for plane, level in zip(frame.planes, zero, strict=True)]
    height, width = planes[0].shape
    if encoding.subsampling != (1, 1):
        axes = zip(planes[1].shape, encoding.subsampling, _siting(encoding), strict=True)
        vertical, horizontal = [
            resizing(size, 1, step, planes[0].device, -shift / step, lanczos=False) for size, step, shift in axes
        ]
        chroma = torch.stack(planes[1:] * 2, -1).unsqueeze(0).permute(0, 3, 1, 2)
        planes[1:] = [plane.contiguous() for plane in ops.resample(chroma, vertical, horizontal)[0, :2]]
    inverse = np.linalg.inv(matrix) if len(planes) == 3 else np.full((3, 1), 1 / matrix.sum())
    rgba = torch.zeros(1, 4, height, width)
    for channel, row in zip(rgba[0], inverse, strict=False):
        for plane, weight in zip(planes, row, strict=True):
            if abs(weight) > 1e-12:
                channel += plane * float(weight)
    if not encoding.bits or encoding.linear:
        rgba = compress(rgba, encoding.linear)
    if frame.alpha is not None:
        rgba[0, 3] = torch.from_numpy(_finite(frame.alpha)) / (2**frame.alpha_bits - 1 or 1)
    return rgba


def blank_like(frame: Frame, height: int, width: int) -> Frame:
    down, across = frame.encoding.subsampling
    shapes = [(height, width), *[(height // down, width // across)] * 2]
    planes = tuple(np.empty(shape, plane.dtype) for plane, shape in zip(frame.planes, shapes, strict=False))
    return replace(frame, planes=planes, alpha=None if frame.alpha is None else np.empty(shapes[0], frame.alpha.dtype))


def _samples(picture: Tensor, terms: list[float], bits: int, like: np.ndarray, bands: Sequence[Band] = ()) -> Tensor:
    low, high = (0.0, 2.0**bits - 1) if bits else (-_HALF_MAX, _HALF_MAX) if like.itemsize == 2 else (-3e38, 3e38)
    return ops.project(picture, terms, low, high, torch.from_numpy(like).dtype, bands).squeeze((0, 1))


def is_affine(frame: Frame) -> bool:
    """Whether no curve or clamp lies between RGBA and this frame's samples, so that resizing can come last."""
    return bool(frame.encoding.bits) and not frame.encoding.linear and frame.alpha is None


def from_rgba(picture: Tensor, region: Region, tile: Region, scale: int, out: Frame) -> None:
    """Writes `tile` of an output frame from the picture of a region around it, which if `is_affine` may be smaller."""
    encoding, part, own_scale = out.encoding, tile.within(region), picture.shape[2] // region.height
    if out.alpha is not None:
        # Stretched by a hair, so that opaque stays exactly opaque.
        alpha = (part.crop(picture, scale) * 1.00002 - 0.00001).clamp(0, 1)
        samples = _samples(alpha, [0, 0, 0, 2**out.alpha_bits - 1 or 1, 0], out.alpha_bits, out.alpha)
        torch.from_numpy(out.alpha[tile.slices(scale)]).copy_(samples)
    if not encoding.bits or encoding.linear:
        picture = expand(picture, encoding.linear)
    for index, (plane, row, zero) in enumerate(zip(out.planes, *_affine(encoding), strict=True)):
        steps, shifts = (encoding.subsampling, _siting(encoding)) if index else ((1, 1), (0.0, 0.0))
        bands = [
            resizing(size, own_scale * step, scale, picture.device, shift * own_scale / scale)
            for size, step, shift in zip(picture.shape[2:], steps, shifts, strict=True)
            if steps != (1, 1) or own_scale != scale
        ]
        samples = _samples(picture, [*row.tolist(), 0, float(zero)], encoding.bits, plane, bands)
        density = [Fraction(scale, step) for step in steps]
        torch.from_numpy(plane[tile.slices(*density)]).copy_(samples[part.slices(*density)])
