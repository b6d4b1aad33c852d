"""The model for footage with nothing to undo: the source frames are the anchor frames, and only motion is found."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .._ops import fused, sample, smooth, squash, to_features, to_planes
from .head import FEATURES, HEAD_INPUTS, HEAD_OUTPUTS, InterpolationHead
from .layers import MapNet
from .motion import CANDIDATES, REFINER_INPUTS, FlowRefiner, Unrefined, presence, rates, steer_velocity
from .rve import GATE_LIMIT
from .splat_head import SplatHead
from .state import Anchor, FlowWithConfidence, Sides, Source

_INPUTS = 26
_STEERING, _STEPS = 5, 4


@fused
def _input_features(
    dtype: torch.dtype, planes: Tensor, contrast: Tensor, gain: Tensor, present: Tensor, rates: Tensor, *sides: Tensor
) -> Tensor:
    """`sides` are the planes, the flow and the inputs of the frame before, and then of the frame after."""
    rgb, parts, speeds = planes.narrow(1, 0, 3), [], []
    for k, there in enumerate(present.split(1, 1)):
        other, flow, inputs = sides[3 * k : 3 * k + 3]
        mismatch = (sample(other.narrow(1, 0, 3), flow) - rgb) * gain
        parts += [torch.cat([inputs, 2 * squash(mismatch), 2 * squash(flow - smooth(flow, 2))], 1) * there]
        speeds.append(flow * rates.narrow(1, 2 * k, 1))
    motion = [2 * squash((speeds[1] + speeds[0]) / 8), 2 * squash((speeds[1] - speeds[0]) / 2)]
    return to_features([2 * (rgb - smooth(rgb)) * gain, contrast * gain, present - 1, *parts, *motion], dtype)


class _Motion(NamedTuple):
    flows: Tensor  # all three as in Anchor
    velocity: Tensor
    change: Tensor


@fused
def _motion(learned: Tensor, before: Tensor, after: Tensor, present: Tensor, rates: Tensor, *lumas: Tensor) -> _Motion:
    """`lumas` are those of the frame, and of its neighbours."""
    changes = (torch.cat(lumas[1:], 1) - lumas[0]).abs() * present
    change = changes.narrow(1, 0, 1).maximum(changes.narrow(1, 1, 1))
    steering, steps = to_planes(learned).clamp(-GATE_LIMIT, GATE_LIMIT).split([_STEERING, _STEPS], 1)
    before, after = (
        (flow + step * squash(2 * flow.detach().abs() + 0.2)) * there
        for flow, step, there in zip((before, after), steps.split(2, 1), present.split(1, 1), strict=True)
    )
    return _Motion(torch.cat([before, after], 1), steer_velocity(before, after, rates, steering), change)


class Interpolator(nn.Module):
    def __init__(self, splatting: bool) -> None:
        super().__init__()
        # The splatting head chooses among flows itself.
        self.refiner = Unrefined() if splatting else FlowRefiner(MapNet(REFINER_INPUTS, 32, 1, 1, CANDIDATES))
        self.context = MapNet(_INPUTS, 48, 1, 2, FEATURES + _STEERING + _STEPS)
        self.head = SplatHead() if splatting else InterpolationHead(MapNet(HEAD_INPUTS, 48, 2, 2, HEAD_OUTPUTS))

    def anchor(
        self,
        picture: Tensor,
        source: Source,
        others: Sides[Source],
        flows_to: Sides[FlowWithConfidence],
        gaps: Tensor,
        dtype: torch.dtype,
    ) -> Anchor:
        """`picture` is the frame itself. `source` and the rest may be smaller, by a whole factor."""
        present, speeds = presence(gaps, 1), rates(gaps)
        sides = (
            x.detach()
            for other, one in zip(others, flows_to, strict=True)
            for x in (other.planes, one.flow, one.confidence)
        )
        learned = self.context(
            _input_features(dtype, source.planes, source.contrast, source.gain, present, speeds, *sides)
        )
        features, gates = learned.split([FEATURES, _STEERING + _STEPS], 1)
        lumas = (x.luma for x in (source, *others))
        motion = _motion(gates, flows_to.before.flow, flows_to.after.flow, present, speeds, *lumas)
        features = features.contiguous(memory_format=torch.channels_last)
        return Anchor(picture, source.planes, source.gain, motion.flows, motion.velocity, features, motion.change)
