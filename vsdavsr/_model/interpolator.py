"""The model for footage with nothing to undo: the source frames are the key frames, and only motion is found."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from .._ops import fused, sample, smooth, squash, to_features, to_fields
from .layers import FieldNet
from .motion import CANDIDATES, REFINER_CUES, FlowRefiner, presence, rates, steered
from .rve import GATE_LIMIT
from .state import Key, Link, Sides, Source
from .tail import FEATURES, TAIL_INPUTS, TAIL_OUTPUTS, Tail

_CUES = 26
_STEERING, _STEPS = 5, 4


@fused
def _cues(
    dtype: torch.dtype, planes: Tensor, contrast: Tensor, gain: Tensor, present: Tensor, rates: Tensor, *sides: Tensor
) -> Tensor:
    """`sides` are the planes, the flow and the cues of the frame before, and then of the frame after."""
    rgb, parts, speeds = planes.narrow(1, 0, 3), [], []
    for k, there in enumerate(present.split(1, 1)):
        other, flow, cues = sides[3 * k : 3 * k + 3]
        mismatch = (sample(other.narrow(1, 0, 3), flow) - rgb) * gain
        parts += [torch.cat([cues, 2 * squash(mismatch), 2 * squash(flow - smooth(flow, 2))], 1) * there]
        speeds.append(flow * rates.narrow(1, 2 * k, 1))
    motion = [2 * squash((speeds[1] + speeds[0]) / 8), 2 * squash((speeds[1] - speeds[0]) / 2)]
    return to_features([2 * (rgb - smooth(rgb)) * gain, contrast * gain, present - 1, *parts, *motion], dtype)


class _Motion(NamedTuple):
    flows: Tensor  # both as in Key
    velocity: Tensor


@fused
def _motion(learned: Tensor, before: Tensor, after: Tensor, present: Tensor, rates: Tensor) -> _Motion:
    steering, steps = to_fields(learned).clamp(-GATE_LIMIT, GATE_LIMIT).split([_STEERING, _STEPS], 1)
    before, after = (
        (flow + step * squash(2 * flow.detach().abs() + 0.2)) * there
        for flow, step, there in zip((before, after), steps.split(2, 1), present.split(1, 1), strict=True)
    )
    return _Motion(torch.cat([before, after], 1), steered(before, after, rates, steering))


class Interpolator(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.refiner = FlowRefiner(FieldNet(REFINER_CUES, 32, 1, 1, CANDIDATES))
        self.context = FieldNet(_CUES, 48, 1, 2, FEATURES + _STEERING + _STEPS)
        self.tail = Tail(FieldNet(TAIL_INPUTS, 48, 2, 2, TAIL_OUTPUTS))

    def key(
        self,
        picture: Tensor,
        source: Source,
        others: Sides[Source],
        links: Sides[Link],
        gaps: Tensor,
        dtype: torch.dtype,
    ) -> Key:
        """`picture` is the frame itself. `source` and the rest may be smaller, by a whole factor."""
        present, speeds = presence(gaps, 1), rates(gaps)
        sides = (
            x.detach() for other, link in zip(others, links, strict=True) for x in (other.planes, link.flow, link.cues)
        )
        learned = self.context(_cues(dtype, source.planes, source.contrast, source.gain, present, speeds, *sides))
        features, gates = learned.split([FEATURES, _STEERING + _STEPS], 1)
        motion = _motion(gates, links.before.flow, links.after.flow, present, speeds)
        features = features.contiguous(memory_format=torch.channels_last)
        return Key(picture, source.planes, source.gain, motion.flows, motion.velocity, features)
