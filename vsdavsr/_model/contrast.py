"""How a source frame is prepared for the networks: its planes, and its local contrast."""

from typing import NamedTuple

from torch import Tensor

from .._ops import fused, smooth, to_planes
from .layers import channel_sum
from .state import Source

_FAINT = 0.04  # the least contrast that is brought up to 1, so that noise in a flat area stays small
_FLAT = 0.002  # at this contrast, half an 8-bit code value, the networks have half of their reach
REACH = 0.25  # of the contrast


def luma_of(planes: Tensor) -> Tensor:
    red, green, blue = planes.narrow(1, 0, 3).split(1, 1)
    return 0.25 * red + 0.625 * green + 0.125 * blue


class Planes(NamedTuple):
    rgba: Tensor  # map [n, 4, h, w]
    luma: Tensor  # map [n, 1, h, w]


@fused
def as_map(picture: Tensor) -> Tensor:
    return to_planes(picture)


@fused
def planes_of(picture: Tensor) -> Planes:
    planes = to_planes(picture)
    return Planes(planes, luma_of(planes))


@fused
def luma_plane(picture: Tensor) -> Tensor:
    return luma_of(to_planes(picture))


def detail_of(planes: Tensor) -> Tensor:
    """RGB less its local mean."""
    rgb = planes.narrow(1, 0, 3)
    return rgb - smooth(rgb)


@fused
def _energy(planes: Tensor) -> Tensor:
    detail = detail_of(planes)
    return channel_sum(detail * detail)


class _Levels(NamedTuple):
    contrast: Tensor  # all three as in Source
    gain: Tensor
    reach: Tensor


@fused
def _levels(energy: Tensor) -> _Levels:
    variance = smooth(energy) / 3
    contrast, norm = variance.sqrt(), (variance + _FAINT**2).sqrt()
    return _Levels(contrast, 1 / norm, REACH * norm * contrast / (contrast + _FLAT))


def analyse_contrast(picture: Tensor) -> Source:
    planes, luma = planes_of(picture)
    return Source(picture, planes, luma, *_levels(_energy(planes)))
