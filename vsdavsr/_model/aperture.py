"""Aperture correction: undoes the softness that a tape has along its lines.

In a small patch a tape looks like any soft picture, so the deinterlacer's rounds leave it. Over whole fields it shows
as a spectrum that falls faster along the lines than across them, and faster still in colour.
"""

import torch
from torch import Tensor, nn

from .._ops import fused, shifted, to_features, to_planes
from .contrast import luma_of
from .layers import LEAK, each, length

_PLACES = ((1, 0), (2, 0), (4, 0), (0, 1), (0, 2))  # to the pixels between which curvature is measured
_BANDS = 2 * len(_PLACES) + 1
_FLOOR = 0.05 / 255
_MOST_GAIN = 0.6
_FINE_COLOUR = 0.28, 0.38  # the finest band of colour, as a share of the coarsest, over which the correction fades out


def _curvature(planes: Tensor, x: int, y: int) -> Tensor:
    return (2 * planes - shifted(planes, x, y) - shifted(planes, -x, -y)).narrow(1, 0, 3)


@fused
def _bands(field: Tensor) -> Tensor:
    curves = [_curvature(field, *place) for place in _PLACES]
    finest = luma_of(4 * curves[0] - curves[1]).abs()
    return torch.cat([finest, *(luma_of(c).abs() for c in curves), *(length(c - luma_of(c)) for c in curves)], 1)


def spectrum(field: Tensor) -> Tensor:
    """[n, _BANDS]: how much detail a field has in each band. Those of several fields can be averaged."""
    return _bands(field).mean((2, 3))


@fused
def sharpen_lines(rows: Tensor, gains: Tensor) -> Tensor:
    near, middle, far = (_curvature(rows, x, 0) for x in (1, 2, 4))
    fine, coarse, colour = gains.split(1, 1)
    added = fine * luma_of(near) + 0.3 * coarse * luma_of(middle) + colour * (far - luma_of(far))
    return to_features([to_planes(rows).narrow(1, 0, 3) + added, to_planes(rows).narrow(1, 3, 1)], torch.float32)


class Aperture(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.hidden, self.out = nn.Linear(_BANDS, 32), nn.Linear(32, 3)
        for parameter in self.out.parameters():
            nn.init.zeros_(parameter)

    def forward(self, bands: Tensor) -> Tensor:
        """The `gains` for `sharpen_lines`, from a `spectrum`."""
        levels = (bands + _FLOOR).log()
        inputs = 2 * (levels - levels.mean(1, keepdim=True)) + 0.5 * (levels + 4)
        gains = _MOST_GAIN * self.out(nn.functional.leaky_relu(self.hidden(inputs), LEAK)).tanh()
        # A scene full of level lines has much the same spectrum, but no tape has fine detail in its colour.
        finest, _, coarse = bands.narrow(1, 1 + len(_PLACES), 3).split(1, 1)
        low, high = _FINE_COLOUR
        return each(gains * ((high - finest / (coarse + _FLOOR)) / (high - low)).clamp(0, 1))
