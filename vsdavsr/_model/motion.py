"""From first-guess flow to the path that each pixel follows through an exposure."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .layers import HalfSize, channel_sum, each, smooth, softmax, squash, to_features, to_fields
from .state import Camera, Estimate, Link, Source

_REACH = 4  # how far away, in source pixels, a pixel looks for a better flow
_EXPOSURE_SAMPLES = 6


def _mismatch(here: Source, there: Source, flows: Tensor) -> Tensor:
    warped = ops.deform(there.luma.expand(-1, flows.shape[1] // 2, -1, -1), flows)
    return (warped - here.luma).abs() * here.gain


def _length(flow: Tensor) -> Tensor:
    return channel_sum(flow.abs())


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
        height, width = flow.shape[2:]
        back = -ops.deform(reverse, flow)
        padded = F.pad(flow, (_REACH,) * 4, "replicate")
        corners = ((0, _REACH), (2 * _REACH, _REACH), (_REACH, 0), (_REACH, 2 * _REACH))
        nearby = [padded.narrow(2, y, height).narrow(3, x, width) for y, x in corners]
        choices = torch.cat([flow, torch.zeros_like(flow), back, smooth(flow, 2), *nearby], 1)
        errors = _mismatch(here, there, choices)
        apart = (choices.narrow(1, 2, 14).unflatten(1, (7, 2)) - flow.unsqueeze(1)).abs()
        apart = squash(apart.select(2, 0) + apart.select(2, 1))
        scores = to_fields(self.net(to_features([2 * squash(errors), 2 * apart, here.contrast * here.gain], dtype)))
        shares = softmax(scores + self.prior.view(1, -1, 1, 1) - 8 * self.strictness * smooth(errors))
        refined = channel_sum((choices.unflatten(1, (8, 2)) * shares.unsqueeze(2)).flatten(1, 2), 2)
        cues = [_mismatch(here, there, refined.detach()), errors.narrow(1, 1, 1), _length(back - flow)]
        return Link(refined, 2 * squash(torch.cat(cues, 1)))


def chain(here: Source, far: Source, near: Link, onward: Link) -> Link:
    """The link to the frame after next."""
    flow = near.flow + ops.deform(onward.flow, near.flow.detach())
    cues = ops.deform(onward.cues, near.flow.detach()).narrow(1, 1, 2)
    return Link(flow, torch.cat([2 * squash(_mismatch(here, far, flow.detach())), cues], 1))


def velocity(flows: tuple[Tensor, Tensor], gaps: Tensor, leanings: Tensor | None = None) -> Tensor:
    """The speed at a key frame: that of a parabola through its neighbours, plus learned leanings.

    The leanings are towards one side, and towards each frame after next.
    """
    present = (gaps != 0).float()
    rates = present / (gaps + (1 - present))
    before, after = ([f * each(rates.select(1, side).select(1, i)) for i, f in enumerate(flows[side].split(2, 1))] for side in (0, 1))
    near = rates.select(2, 0).abs()
    share = near / near.sum(1, keepdim=True).clamp(min=1e-6)
    result = before[0] * each(share.select(1, 0)) + after[0] * each(share.select(1, 1))
    if leanings is None:
        return result
    lean = leanings.split(1, 1)
    result = result + lean[0] * (after[0] - before[0]) * each(present.select(2, 0).prod(1))
    for side, speeds in enumerate((before, after)):
        if len(speeds) > 1:
            result = result + lean[1 + side] * (speeds[0] - speeds[1]) * each(present.select(1, side).select(1, 1))
    return result


def exposure_flows(estimate: Estimate, camera: Camera) -> Tensor:
    """Where each pixel of a key frame lies at evenly spaced moments of its exposure."""
    moments = (torch.arange(_EXPOSURE_SAMPLES // 2, device=camera.shutter.device) + 0.5) / _EXPOSURE_SAMPLES
    # Widened so that the samples have the variance of the whole exposure.
    times = camera.shutter.unsqueeze(1) * moments * (1 - _EXPOSURE_SAMPLES**-2) ** -0.5
    places = []
    for side, sign in enumerate((-1, 1)):
        gap = each(camera.gaps.select(1, side).select(1, 0))
        present = (gap != 0).float()
        bend = (estimate.flows[side].narrow(1, 0, 2) - estimate.velocity * gap) * (present / (gap * gap + 1 - present))
        for time in times.unbind(1):
            places.append((estimate.velocity * sign + bend * each(time)) * each(time))
    return torch.cat(places, 1)
