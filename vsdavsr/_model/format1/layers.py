"""Format 1's half-size network, and its measure of contrast."""

from typing import NamedTuple

from torch import Tensor, nn

from ..._ops import fused, smooth
from ..contrast import planes_of
from ..layers import Conv, blocks, channel_sum, cropped
from ..state import Source

_FAINT = 0.04  # the least contrast that is brought up to 1
_FLAT = 0.002  # at this contrast, half an 8-bit code value, the networks have half of their reach
_REACH = 0.25  # of the contrast


class HalfSize(nn.Module):
    """Residual blocks at half size."""

    def __init__(self, inputs: int, channels: int, count: int, outputs: int, gain: float) -> None:
        super().__init__()
        self.down, self.blocks = Conv(inputs, channels, stride=2, activated=True), blocks(channels, count)
        self.up = Conv(channels, outputs, 1, gain=gain, spread=True)

    def forward(self, *parts: Tensor, base: Tensor | None = None) -> Tensor:
        return cropped(self.up(self.blocks(self.down(*parts)), base=base), parts[0])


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
    return _Levels(contrast, 1 / norm, _REACH * norm * contrast / (contrast + _FLAT))


def analysed(picture: Tensor) -> Source:
    planes, luma = planes_of(picture)
    return Source(picture, planes, luma, *_levels(_energy(planes)))
