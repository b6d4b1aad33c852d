"""Between a frame's own samples and the model's RGBA.

Nothing is clamped on the way in, and the way out is the exact inverse. So colours survive even
under a wrong matrix, and a tile goes straight to the output's format, with no float frame between.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import cv2
import numpy as np
import torch
from torch import Tensor

from .. import _ops as ops
from .._model.resampling import resizing
from .._ops import Band, Recorder, fused, to_features, to_planes
from .frames import Encoding, Frame, Region
from .transfers import download, upload

# Kr and Kb by H.273 code. Matrices that are not of this form take the nearest one's place.
_WEIGHTS = {4: (0.3, 0.11), 5: (0.299, 0.114), 6: (0.299, 0.114), 7: (0.212, 0.087)}
_WEIGHTS |= dict.fromkeys((9, 10, 14), (0.2627, 0.0593))
_CPU = torch.device("cpu")
_YCGCO = 8
_KNEE = 0.25
LINEAR_GAIN = 32.0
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
    # Chroma that lies between two rows of the frame is a quarter of a field's row off the middle, towards its own side.
    centre = 0 if encoding.parity is None else (encoding.parity - 0.5) * down
    return (centre, -down, down)[encoding.chroma_location // 2], -across * (encoding.chroma_location % 2 == 0)


def compress(x: Tensor, linear: bool) -> Tensor:
    """Brings highlights into the range that the model knows, on a curve that can be undone."""
    size = x.abs()
    if linear:
        return torch.copysign((size * LINEAR_GAIN).log1p() / math.log1p(LINEAR_GAIN), x)
    return torch.where(size > 1, torch.copysign(1 + _KNEE * ((size - 1).clamp(min=0) / _KNEE).log1p(), x), x)


def expand(x: Tensor, linear: bool) -> Tensor:
    size = x.abs()
    if linear:
        return torch.copysign((size * math.log1p(LINEAR_GAIN)).clamp(max=80).expm1() / LINEAR_GAIN, x)
    return torch.where(size > 1, torch.copysign(1 + _KNEE * ((size - 1) / _KNEE).clamp(max=80).expm1(), x), x)


def finite(plane: np.ndarray) -> np.ndarray:
    """With each NaN or infinity replaced by the mean of its clean neighbours."""
    if plane.dtype.kind != "f":
        return plane
    values = plane.astype(np.float32, copy=False)
    if (valid := np.isfinite(values)).all():
        return values
    filled = cv2.blur(np.where(valid, values, 0), (3, 3)) / np.maximum(cv2.blur(valid.astype(np.float32), (3, 3)), 1e-3)
    return np.where(valid, values, filled)


def rgb_range(frame: Frame) -> float:
    """No value of the frame's RGB is farther from zero than this."""
    matrix, zero = _affine(frame.encoding)
    sizes = [
        max(float(plane.max()) - level, level - float(plane.min()))
        for plane, level in zip(map(finite, frame.planes), zero, strict=True)
    ]
    return float((np.abs(_inverse(matrix)) @ sizes).max())


def _inverse(matrix: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(matrix) if len(matrix) == 3 else np.full((3, 1), 1 / matrix.sum())
    return np.where(np.abs(inverse) > 1e-12, inverse, 0)


@lru_cache(maxsize=32)
def _to_rgb(encoding: Encoding) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, _inverse(_affine(encoding)[0]).tolist()))


@fused
def _side_by_side(zero: float, first: Tensor, second: Tensor) -> Tensor:
    return to_features([first - zero, second - zero] * 2, torch.float32)


@fused
def _mix_planes(
    weights: tuple[tuple[float, ...], ...], zeros: tuple[float, ...], alpha: Tensor, *parts: Tensor
) -> Tensor:
    planes = [plane for part, zero in zip(parts, zeros, strict=False) for plane in (to_planes(part) - zero).split(1, 1)]
    terms = [[plane * weight for plane, weight in zip(planes, row, strict=False)] for row in weights]
    return to_features([*(sum(row[1:], row[0]) for row in terms), alpha], torch.float32)


