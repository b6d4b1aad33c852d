"""Estimates the shutter, the noise level and the lens blur of a shot from its frames, and whether it is degraded."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .._ops import fused, sample, shifted, smooth, to_features
from .contrast import luma_of, planes_of
from .flow import flash_gain
from .layers import LEAK, Conv, ResidualBlock, channel_sum
from .repair import UNSEEN_SIGMA

SHUTTERS = (0.0, 0.25, 0.5, 0.75, 1.0)
SIGMA_FLOOR = 0.2  # added before the logarithm, so that clean footage has one
CELL = 8  # the side of the square that casts one vote, in source pixels
_WIDTH = 24  # of a vote
_SPACINGS = (1, 2, 4, 8)
_CODE = 1 / 255
_DOUBT = 2.0  # the range of log odds over which the repair fades in
_LEAST_DEGRADED = 2.0  # a sigma; bands read as less, and FDT would then bring them back
_UNSEEN_ODDS = -0.6, 0.0  # the log odds up to which damage does not show at all, and from which it shows in full
_REPAIRED_ODDS = -0.7, 0.7  # and those over which the repair of a graded estimator fades in
_BLUR_AS_ODDS = 2.0  # for each pixel of blur, since a soft picture has no texture to lose
_CALM = 0.15  # the share of cells that change least
_CHANGE_AS_SIGMA = 2.0  # the RMS of noise in RGB, for each unit of mean change in those cells' luma
_LEAST_BLUR = 0.25  # less than this is within what resizers differ by, and counts as none


class Conditions(NamedTuple):
    shutter: float  # as a share of the frame time
    sigma: float  # the RMS of Y - AX, in 8-bit code values
    blur: float  # a Gaussian's standard deviation, in source pixels
    repair: float = 0.0  # how much of the repair the shot needs, 0 to 1


class Estimates(NamedTuple):
    shutter: float  # these four as in Conditions
    sigma: float
    blur: float
    repair: float
    visible_sigma: float  # an error that does not show is not worth the texture that removing it would cost
    damage: float  # the log odds that it shows


class Verdict(NamedTuple):
    shutter: Tensor  # [n, len(SHUTTERS)]: logits
    sigma: Tensor  # [n]: log(sigma + SIGMA_FLOOR)
    blur: Tensor  # [n]
    degraded: Tensor  # [n]: the log odds


class Estimator(nn.Module, ABC):
    """Each cell of each frame casts weighted votes. Votes add up, so any stretch of a shot can be pooled."""

    @abstractmethod
    def votes(self, here: Tensor, there: Tensor, flow: Tensor) -> Tensor:
        """[n, subjects, 1 + width]: summed weights and weighted vectors, from two pictures and the flow between."""

    @abstractmethod
    def decide(self, total: Tensor) -> Estimates:
        """From the votes of a shot, [1, subjects, 1 + width]. Rounded, so that they seldom change within it."""


def cell_means(x: Tensor, side: int = CELL) -> Tensor:
    return F.avg_pool2d(x, side, ceil_mode=True)


class _Compared(NamedTuple):
    luma: Tensor  # map [n, 1, h, w]
    change: Tensor  # map [n, 1, h, w]: of luma, along the flow
    pictures: Tensor  # features [n, 8, h, w]: fine and coarser detail, and the change of each colour


@fused
def _compare(here: Tensor, there: Tensor, flow: Tensor) -> _Compared:
    rgb, green = here.narrow(1, 0, 3), here.narrow(1, 1, 1)
    change = sample(there.narrow(1, 0, 3), flow) - rgb
    parts = [30 * (rgb - smooth(rgb)), 30 * change, 15 * (green - smooth(green, 2)), 8 * (green - smooth(green, 4))]
    return _Compared(luma_of(here), luma_of(change), to_features(parts, torch.float32))


@fused
def _measures(luma: Tensor, change: Tensor, flow: Tensor) -> Tensor:
    """Curvature along the motion and across it; curvature and slope along the axes; and the motion itself."""
    speed = channel_sum(flow * flow).sqrt()
    x, y = flow.split(1, 1)
    x, y = (x + 1e-3) / (speed + 1e-3), y / (speed + 1e-3)
    curves = [
        (sample(plane, axis * spacing) + sample(plane, axis * -spacing) - 2 * plane).abs()
        for plane, spacing in (*((luma, spacing) for spacing in _SPACINGS), (change, 1))
        for axis in (torch.cat([x, y], 1), torch.cat([-y, x], 1))
    ]
    straight = []
    for step in _SPACINGS[:3]:
        ahead, behind = (torch.cat([shifted(luma, k, 0), shifted(luma, 0, k)], 1) for k in (step, -step))
        bend, slope = ahead + behind - 2 * luma, ahead - luma
        straight += [channel_sum(bend * bend), channel_sum(slope * slope)]
    # Bilinear samples lose more detail on a diagonal, so the direction is a cue too.
    uneven = channel_sum((flow - smooth(flow, 2)).abs())
    return to_features([*curves, *straight, change.abs(), speed, uneven, (x * y).abs(), luma], torch.float32)


class ShotEstimator(Estimator):
    """Motion blur shows as less detail along the motion than across it, and lens blur in the sharpest edges.

    Noise is what differs between aligned frames, and what a codec leaves in one.
    """

    def __init__(self, graded: bool) -> None:
        """A `graded` one was trained on how much the damage shows, and not only on whether there is any."""
        super().__init__()
        self._graded = graded
        self.filters = nn.Sequential(Conv(8, 16, activated=True), Conv(16, 24, 2, 2), ResidualBlock(24))
        self.cell = nn.Sequential(
            Conv(45, 64, 1, activated=True),
            ResidualBlock(64),
            Conv(64, 64, 1, activated=True),
            Conv(64, 3 * (1 + _WIDTH), 1),
        )
        self.shot = nn.Sequential(nn.Linear(3 * _WIDTH, 64), nn.LeakyReLU(LEAK), nn.Linear(64, len(SHUTTERS) + 3))

    def votes(self, here: Tensor, there: Tensor, flow: Tensor) -> Tensor:
        with torch.no_grad():
            first, second = planes_of(here).rgba, planes_of(there).rgba
            if self._graded:  # a flash is not noise
                second = second / flash_gain(first.narrow(1, 1, 1), second.narrow(1, 1, 1))
            luma, change, pictures = _compare(first, second, flow)
            curves, straight, mismatch, motion, rest = cell_means(_measures(luma, change, flow)).split(
                [10, 6, 1, 2, 2], 1
            )
            # In logarithms, the ratios that tell of blur are differences. The offsets bring each near 0.
            along, across = (curves + _CODE / 4).log().unflatten(1, (-1, 2)).unbind(2)
            bend, slope = (straight + (_CODE / 4) ** 2).log().unflatten(1, (-1, 2)).unbind(2)
            inputs = [
                across + 3.5,
                3 * (along - across),
                slope / 2 + 3,
                bend - slope,
                (mismatch + _CODE / 4).log() + 4.5,
            ]
            inputs += [(motion + 0.1).log(), 2 * rest - 1]
        energy = cell_means(self.filters(pictures).abs(), CELL // 2)
        cells = self.cell(torch.cat([*inputs, (energy + 0.01).log()], 1))
        logit, vector = cells.unflatten(1, (3, -1)).split([1, _WIDTH], 2)
        # A few sharp or moving cells may outweigh thousands that show nothing.
        weight = (4 * (logit / 4).tanh()).exp()
        votes = torch.cat([weight, weight * vector], 2).sum((3, 4))
        if not self._graded:
            return votes
        # A fourth subject, which is not learned: noise changes every cell from frame to frame, even the calmest.
        calm = mismatch.flatten(1).sort(1).values.narrow(1, int(_CALM * mismatch[0].numel()), 1)
        return torch.cat([votes, F.pad(calm.expand(-1, _WIDTH), (1, 0), value=1).unsqueeze(1)], 1)

    def forward(self, total: Tensor) -> Verdict:
        weight, vector = total.narrow(1, 0, 3).split([1, _WIDTH], 2)
        shutter, rest = self.shot((vector / weight).flatten(1)).split([len(SHUTTERS), 3], 1)
        return Verdict(shutter, *rest.unbind(1))

    def decide(self, total: Tensor) -> Estimates:
        shutter, *rest = self(total)
        *logits, level, blur, odds, count, change = torch.cat([shutter[0], *rest, total[0, -1, :2]]).tolist()
        blur = min(round(blur * 20) / 20, 3.0) * (blur >= _LEAST_BLUR)
        if self._graded:
            odds += _BLUR_AS_ODDS * blur
            repair = round(float(np.interp(odds, _REPAIRED_ODDS, (0, 1))), 1)
        else:
            repair = min(max(round(10 * (0.5 + odds / _DOUBT)) / 10, 0.0), 1.0)
        sigma = max(rounded_sigma(level), _LEAST_DEGRADED * repair)
        least = min(sigma, max(UNSEEN_SIGMA, sigma - UNSEEN_SIGMA, _CHANGE_AS_SIGMA * change / count / _CODE))
        visible = round(float(np.interp(odds, _UNSEEN_ODDS, (least, sigma))), 1) if self._graded else sigma
        return Estimates(likeliest_shutter(logits), sigma, blur, repair, visible, odds)


def likeliest_shutter(logits: list[float]) -> float:
    """To 5 degrees. Training pools one small patch; a whole shot is far more evidence, so its vote counts thrice."""
    odds = [math.exp(3 * (logit - max(logits))) for logit in logits]
    return round(72 * sum(share * shutter for share, shutter in zip(odds, SHUTTERS, strict=True)) / sum(odds)) / 72


def rounded_sigma(level: float) -> float:
    return round(min(max(math.exp(min(level, 5)) - SIGMA_FLOOR, 0.0), 50.0), 1)
