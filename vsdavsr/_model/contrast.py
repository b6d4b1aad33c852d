"""How a source frame is prepared for the networks: its local contrast, and its coarse bands."""

from typing import NamedTuple

import torch
from torch import Tensor

from .._ops import fused, shifted, to_features, to_fields
from .layers import channel_sum
from .resampling import gaussian
from .state import Source

NEAR, FAR = 1.5, 5.0  # in source pixels: the Gaussians that hide ringing, and that hide the steps between blocks
_FAINT = 0.03  # the least contrast that is brought up to 1, so that noise in a flat area stays small
_FLAT = 2e-4  # with less contrast than this far around, a twentieth of an 8-bit code value, nothing is added
_REACH = 0.5  # of the contrast


def luma_of(planes: Tensor) -> Tensor:
    red, green, blue = planes.narrow(1, 0, 3).split(1, 1)
    return 0.25 * red + 0.625 * green + 0.125 * blue


class Planes(NamedTuple):
    rgba: Tensor  # field [n, 4, h, w]
    luma: Tensor  # field [n, 1, h, w]


@fused
def planes_of(picture: Tensor) -> Planes:
    planes = to_fields(picture)
    return Planes(planes, luma_of(planes))


@fused
def luma_plane(picture: Tensor) -> Tensor:
    return luma_of(to_fields(picture))


@fused
def _energy(planes: Tensor, soft: Tensor) -> Tensor:
    """The square of the fine detail, and of the slope, which is all that a soft edge has. As a picture."""
    fine, green = (planes - to_fields(soft)).narrow(1, 0, 3), to_fields(soft).narrow(1, 1, 1)
    across, down = shifted(green, 1, 0) - shifted(green, -1, 0), shifted(green, 0, 1) - shifted(green, 0, -1)
    return to_features([channel_sum(fine * fine) / 3 + (across * across + down * down) / 2] * 4, torch.float32)


class _Levels(NamedTuple):
    contrast: Tensor  # all three as in Source
    gain: Tensor
    reach: Tensor


@fused
def _levels(near: Tensor, far: Tensor) -> _Levels:
    variance, wide = (to_fields(energy).narrow(1, 0, 1) for energy in (near, far))
    norm = (variance + _FAINT**2).sqrt()
    return _Levels(variance.sqrt(), 1 / norm, _REACH * norm * wide / (wide + _FLAT**2))


def analysed(picture: Tensor) -> Source:
    """`reach` looks far around, so that it is not zero in the middle of a block or a band."""
    planes, luma = planes_of(picture)
    energy = _energy(planes, gaussian(picture, NEAR))
    return Source(picture, planes, luma, *_levels(gaussian(energy, NEAR), gaussian(energy, FAR)))


@fused
def _bands(planes: Tensor, near: Tensor, far: Tensor) -> Tensor:
    near, far = to_fields(near), to_fields(far)
    return torch.cat([(near - planes).narrow(1, 0, 3), (far - near).narrow(1, 0, 3)], 1)


def bands(source: Source) -> Tensor:
    """Field [n, 6, h, w]: the RGB that blurring by NEAR adds, and then what going on to FAR adds."""
    return _bands(source.planes, gaussian(source.picture, NEAR), gaussian(source.picture, FAR))