def to_rgba(frame: Frame, device: torch.device = _CPU) -> Tensor:
    """A picture. The samples go to the device as they are, which is a fraction of their size as floats."""
    encoding = frame.encoding
    planes = [plane[None, None] for plane in upload([finite(plane) for plane in frame.planes], device, torch.float32)]
    zeros = _affine(encoding)[1].tolist()
    if encoding.subsampling != (1, 1):
        axes = zip(planes[1].shape[2:], encoding.subsampling, _siting(encoding), strict=True)
        down, across = [resizing(size, 1, step, device, -shift / step, lanczos=False) for size, step, shift in axes]
        planes[1:], zeros[1] = [ops.resample(_side_by_side(zeros[1], *planes[1:]), down, across)], 0
    alpha = planes[0].new_zeros(1, 1, 1, 1)
    if frame.alpha is not None:
        alpha = upload([finite(frame.alpha)], device, torch.float32)[0][None, None] / (2**frame.alpha_bits - 1 or 1)
    rgba = _mix_planes(_to_rgb(encoding), tuple(zeros), alpha, *planes)
    if encoding.linear or (not encoding.bits and rgb_range(frame) > 1):
        rgba.narrow(1, 0, 3).copy_(compress(rgba.narrow(1, 0, 3), encoding.linear))
    return rgba


def blank_like(frame: Frame, height: int, width: int) -> Frame:
    down, across = frame.encoding.subsampling
    shapes = [(height, width), *[(height // down, width // across)] * 2]
    planes = tuple(np.empty(shape, plane.dtype) for shape, plane in zip(shapes, frame.planes, strict=False))
    return replace(frame, planes=planes, alpha=None if frame.alpha is None else np.empty(shapes[0], frame.alpha.dtype))


def _samples(picture: Tensor, terms: list[float], bits: int, like: np.dtype, bands: Sequence[Band] = ()) -> Tensor:
    low, high = (0.0, 2.0**bits - 1) if bits else (-_HALF_MAX, _HALF_MAX) if like.itemsize == 2 else (-3e38, 3e38)
    return ops.project(picture, terms, low, high, getattr(torch, like.name), bands).squeeze((0, 1))


def is_affine(frame: Frame) -> bool:
    """Whether no curve or clamp lies between RGBA and this frame's samples, so that resizing can come last."""
    return bool(frame.encoding.bits) and not frame.encoding.linear and frame.alpha is None


def from_rgba(
    picture: Tensor,
    region: Region,
    tile: Region,
    scale: int,
    out: Frame,
    deliver: Callable[[Tensor, np.ndarray], None] = download,
    recorded: Recorder | None = None,
) -> None:
    """Writes `tile` of an output frame from the picture of a region around it, which if `is_affine` may be smaller."""
    encoding, part, own_scale = out.encoding, tile.within(region), picture.shape[2] // region.height
    if out.alpha is not None:
        # Stretched by a hair, so that opaque stays exactly opaque.
        alpha = (part.crop(picture, scale) * 1.00002 - 0.00001).clamp(0, 1)
        samples = _samples(alpha, [0, 0, 0, 2**out.alpha_bits - 1 or 1, 0], out.alpha_bits, out.alpha.dtype)
        deliver(samples, out.alpha[tile.slices(scale)])
    arguments = picture, encoding, out.planes[0].dtype, own_scale, scale
    for index, samples in enumerate(recorded(_planes, *arguments) if recorded else _planes(*arguments)):
        if tile == region == part and samples.shape == out.planes[index].shape:
            deliver(samples, out.planes[index])
        else:
            density = [Fraction(scale, step) for step in (encoding.subsampling if index else (1, 1))]
            deliver(samples[part.slices(*density)], out.planes[index][tile.slices(*density)])


def _planes(picture: Tensor, encoding: Encoding, like: np.dtype, own_scale: int, scale: int) -> list[Tensor]:
    """The samples of each plane at `scale`, from a picture at `own_scale`."""
    if not encoding.bits or encoding.linear:
        picture = expand(picture, encoding.linear)
    planes = []
    for index, (row, zero) in enumerate(zip(*_affine(encoding), strict=True)):
        steps, shifts = (encoding.subsampling, _siting(encoding)) if index else ((1, 1), (0.0, 0.0))
        bands = [
            resizing(size, own_scale * step, scale, picture.device, shift * own_scale / scale)
            for size, step, shift in zip(picture.shape[2:], steps, shifts, strict=True)
            if steps != (1, 1) or own_scale != scale
        ]
        planes.append(_samples(picture, [*row.tolist(), 0, float(zero)], encoding.bits, like, bands))
    return planes
