"""From first-guess flow to the path that each pixel follows through an exposure."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .._ops import fused, sample, shifted, smooth, squash, to_features, to_planes
from .layers import each, length, softmax
from .state import DegradationParams, Estimate, FlowWithConfidence, Source, remembered

_NEARBY = ((0, -4), (0, 4), (-4, 0), (4, 0))  # where a pixel looks for a better flow
CANDIDATES = 4 + len(_NEARBY)
REFINER_INPUTS = 2 * CANDIDATES
_STEERING = 0.25  # what a network's output of 1 is worth, as a share of a difference of speeds or in source pixels


def _candidates(flow: Tensor, reverse: Tensor) -> list[Tensor]:
    return [flow, 0 * flow, -sample(reverse, flow), smooth(flow, 2), *(shifted(flow, *step) for step in _NEARBY)]


def _mismatch(here: Tensor, there: Tensor, gain: Tensor, flow: Tensor) -> Tensor:
    return (sample(there, flow.detach()) - here).abs() * gain


class _Costs(NamedTuple):
    errors: Tensor  # map [n, CANDIDATES, h, w]: the mismatch along each candidate, in units of the contrast
    inputs: Tensor  # features [n, REFINER_INPUTS, h, w]


@fused
def _matching_costs(
    here: Tensor, there: Tensor, gain: Tensor, flow: Tensor, reverse: Tensor, contrast: Tensor, dtype: torch.dtype
) -> _Costs:
    candidates = _candidates(flow, reverse)
    errors = torch.cat([_mismatch(here, there, gain, candidate) for candidate in candidates], 1)
    apart = torch.cat([length(candidate - flow) for candidate in candidates[1:]], 1)
    return _Costs(errors, to_features([2 * squash(errors), 2 * squash(apart), contrast * gain], dtype))


class _Refined(NamedTuple):
    flow: Tensor  # both as in FlowWithConfidence
    confidence: Tensor


@fused
def _choose(
    here: Tensor,
    there: Tensor,
    gain: Tensor,
    flow: Tensor,
    reverse: Tensor,
    errors: Tensor,
    scores: Tensor,
    prior: Tensor,
    strictness: Tensor,
) -> _Refined:
    candidates = _candidates(flow, reverse)
    shares = softmax(to_planes(scores) + prior - strictness * smooth(errors)).split(1, 1)
    first, *rest = (candidate * share for candidate, share in zip(candidates, shares, strict=True))
    refined = sum(rest, first)
    inputs = [_mismatch(here, there, gain, refined), errors.narrow(1, 1, 1), length(candidates[2] - flow)]
    return _Refined(refined, 2 * squash(torch.cat(inputs, 1)))


class FlowRefiner(nn.Module):
    """Mixes, for each pixel, the flows that it could have.

    A first guess smears motion across edges and drags still overlays along. The remedy is nearly always
    close at hand: no motion, the reverse flow, or the flow of a pixel nearby.
    """

    def __init__(self, net: nn.Module) -> None:
        super().__init__()
        self.net = net
        self.prior = nn.Parameter(torch.tensor([2.0, -1, 1, 1, -1, -1, -1, -1]))
        self.strictness = nn.Parameter(torch.tensor(1.0))  # in eights, so that it learns as fast as the rest

    def forward(
        self, here: Source, there: Source, flow: Tensor, reverse: Tensor, dtype: torch.dtype
    ) -> FlowWithConfidence:
        given = here.luma, there.luma, here.gain, flow, reverse
        costs = _matching_costs(*given, here.contrast, dtype)
        learned = self.net(costs.inputs), self.prior.view(1, -1, 1, 1), 8 * self.strictness.view(1, 1, 1, 1)
        return FlowWithConfidence(*_choose(*given, costs.errors, *learned))


@fused
def _judge(here: Tensor, there: Tensor, gain: Tensor, flow: Tensor, reverse: Tensor) -> Tensor:
    inputs = [_mismatch(here, there, gain, flow), (there - here).abs() * gain, length(sample(reverse, flow) + flow)]
    return 2 * squash(torch.cat(inputs, 1))


class Unrefined(nn.Module):
    """In place of a FlowRefiner: it only gives the first guess its confidence."""

    def forward(
        self, here: Source, there: Source, flow: Tensor, reverse: Tensor, dtype: torch.dtype
    ) -> FlowWithConfidence:
        return FlowWithConfidence(flow, _judge(here.luma, there.luma, here.gain, flow, reverse))


@fused
def _chain(here: Tensor, far: Tensor, gain: Tensor, near: Tensor, onward: Tensor, confidence: Tensor) -> _Refined:
    flow = near + sample(onward, near.detach())
    mismatch = 2 * squash(_mismatch(here, far, gain, flow))
    return _Refined(flow, torch.cat([mismatch, sample(confidence.narrow(1, 1, 2), near.detach())], 1))


def chain(here: Source, far: Source, near: FlowWithConfidence, onward: FlowWithConfidence) -> FlowWithConfidence:
    """The flow to the frame after next."""
    return FlowWithConfidence(*_chain(here.luma, far.luma, here.gain, near.flow, onward.flow, onward.confidence))


@fused
def compose(near: Tensor, onward: Tensor) -> Tensor:
    """The flow to a frame, followed by the flow from there."""
    return near + sample(onward, near)


def presence(gaps: Tensor, order: int) -> Tensor:
    """[n, 2 * order, 1, 1]: 1 for each neighbour that there is."""
    return each((gaps.narrow(2, 0, order) != 0).float())


@remembered
def present_neighbours(params: DegradationParams) -> Tensor:
    """[n, side, 2]: 1 for each neighbour that there is."""
    return (params.gaps != 0).float()


@remembered
def neighbour_mask(params: DegradationParams) -> Tensor:
    """[n, side, 2]: 1 for each neighbour to look at.

    Where a degraded shot ends, a frame takes the place of those that it lacks. The repair would otherwise draw
    a still scene another way there, and it would flicker.
    """
    present = present_neighbours(params)
    return present if params.repair is None else present.maximum(params.repair.view(-1, 1, 1))


def rates(gaps: Tensor) -> Tensor:
    """[n, 4, 1, 1]: 1 / gap, and 0 where there is no neighbour."""
    present = (gaps != 0).float()
    return each(present / (gaps + (1 - present)))


@remembered
def rates_of(params: DegradationParams) -> Tensor:
    return rates(params.gaps)


def velocity(before: Tensor, after: Tensor, rates: Tensor, biases: Tensor | None = None) -> Tensor:
    """The speed at an anchor frame: that of a parabola through its neighbours.

    Three learned `biases` move it: towards one side, and away from each frame after next.
    """
    sides = rates.split(2, 1)
    speeds = [
        [f * r for f, r in zip(flows.split(2, 1), side.split(1, 1), strict=False)]
        for flows, side in zip((before, after), sides, strict=True)
    ]
    early, late = (side.narrow(1, 0, 1).abs() for side in sides)
    result = (speeds[0][0] * early + speeds[1][0] * late) / (early + late + 1e-9)
    if biases is None:
        return result
    bias, present = biases.split(1, 1), (1e6 * rates.abs()).clamp(0, 1).split(1, 1)
    result = result + (speeds[1][0] - speeds[0][0]) * (bias[0] * present[0] * present[2])
    for side, (near, *far) in enumerate(speeds):
        for speed in far:
            result = result + (near - speed) * (bias[1 + side] * present[2 * side + 1])
    return result


first_velocity = fused(velocity)


def steer_velocity(before: Tensor, after: Tensor, rates: Tensor, steering: Tensor) -> Tensor:
    """`velocity`, with five channels from a network: its biases, and a step that leaves still things still."""
    biases, step = steering.split([3, 2], 1)
    speed = velocity(before, after, rates, _STEERING * biases)
    pace = length(speed.detach())
    return speed + step * (_STEERING * pace / (pace + _STEERING))


def streak_features(velocity: Tensor, shutter: Tensor) -> list[Tensor]:
    """Motion blur, in four channels: twice its angle, as a streak has no sign; and its length, short and long."""
    x, y = (velocity * shutter).split(1, 1)
    size = (x * x + y * y).sqrt()
    unit = 2 / ((size + 0.5) * (size + 2))
    return [(x * x - y * y) * unit, x * y * unit * 2, 2 * size / (size + 1), 2 * size / (size + 8)]


class Paths(NamedTuple):
    onward: Tensor  # map [n, 2 * moments, h, w]: where each pixel of an anchor frame lies at moments of its exposure
    back: Tensor  # the same, negated


@fused
def _paths(before: Tensor, after: Tensor, speed: Tensor, rates: Tensor, shutter: Tensor, moments: int) -> Paths:
    places = []
    for sign, flows, side in zip((-1, 1), (before, after), rates.split(2, 1), strict=True):
        rate = side.narrow(1, 0, 1)
        bend = (flows.narrow(1, 0, 2) * rate - speed) * rate
        for k in range(moments // 2):
            # Evenly spaced, and widened so that the samples have the variance of the whole exposure.
            time = shutter * ((k + 0.5) / (moments**2 - 1) ** 0.5)
            places.append((speed * sign + bend * time) * time)
    path = torch.cat(places, 1)
    return Paths(path, -path)


def exposure_paths(estimate: Estimate, params: DegradationParams, moments: int) -> Paths:
    return _paths(*estimate.flows, estimate.velocity, rates_of(params), each(params.shutter), moments)
