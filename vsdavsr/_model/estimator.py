"""Estimates the shutter and the noise level of a shot from its frames."""

from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, sample, to_features, to_fields
from .layers import Conv, channel_sum, sigmoid
from .state import Source

SHUTTERS = (0.0, 0.25, 0.5, 0.75, 1.0)
_CELL = 8
_WIDTH = 32


def _cells(x: Tensor) -> Tensor:
    return F.avg_pool2d(x, _CELL, ceil_mode=True)


@fused
def _changes(aligned: Tensor, planes: Tensor, detail: Tensor, luma: Tensor, contrast: Tensor) -> tuple[Tensor, ...]:
    change = (to_fields(aligned) - planes).narrow(1, 0, 3)
    return change.narrow(1, 1, 1), to_features([30 * detail, 30 * change, luma - 0.5, 30 * contrast], torch.float32)


@fused
def _measures(luma: Tensor, change: Tensor, flow: Tensor, contrast: Tensor) -> Tensor:
    """Curvature along the motion and across it, at several spacings; then the motion itself."""
    speed = channel_sum(flow * flow).sqrt()
    x, y = flow.split(1, 1)
    x, y = (x + 1e-3) / (speed + 1e-3), y / (speed + 1e-3)
    curves = [
        (sample(plane, axis * spacing) + sample(plane, axis * -spacing) - 2 * plane).abs()
        for plane, spacing in ((luma, 1), (luma, 2), (luma, 4), (change, 1))
        for axis in (torch.cat([x, y], 1), torch.cat([-y, x], 1))
    ]
    # Bilinear samples lose more detail on a diagonal, so the direction is a cue too.
    return to_features([*curves, speed, (x * y).abs(), change.abs(), contrast], torch.float32)


class Estimator(nn.Module):
    """Each cell of each frame casts a weighted vote; `decide` reads the sum of the votes.

    Motion blur shows as less detail along the motion than across it, and noise as what differs
    between aligned frames. Votes add up, so any stretch of a shot can be pooled.
    """

    def __init__(self) -> None:
        super().__init__()
        self.filters = Conv(8, 16, stride=2)
        self.cell = nn.ModuleList([Conv(29, 64, 1), Conv(64, 64, 1), Conv(64, 2 * _WIDTH + 2, 1)])
        self.shutter = nn.Linear(_WIDTH, len(SHUTTERS))
        self.sigma = nn.Sequential(nn.Linear(_WIDTH, 32), nn.LeakyReLU(), nn.Linear(32, 1))

    def features(self, here: Source, there: Source, flow: Tensor) -> tuple[Tensor, Tensor]:
        """What `vote` needs: the fixed cues of each cell, and the input of the learned filters."""
        aligned = ops.blend([there.picture], flow, torch.ones_like(here.gain))
        change, pictures = _changes(aligned, here.planes, here.detail, here.luma, here.contrast)
        curves, speed, diagonal, mismatch, level = to_fields(
            _cells(_measures(here.luma, change, flow, here.contrast))
        ).split([8, 1, 1, 1, 1], 1)
        along, across = (curves + 1e-3).log().unflatten(1, (-1, 2)).unbind(2)
        cues = [across + 3.5, 3 * (along - across), (speed + 0.1).log(), speed / (speed + 1) * 3, 4 * diagonal]
        cues += [(mismatch + 1e-3).log() + 4.5, (level + 1e-3).log() + 3.5]
        return torch.cat(cues, 1), pictures

    def vote(self, cues: Tensor, pictures: Tensor) -> Tensor:
        """[n, 2, width + 1, rows, columns]: for shutter and for sigma, a weight and a weighted vector."""
        energy = F.avg_pool2d(self.filters(pictures).abs(), _CELL // 2, ceil_mode=True)
        hidden = torch.cat([cues, (energy + 0.01).log()], 1)
        first, second, last = cast(list[Conv], self.cell)
        logit, vector = last(second.activated(first.activated(hidden))).unflatten(1, (2, -1)).split([1, _WIDTH], 2)
        weight = sigmoid(logit) + 1e-4
        return torch.cat([weight, weight * vector], 2)

    def forward(self, total: Tensor) -> tuple[Tensor, Tensor]:
        """From summed votes [n, 2, width + 1]: the logits of SHUTTERS, and log(sigma + 0.2)."""
        weight, vector = total.split([1, _WIDTH], 2)
        for_shutter, for_sigma = (vector / weight).unbind(1)
        return self.shutter(for_shutter), self.sigma(for_sigma).squeeze(1)

    def decide(self, total: np.ndarray) -> tuple[float, float]:
        """The shutter, as a share of the frame time, and sigma."""
        logits, level = self(torch.from_numpy(total.astype(np.float32)).unsqueeze(0).to(self.shutter.weight.device))
        # Training pools one small patch; a whole shot is far more evidence, so trust its vote more.
        odds = np.exp(3 * (logits - logits.max()).cpu().numpy()[0].astype(float))
        return float(odds @ SHUTTERS / odds.sum()), float(np.clip(np.exp(float(level)) - 0.2, 0, 50))
