"""The first guess of optical flow, coarse to fine, on the model's own device.

At each level one small network reads how well each nearby place matches, and chooses among a few candidates: the
flow so far, a step of Lucas and Kanade, the flows of nearby pixels, the reverse flow, and none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .._ops import fused, sample, shifted_each, smooth, squash, to_features, to_planes
from .layers import MapNet, crop_like, length, softmax
from .search import Searched, WideSearch
from .state import Sides

_COARSEST = 12  # levels halve until no side is longer than this
_SEARCH = [(x * step, y * step) for step in (1, 2) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
_NEARBY = ((0, -3), (0, 3), (-3, 0), (3, 0))
_CANDIDATES = 5 + len(_NEARBY)
_INPUTS = 46
_FAINT = 0.01  # the least contrast that is brought up to 1
_DAMPING = 0.02  # of the step of Lucas and Kanade, where the picture has no slope
_FLASH = 0.1
_KEPT_MEAN = 0.25  # of the local brightness is matched, so that a change of light misleads less


class _Level(NamedTuple):
    texture: Tensor  # map [n, 1, h, w]: luma, less most of its local mean
    energy: Tensor  # map [n, 1, h, w]: the square of its detail
    soft: Tensor  # map [n, 1, h, w]: luma, blurred for the next level


@fused
def _level(luma: Tensor, antialiased: bool) -> _Level:
    """Fine, regular lines that alias in the next level move there at a false speed."""
    soft, mean = smooth(luma), smooth(luma, 2)
    detail, texture = luma - mean, 0.5 * (luma + soft)
    return _Level(texture - (1 - _KEPT_MEAN) * mean, detail * detail, soft if antialiased else texture)


def _slopes(texture: Tensor) -> Tensor:
    around = shifted_each(texture, [(1, 0), (0, 1), (-1, 0), (0, -1)])
    return (torch.cat(around[:2], 1) - torch.cat(around[2:], 1)) * 0.5


@fused
def _gain(energy: Tensor) -> Tensor:
    return 1 / (smooth(energy) + _FAINT**2).sqrt()


class _Warped(NamedTuple):
    there: Tensor  # map [n, 1, h, w]: the other frame's texture, along the flow
    gain: Tensor  # map [n, 1, h, w]: 1 / contrast


@fused
def _warp(there: Tensor, energy: Tensor, flow: Tensor) -> _Warped:
    return _Warped(sample(there, flow), 1 / (smooth(energy) + _FAINT**2).sqrt())


@fused
def _products(here: Tensor, warped: Tensor, gain: Tensor) -> Tensor:
    """[n, 5, h, w]: the terms of the normal equations. A pixel that matches badly counts for less."""
    change = (warped - here) * gain
    x, y = ((_slopes(here) + _slopes(warped)) * (0.5 * gain)).split(1, 1)
    return torch.cat([x * x, y * y, x * y, x * change, y * change], 1) / (1 + change * change)


@fused
def _window(products: Tensor) -> Tensor:
    return smooth(products)


class _Matched(NamedTuple):
    step: Tensor  # map [n, 2, h, w]: that of Lucas and Kanade
    inputs: Tensor  # features [n, _INPUTS, h, w]


def _candidates(flow: Tensor, reverse: Tensor, step: Tensor) -> list[Tensor]:
    nearby = shifted_each(flow, _NEARBY)
    return [flow, flow + step, smooth(flow, 2), 0 * flow, -sample(reverse, flow), *nearby]


@fused
def _match(
    here: Tensor, there: Tensor, warped: Tensor, gain: Tensor, products: Tensor, flow: Tensor, reverse: Tensor
) -> _Matched:
    xx, yy, xy, xt, yt = smooth(products, 2).split(1, 1)
    xx, yy = xx + _DAMPING, yy + _DAMPING
    step = 2 * squash(torch.cat([xy * yt - yy * xt, xy * xt - xx * yt], 1) / (2 * (xx * yy - xy * xy)))
    candidates = _candidates(flow, reverse, step)

    def cost(other: Tensor) -> Tensor:
        return 3 * squash((other - here).abs() * gain)

    own = cost(warped)
    # Side by side, since in plain torch each operation is a launch.
    others = [*shifted_each(warped, _SEARCH), *(sample(there, candidate) for candidate in candidates[3:])]
    costs = cost(torch.cat(others, 1)) - own
    gaps = [2 * (candidates[k] - flow) for k in (2, 4)] + [length(candidate - flow) for candidate in candidates[5:]]
    apart = 2 * squash(torch.cat(gaps, 1))
    local = 2 * squash(4 * products.narrow(1, 3, 2))
    shape = 2 * squash(2 * torch.cat([xx, yy, xy], 1))
    rest = [squash(here * gain - smooth(here) * gain), 2 * _FAINT * gain, 2 * squash(flow), 2 * squash(4 * step)]
    outline = [2 * squash(_slopes(here) * gain), own - 1, step]
    return _Matched(step, to_features([costs, apart, local, shape, *rest, *outline], torch.float32))


@fused
def _update(learned: Tensor, flow: Tensor, reverse: Tensor, step: Tensor, prior: Tensor) -> Tensor:
    scores, shift = to_planes(learned).split([_CANDIDATES, 2], 1)
    shares = softmax(2 * scores + prior).split(1, 1)
    shift = shift * (0.5 * squash(8 * (length(flow) + length(step))))  # so that a still picture stays still
    return sum((c * share for c, share in zip(_candidates(flow, reverse, step), shares, strict=True)), shift)


def double_flow(flow: Tensor, like: Tensor) -> Tensor:
    return crop_like(F.interpolate(2 * flow, scale_factor=2, mode="bilinear"), like).contiguous()


def flash_gain(first: Tensor, second: Tensor) -> Tensor:
    """How much brighter the second plane is lit. A small change of the mean is the picture's own, and gives 1."""
    means = [x.mean((2, 3), keepdim=True).clamp(min=_FAINT) for x in (first, second)]
    return F.softshrink((means[1] / means[0]).log(), _FLASH).exp()


