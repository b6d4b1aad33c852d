"""Output frames: any moment between two key frames, or just beyond one."""

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, sample, shifted, smooth, to_features, to_fields
from .architecture import Architecture
from .layers import HalfSize, channel_sum, each, length, softmax, squash
from .state import Key

FEATURES = 8
_CRUMPLED = 0.8  # the change in flow from pixel to pixel at which half of the picture is softened


def _inverse(path: Tensor) -> Tensor:
    """From where pixels go, to where they came from."""
    return -sample(path, -path.detach())


@fused
def _draft(flows: Tensor, weights: Tensor, offset: Tensor, *planes: Tensor) -> tuple[Tensor, ...]:
    """The blend at the source's size, and how much its warps stretch or fold the picture."""
    moves = flows.split(2, 1)
    terms = [*map(sample, planes, moves), *planes]
    draft = sum((term * weight for term, weight in zip(terms, weights.split(1, 1), strict=False)), offset)
    strains = [length(shifted(move, 1, 0) - move) + length(shifted(move, 0, 1) - move) for move in moves]
    return draft, channel_sum(torch.cat(strains, 1) * weights.narrow(1, 0, len(moves))).detach()


@fused
def _fall_back(draft: Tensor, strain: Tensor, weights: Tensor, offset: Tensor) -> tuple[Tensor, ...]:
    ratio = smooth(strain) / _CRUMPLED
    square = ratio * ratio
    kept = 1 / (1 + square * square)
    return weights * kept, offset * kept + smooth(draft) * (1 - kept)


def _blend(keys: list[Key], flows: Tensor, weights: Tensor, offset: Tensor, scale: int) -> Tensor:
    """`ops.blend` of key frames, softened where a warp crumples them.

    That draws fine wrinkles, which the eye sees at once but which cost too little for training to remove them.
    """
    draft, strain = _draft(flows, weights, offset, *(key.planes for key in keys))
    weights, offset = _fall_back(draft, strain, weights, offset)
    return ops.blend([key.picture for key in keys] * (weights.shape[1] // len(keys)), flows, weights, offset, scale)


def extrapolate(key: Key, time: Tensor, scale: int) -> Tensor:
    """At the ends of a shot, motion simply goes on."""
    flow = _inverse(key.velocity * each(time))
    return _blend([key], flow, torch.ones_like(key.gain), torch.zeros_like(key.planes), scale)


@fused
def _paths(
    onward: Tensor, back: Tensor, first_speed: Tensor, second_speed: Tensor, gap: Tensor, t: Tensor
) -> tuple[Tensor, ...]:
    """Hermite's cubic: each end bends the straight path by how its own velocity differs from it."""
    u = 1 - t
    bend = (first_speed * gap - onward) * (t * u * u) - (second_speed * gap + back) * (t * t * u)
    return torch.cat([onward * t + bend, back * u + bend], 1), bend.detach()


@fused
def _follow(paths: Tensor, first: Tensor, second: Tensor, t: Tensor) -> tuple[Tensor, ...]:
    """The flows to both key frames, and what the source frames look like along them."""
    flows = [_inverse(path) for path in paths.split(2, 1)]
    early, late = sample(first, flows[0].detach()), sample(second, flows[1].detach())
    change = length((second - first).narrow(1, 0, 3))
    return (
        torch.cat(flows, 1),
        (flows[1] - flows[0]).detach(),
        early * (1 - t) + late * t,
        (late - early).narrow(1, 0, 3),
        change,
    )


def _clash(flows: Tensor, bend: Tensor, t: Tensor) -> Tensor:
    """How far the two sides disagree about the motion. Then one is wrong, so each may take the other's."""
    to_first, to_second = flows.detach().split(2, 1)
    return (to_first + bend) / t + (to_second + bend) / (1 - t)


@fused
def _soften(mixed: Tensor, change: Tensor, first_gain: Tensor, second_gain: Tensor) -> tuple[Tensor, ...]:
    gain = first_gain.minimum(second_gain)
    return smooth(mixed), 2 * squash(change * gain), gain


@fused
def _cues(
    flows: Tensor,
    bend: Tensor,
    motion: Tensor,
    mismatch: Tensor,
    change: Tensor,
    gain: Tensor,
    t: Tensor,
    dtype: torch.dtype,
) -> Tensor:
    clash = _clash(flows, bend, t)
    sizes = torch.cat([clash, motion / 4, motion - smooth(motion, 2), length(motion) / 2, length(clash)], 1)
    moved = [sample(change, flow) for flow in flows.detach().split(2, 1)]
    return to_features(
        [2 * squash(mismatch * gain), change, *moved, 2 * squash(sizes), 4 * t - 2, 4 * t * (1 - t)], dtype
    )


@fused
def _decide(
    learned: Tensor,
    flows: Tensor,
    bend: Tensor,
    motion: Tensor,
    mixed: Tensor,
    blurred: Tensor,
    t: Tensor,
    odds: Tensor,
) -> tuple[Tensor, ...]:
    """Flows, weights and offset of the blend. All that was learned fades out towards a key frame."""
    shift, swap, along, side, still, soft, softer = to_fields(learned).clamp(-6, 6).split([2, 1, 1, 1, 1, 1, 1], 1)
    (to_first, to_second), clash, u = flows.split(2, 1), _clash(flows, bend, t), 1 - t
    middle = 4 * t * u
    moving = squash(2 * length(motion)) * middle
    step, stretch = shift * (0.5 * moving), motion * (along * (0.1 * middle))
    to_first = to_first + step + stretch - clash * ((0.5 + swap) * t)
    to_second = to_second + step - stretch - clash * ((0.5 - swap) * u)
    warped, unmoved = softmax(odds + torch.cat([-side, side, 2 * still - 2], 1)).split([2, 1], 1)
    # Where motion cannot be followed, blur is a better guess than an edge in the wrong place.
    offset = (blurred - mixed) * (soft * moving) + (smooth(blurred, 2) - blurred) * (softer * moving)
    return torch.cat([to_first, to_second], 1), torch.cat([warped, unmoved * u, unmoved * t], 1), offset


class Tail(nn.Module):
    """Warps both key frames along their paths, and learns how to correct and blend them."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.net = HalfSize(2 * FEATURES + 16, size.tail_channels, size.tail_blocks, 8, gain=0.0)

    def forward(self, first: Key, second: Key, gap: Tensor, time: Tensor, scale: int, learned: bool = True) -> Tensor:
        """The frame at `time`, from 0 at `first` to 1 at `second`, which are `gap` apart."""
        t = each(time)
        paths, bend = _paths(
            first.flows.narrow(1, 2, 2), second.flows.narrow(1, 0, 2), first.velocity, second.velocity, each(gap), t
        )
        flows, motion, mixed, mismatch, change = _follow(paths, first.planes, second.planes, t)
        if not learned:
            weights = torch.cat([1 - t, t], 1).expand_as(motion)
            return ops.blend([first.picture, second.picture], flows, weights, None, scale)
        blurred, change, gain = _soften(mixed, change, first.gain, second.gain)
        features = [
            ops.deform(key.features, flow)
            for key, flow in zip((first, second), flows.detach().split(2, 1), strict=True)
        ]
        cues = _cues(flows, bend, motion, mismatch, change, gain, t, first.features.dtype)
        odds = torch.cat([1 - t, t, t * (1 - t)], 1).log()
        learnt = self.net(ops.join([*features, cues]))
        flows, weights, offset = _decide(learnt, flows, bend, motion, mixed, blurred, t, odds)
        return _blend([first, second], flows, weights, offset, scale)
