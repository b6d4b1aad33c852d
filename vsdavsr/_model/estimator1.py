"""The estimator that came with format 1: the shutter and the noise level of a shot."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, sample, to_features, to_planes
from .contrast import analyse_contrast, detail_of
from .estimator import CELL, SHUTTERS, Estimates, Estimator, Verdict, cell_means, likeliest_shutter, rounded_sigma
from .layers import Conv, channel_sum, sigmoid

_WIDTH = 32  # of a vote


class _Changes(NamedTuple):
    green: Tensor  # map [n, 1, h, w]: from a frame to the next, along the flow
    pictures: Tensor  # features [n, 8, h, w]


@fused
def _changes(aligned: Tensor, planes: Tensor, luma: Tensor, contrast: Tensor) -> _Changes:
    change = (to_planes(aligned) - planes).narrow(1, 0, 3)
    pictures = to_features([30 * detail_of(planes), 30 * change, luma - 0.5, 30 * contrast], torch.float32)
    return _Changes(change.narrow(1, 1, 1), pictures)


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


class Estimator1(Estimator):
    """Motion blur shows as less detail along the motion than across it, and noise as what differs between frames."""

    def __init__(self) -> None:
        super().__init__()
        self.filters = Conv(8, 16, stride=2)
        self.cell = nn.Sequential(
            Conv(29, 64, 1, activated=True), Conv(64, 64, 1, activated=True), Conv(64, 2 * _WIDTH + 2, 1)
        )
        self.shutter = nn.Linear(_WIDTH, len(SHUTTERS))
        self.sigma = nn.Sequential(nn.Linear(_WIDTH, 32), nn.LeakyReLU(), nn.Linear(32, 1))

    def votes(self, here: Tensor, there: Tensor, flow: Tensor) -> Tensor:
        source = analyse_contrast(here)
        aligned = ops.blend([there], flow, torch.ones_like(source.gain))
        change, pictures = _changes(aligned, source.planes, source.luma, source.contrast)
        curves, speed, diagonal, mismatch, level = to_planes(
            cell_means(_measures(source.luma, change, flow, source.contrast))
        ).split([8, 1, 1, 1, 1], 1)
        along, across = (curves + 1e-3).log().unflatten(1, (-1, 2)).unbind(2)
        inputs = [across + 3.5, 3 * (along - across), (speed + 0.1).log(), speed / (speed + 1) * 3, 4 * diagonal]
        inputs += [(mismatch + 1e-3).log() + 4.5, (level + 1e-3).log() + 3.5]
        energy = cell_means(self.filters(pictures).abs(), CELL // 2)
        hidden = torch.cat([*inputs, (energy + 0.01).log()], 1)
        logit, vector = self.cell(hidden).unflatten(1, (2, -1)).split([1, _WIDTH], 2)
        weight = sigmoid(logit) + 1e-4
        return torch.cat([weight, weight * vector], 2).sum((3, 4))

    def forward(self, total: Tensor) -> Verdict:
        weight, vector = total.split([1, _WIDTH], 2)
        for_shutter, for_sigma = (vector / weight).unbind(1)
        sigma = self.sigma(for_sigma).squeeze(1)
        return Verdict(self.shutter(for_shutter), sigma, torch.zeros_like(sigma), torch.zeros_like(sigma))

    def decide(self, total: Tensor) -> Estimates:
        verdict = self(total)
        *logits, level = torch.cat([verdict.shutter[0], verdict.sigma]).tolist()
        sigma = rounded_sigma(level)
        return Estimates(likeliest_shutter(logits), sigma, 0.0, 0.0, sigma, 0.0)