def _match_light(first: Tensor, second: Tensor) -> list[Tensor]:
    gain = flash_gain(first, second)
    return [first * gain.clamp(min=1), second / gain.clamp(max=1)]


class Flow(nn.Module):
    def __init__(self, search: bool) -> None:
        super().__init__()
        # The last level has its own weights: it needs precision, where the others need reach.
        self.coarse, self.fine = (MapNet(_INPUTS, 32, count, 1, _CANDIDATES + 2) for count in (2, 1))
        self.prior = nn.Parameter(torch.tensor([0.0, 2, 0, -2, 0, *[-2] * len(_NEARBY)]))
        self.search = WideSearch() if search else None

    def levels(
        self, first: Tensor, second: Tensor, skipped: int = 0, search: bool = True
    ) -> Iterator[Tensor | Searched]:
        """From luma planes [n, 1, h, w], the flow at each level but the `skipped` finest: there, and then back.

        The last two levels start with a wide search, whose outcome comes before their own.
        """
        newer = self.search is not None  # the search, these two steps and their weights came together
        pyramid = [_level(torch.cat(_match_light(first, second) if newer else [first, second]), newer)]
        while max(pyramid[-1].soft.shape[2:]) > _COARSEST or len(pyramid) <= skipped:
            pyramid.append(_level(F.avg_pool2d(pyramid[-1].soft, 2, ceil_mode=True), newer))
        flow = pyramid[-1].soft.new_zeros(2 * len(first), 2, *pyramid[-1].soft.shape[2:])
        for depth in (len(pyramid) - 1, *range(len(pyramid) - 1, skipped - 1, -1)):
            here = pyramid[depth]
            with torch.no_grad():
                flow = flow.detach() if flow.shape[2:] == here.soft.shape[2:] else double_flow(flow, here.soft)
            if self.search and search and depth <= skipped + 1 and depth < len(pyramid) - 1:
                yield (found := self.search(here.texture, _gain(here.energy), flow, not depth))
                flow = found.flow
            with torch.no_grad():
                there, reverse = (x.roll(len(first), 0) for x in (here.texture, flow))
                warped, gain = _warp(there, here.energy, flow)
                products = _window(_products(here.texture, warped, gain))
                step, inputs = _match(here.texture, there, warped, gain, products, flow, reverse)
            learned = (self.coarse if depth else self.fine)(inputs)
            yield (flow := _update(learned, flow, reverse, step, self.prior.view(1, -1, 1, 1)))

    def forward(self, first: Tensor, second: Tensor, skipped: int = 0, search: bool = True) -> Sides[Tensor]:
        """Maps [n, 2, h, w]: the flow from `second` back to `first`, and that from `first` on to `second`."""
        *_, flow = self.levels(first, second, skipped, search)
        assert isinstance(flow, Tensor)
        if skipped:
            flow = F.interpolate(flow * 2**skipped, scale_factor=2**skipped, mode="bilinear")
        onward, back = crop_like(flow, first).contiguous().split(len(first))
        return Sides(back, onward)
