"""From first-guess flow to the path that each pixel follows through an exposure."""

import torch
from torch import Tensor, nn

from .._ops import fused, sample, shifted, smooth, to_features, to_fields
from .layers import HalfSize, each, length, softmax, squash
from .state import Camera, Estimate, Link, Source

_NEARBY = ((0, -4), (0, 4), (-4, 0), (4, 0))  # where a pixel looks for a better flow
_EXPOSURE_SAMPLES = 6


def _choices(flow: Tensor, reverse: Tensor) -> list[Tensor]:
    return [flow, 0 * flow, -sample(reverse, flow), smooth(flow, 2), *(shifted(flow, *step) for step in _NEARBY)]


def _mismatch(here: Tensor, there: Tensor, gain: Tensor, flow: Tensor) -> Tensor:
    return (sample(there, flow.detach()) - here).abs() * gain


@fused
def _audition(
    here: Tensor, there: Tensor, gain: Tensor, flow: Tensor, reverse: Tensor, contrast: Tensor, dtype: torch.dtype
) -> tuple[Tensor, ...]:
    choices = _choices(flow, reverse)
    errors = torch.cat([_mismatch(here, there, gain, choice) for choice in choices], 1)
    apart = torch.cat([length(choice - flow) for choice in choices[1:]], 1)
    return errors, to_features([2 * squash(errors), 2 * squash(apart), contrast * gain], dtype)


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
) -> tuple[Tensor, ...]:
    choices = _choices(flow, reverse)
    shares = softmax(to_fields(scores) + prior - strictness * smooth(errors)).split(1, 1)
    first, *rest = (choice * share for choice, share in zip(choices, shares, strict=True))
    refined = sum(rest, first)
    cues = [_mismatch(here, there, gain, refined), errors.narrow(1, 1, 1), length(choices[2] - flow)]
    return refined, 2 * squash(torch.cat(cues, 1))


class FlowRefiner(nn.Module):
    """Mixes, for each pixel, the flows that it could have.

    DIS smears motion across edges and drags still overlays along. The remedy is nearly always
    close at hand: no motion, the reverse flow, or the flow of a pixel nearby.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.net = HalfSize(16, channels, 1, 8, gain=0.0)
        self.prior = nn.Parameter(torch.tensor([2.0, -1, 1, 1, -1, -1, -1, -1]))
        self.strictness = nn.Parameter(torch.tensor(1.0))

    def forward(self, here: Source, there: Source, flow: Tensor, reverse: Tensor, dtype: torch.dtype) -> Link:
        given = here.luma, there.luma, here.gain, flow, reverse
        errors, features = _audition(*given, here.contrast, dtype)
        return Link(
            *_choose(
                *given, errors, self.net(features), self.prior.view(1, -1, 1, 1), 8 * self.strictness.view(1, 1, 1, 1)
            )
        )


@fused
def _chain(here: Tensor, far: Tensor, gain: Tensor, near: Tensor, onward: Tensor, cues: Tensor) -> tuple[Tensor, ...]:
    flow = near + sample(onward, near.detach())
    return flow, torch.cat(
        [2 * squash(_mismatch(here, far, gain, flow)), sample(cues.narrow(1, 1, 2), near.detach())], 1
    )


def chain(here: Source, far: Source, near: Link, onward: Link) -> Link:
    """The link to the frame after next."""
    return Link(*_chain(here.luma, far.luma, here.gain, near.flow, onward.flow, onward.cues))


def rates(gaps: Tensor) -> Tensor:
    """[n, 4, 1, 1]: 1 / gap, and 0 where there is no neighbour."""
    present = (gaps != 0).float()
    return each(present / (gaps + (1 - present)))


def velocity(before: Tensor, after: Tensor, rates: Tensor, leanings: Tensor | None = None) -> Tensor:
    """The speed at a key frame: that of a parabola through its neighbours, plus learned leanings.

    The leanings are towards one side, and towards each frame after next.
    """
    sides = rates.split(2, 1)
    speeds = [
        [f * r for f, r in zip(flows.split(2, 1), side.split(1, 1), strict=False)]
        for flows, side in zip((before, after), sides, strict=True)
    ]
    early, late = (side.narrow(1, 0, 1).abs() for side in sides)
    result = (speeds[0][0] * early + speeds[1][0] * late) / (early + late + 1e-9)
    if leanings is None:
        return result
    lean, present = leanings.split(1, 1), (1e6 * rates.abs()).clamp(0, 1).split(1, 1)
    result = result + (speeds[1][0] - speeds[0][0]) * (lean[0] * present[0] * present[2])
    for side, (near, *far) in enumerate(speeds):
        for speed in far:
            result = result + (near - speed) * (lean[1 + side] * present[2 * side + 1])
    return result


first_velocity = fused(velocity)


@fused
def _paths(before: Tensor, after: Tensor, speed: Tensor, rates: Tensor, shutter: Tensor) -> tuple[Tensor, ...]:
    places = []
    for sign, flows, side in zip((-1, 1), (before, after), rates.split(2, 1), strict=True):
        rate = side.narrow(1, 0, 1)
        bend = (flows.narrow(1, 0, 2) * rate - speed) * rate
        for k in range(_EXPOSURE_SAMPLES // 2):
            # Widened so that the samples have the variance of the whole exposure.
            time = shutter * ((k + 0.5) / (_EXPOSURE_SAMPLES**2 - 1) ** 0.5)
            places.append((speed * sign + bend * time) * time)
    path = torch.cat(places, 1)
    return path, -path


def exposure_paths(estimate: Estimate, camera: Camera) -> tuple[Tensor, ...]:
    """Where each pixel of a key frame lies at evenly spaced moments of its exposure, and the way back."""
    return _paths(*estimate.flows, estimate.velocity, rates(camera.gaps), each(camera.shutter))
