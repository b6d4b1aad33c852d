"""A wide search for what coarse-to-fine flow loses: a thing that moves farther than its own size, and still overlays.

Each block looks for the place where its unexplained pixels match, exhaustively. Each pixel takes the best of
the nearby blocks' answers as a challenger, and a small network decides whether that replaces its flow. It never mixes
the two.
"""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, sample, shifted_each, smooth, squash, to_features, to_planes
from .._ops.reference import MATCH_BLOCK, MATCH_RADIUS, MATCH_SHIFTS
from .layers import MapNet, length

_SEARCHED, _ALWAYS = 0.25, 40  # the share of the blocks that are searched, the worst first; and the least number
_CORNERS = [(x * MATCH_BLOCK // 2, y * MATCH_BLOCK // 2) for x in (-1, 1) for y in (-1, 1)]
_NOISE = 0.02  # a mismatch below this, beside a share of the contrast, counts as explained
_INPUTS = 16
_ALIASED = 0.5  # an error of which a blur leaves less than this share may be aliasing
_DOUBT = 20.0  # the log odds that the challenger then loses, for each unit of the shortfall


class _Mismatch(NamedTuple):
    error: Tensor  # map [n, 1, h, w]: along the flow so far
    size: Tensor  # the same, from 0 to 1


@fused
def _mismatch(here: Tensor, there: Tensor, gain: Tensor, flow: Tensor) -> _Mismatch:
    error = sample(there, flow) - here
    return _Mismatch(error, squash(error.abs() / (_NOISE + 0.5 / gain)))


class _Unexplained(NamedTuple):
    weight: Tensor  # map [n, 1, h, w]: of each pixel in the search
    errors: Tensor  # map [n, 2, h, w]: how large the error is after a blur, and before


@fused
def _unexplained(error: Tensor, size: Tensor) -> _Unexplained:
    square = size * smooth(size)
    return _Unexplained(square * square, torch.cat([smooth(error), error], 1).abs())


@lru_cache(maxsize=16)
@torch.inference_mode(False)
def _places(rows: int, columns: int, device: torch.device) -> Tensor:
    """[2, rows * columns]: x and y."""
    index = torch.arange(rows * columns, device=device)
    return torch.stack([index % columns, index // columns]).float()


def _best_shifts(here: Tensor, there: Tensor, weight: Tensor, flow: Tensor) -> Tensor:
    """[n, 2, h, w]: for each block, the whole shift with the least weighted squared difference."""
    n, _, height, width = here.shape
    means = F.avg_pool2d(torch.cat([flow, weight], 1), MATCH_BLOCK, ceil_mode=True)
    rows, columns = means.shape[2:]
    shifts, count = means.narrow(1, 0, 2).flatten(2).round(), rows * columns
    chosen = means.select(1, 2).flatten(1).topk(min(max(round(_SEARCHED * count), _ALWAYS), count)).indices.unsqueeze(1)
    corners = _places(rows, columns, here.device) * MATCH_BLOCK
    places = torch.cat([corners.expand(n, -1, -1), shifts], 1).gather(2, chosen.expand(-1, 4, -1))
    best = ops.match(here, there, weight, places.transpose(1, 2).unsqueeze(1)).view(n, 1, -1, MATCH_SHIFTS**2).argmin(3)
    steps = (
        (_places(MATCH_SHIFTS, MATCH_SHIFTS, here.device) - MATCH_RADIUS)
        .expand(n, -1, -1)
        .gather(2, best.expand(-1, 2, -1))
    )
    shifts = shifts.scatter_add(2, chosen.expand(-1, 2, -1), steps).view(n, 2, rows, columns)
    return F.interpolate(shifts, scale_factor=MATCH_BLOCK).narrow(2, 0, height).narrow(3, 0, width)


def _candidates(shifts: Tensor) -> list[Tensor]:
    return [0 * shifts, *shifted_each(shifts, _CORNERS)]


@fused
def _costs(here: Tensor, there: Tensor, gain: Tensor, shifts: Tensor, own: Tensor) -> Tensor:
    scale = 1 / (_NOISE + 0.5 / gain)
    others = torch.cat([sample(there, candidate) for candidate in _candidates(shifts)], 1)
    return torch.cat([own, squash((others - here).abs() * scale)], 1)


@fused
def _aggregate(costs: Tensor) -> Tensor:
    return smooth(costs)


class _Challenge(NamedTuple):
    flow: Tensor  # map [n, 2, h, w]
    costs: Tensor  # map [n, 6, h, w]: of the flow so far and of the challenger, at a pixel, over 3x3 and over 7x7


@fused
def _challenge(costs: Tensor, near: Tensor, shifts: Tensor) -> _Challenge:
    wide = smooth(near, 2)
    own, *others = (torch.cat(three, 1) for three in zip(*(x.split(1, 1) for x in (costs, near, wide)), strict=True))
    best, *rest = (
        torch.cat([flow, cost, cost.narrow(1, 1, 1) + cost.narrow(1, 2, 1)], 1)
        for flow, cost in zip(_candidates(shifts), others, strict=True)
    )
    for other in rest:
        best = best + (other - best) * ((best - other).narrow(1, 5, 1) * 1e4).clamp(0, 1)
    return _Challenge(best.narrow(1, 0, 2), torch.cat([own, best.narrow(1, 2, 3)], 1))


@fused
def _inputs(
    gain: Tensor, flow: Tensor, reverse: Tensor, new: Tensor, new_reverse: Tensor, costs: Tensor, far: Tensor
) -> Tensor:
    """A true match is mutual, and is unexplained at its other end too."""
    gaps = [sample(reverse, flow) + flow, sample(new_reverse, new) + new, sample(reverse, new) + new]
    sizes = [*gaps, (new - flow) / 4, new, flow / 2, flow - smooth(flow, 3)]
    other_end = sample(far.narrow(1, 1, 2), new)
    parts = [
        4 * costs - 1,
        4 * other_end - 1,
        2 * squash(torch.cat([length(x) for x in sizes], 1) / 2) - 1,
        4 * squash(0.05 * gain) - 2,
    ]
    return to_features(parts, torch.float32)


@fused
def _switch(odds: Tensor, errors: Tensor, flow: Tensor, new: Tensor, finest: bool) -> Tensor:
    odds = to_planes(odds)
    if finest:
        # Aliased, regular lines match a false motion better than their own. But a blur takes their error away.
        # It takes that of a thin overlay too, so a challenger that stands still is not doubted.
        blurred, whole = smooth(errors, 2).split(1, 1)
        odds = odds - _DOUBT * (_ALIASED - blurred / (whole + 1e-6)).clamp(0, 1) * length(new).clamp(0, 1)
    return flow + (new - flow) * (odds * 8 + 0.5).clamp(0, 1)


class Searched(NamedTuple):
    flow: Tensor  # map [n, 2, h, w]: the result
    before: Tensor  # the flow so far
    challenger: Tensor
    odds: Tensor  # map [n, 1, h, w]: the log odds that the challenger is the better one


class WideSearch(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.net = MapNet(_INPUTS, 16, 1, 1, 2)

    def forward(self, here: Tensor, gain: Tensor, flow: Tensor, finest: bool) -> Searched:
        """The second half of the batch holds the other frame of each pair, and the flow back.

        Only the `finest` level of the pyramid has the source's aliasing.
        """
        with torch.no_grad():
            there, half = here.roll(len(here) // 2, 0), len(here) // 2
            mismatch = _mismatch(here, there, gain, flow)
            weight, errors = _unexplained(*mismatch)
            shifts = _best_shifts(here, there, weight, flow)
            costs = _costs(here, there, gain, shifts, mismatch.size)
            new, costs = _challenge(costs, _aggregate(costs), shifts)
            inputs = _inputs(gain, flow, flow.roll(half, 0), new, new.roll(half, 0), costs, costs.roll(half, 0))
        odds = 2 * self.net(inputs).narrow(1, 0, 1) - 1
        with torch.no_grad():
            return Searched(_switch(odds, errors, flow, new, finest), flow, new, odds)
