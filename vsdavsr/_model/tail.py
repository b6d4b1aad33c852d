"""Output frames: any moment between two key frames, or just beyond one."""

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .architecture import Architecture
from .layers import HalfSize, channel_sum, each, smooth, softmax, spread, squash, to_features, to_fields
from .state import Key

FEATURES = 8


def _trace(path: Tensor) -> Tensor:
    """Inverts a displacement: from where pixels go, to where they came from."""
    return -ops.deform(path, -path.detach())


def extrapolate(key: Key, time: Tensor, scale: int) -> Tensor:
    """At the ends of a shot, motion simply goes on."""
    return ops.blend([key.picture], _trace(key.velocity * each(time)), torch.ones_like(key.gain), None, scale)


class Tail(nn.Module):
    """Warps both key frames along their paths, and learns how to correct and blend them."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.net = HalfSize(2 * FEATURES + 16, size.tail_channels, size.tail_blocks, 8, gain=0.0)

    def forward(self, first: Key, second: Key, gap: Tensor, time: Tensor, scale: int, learned: bool = True) -> Tensor:
        """The frame at `time`, from 0 at `first` to 1 at `second`, which are `gap` apart."""
        t, u, gap = each(time), 1 - each(time), each(gap)
        onward, back = first.flows.narrow(1, 2, 2), second.flows.narrow(1, 0, 2)
        # Hermite's cubic: each end bends the straight path by how its own velocity differs from it.
        bend = (first.velocity * gap - onward) * (t * u * u) - (second.velocity * gap + back) * (t * t * u)
        to_first, to_second = _trace(onward * t + bend), _trace(back * u + bend)
        pictures = [first.picture, second.picture]
        if not learned:
            return ops.blend(pictures, torch.cat([to_first, to_second], 1), spread(torch.cat([u, t], 1), bend), None, scale)

        guides = to_first.detach(), to_second.detach()
        early, late = ops.deform(first.planes, guides[0]), ops.deform(second.planes, guides[1])
        gain = torch.minimum(first.gain, second.gain)
        change = squash(channel_sum((second.planes - first.planes).narrow(1, 0, 3).abs()) * gain)
        # Where the two sides disagree about the motion, one of them is wrong: so each may take the other's.
        clash = (guides[0] + bend.detach()) / t + (guides[1] + bend.detach()) / u
        motion = guides[1] - guides[0]
        fields = [
            2 * squash((late - early).narrow(1, 0, 3) * gain),
            2 * change,
            2 * ops.deform(change.expand(-1, 2, -1, -1), torch.cat(guides, 1)),
            2 * squash(clash),
            2 * squash(motion / 4),
            2 * squash(motion - smooth(motion, 2)),
            2 * squash(channel_sum(motion.abs()) / 2),
            2 * squash(channel_sum(clash.abs())),
            spread(4 * time - 2, gain),
            spread(4 * t * u, gain),
        ]
        features = [ops.deform(first.features, guides[0]), ops.deform(second.features, guides[1])]
        learnt = to_fields(self.net(torch.cat([*features, to_features(fields, features[0].dtype)], 1)))
        shift, swap, along, side, still, soft, softer = learnt.split([2, 1, 1, 1, 1, 1, 1], 1)

        middle = 4 * t * u
        moving = squash(2 * channel_sum(motion.abs()))
        step = shift * moving * (0.5 * middle)
        to_first = to_first + step - clash * ((0.5 + swap) * t) + motion * (along * 0.1 * middle)
        to_second = to_second + step - clash * ((0.5 - swap) * u) - motion * (along * 0.1 * middle)
        shares = softmax(torch.cat([u.log() - side, t.log() + side, (t * u).log() + 2 * still - 2], 1))
        warped, unmoved = shares.split([2, 1], 1)
        weights = torch.cat([warped, unmoved * u, unmoved * t], 1)
        # Where motion cannot be followed, blur is a better guess than an edge in the wrong place.
        mixed = early * u + late * t
        blurred = smooth(mixed)
        offset = (blurred - mixed) * (soft * moving * middle) + (smooth(blurred, 2) - blurred) * (softer * moving * middle)
        return ops.blend(pictures * 2, torch.cat([to_first, to_second], 1), weights, offset, scale)
