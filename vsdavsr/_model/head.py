"""Output frames: any moment between two anchor frames, or just beyond one."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, sample, shifted, smooth, squash, to_features, to_planes
from .layers import channel_sum, each, length, softmax
from .state import Anchor

FEATURES = 8  # that an anchor frame brings
HEAD_INPUTS, HEAD_OUTPUTS = 2 * FEATURES + 16, 8
_OUTPUT_LIMIT = 6  # keeps a rare patch from throwing its pixels far away
# What an output of 1 is worth: in source pixels for a shift, and as a share of the motion along it.
_SHIFT, _STRETCH = 0.5, 0.1
_UNMOVED_ODDS = -2  # before learning, the log odds that a pixel is a still overlay
_FOLDED_OVER = 0.8  # the change in flow from pixel to pixel at which half of the picture is softened


def scale_of(anchor: Anchor) -> int:
    """How many times larger its picture is than its maps."""
    return anchor.picture.shape[2] // anchor.gain.shape[2]


def inverse(path: Tensor) -> Tensor:
    """From where pixels go, to where they came from."""
    return -sample(path, -path.detach())


class _Mix(NamedTuple):
    """The arguments of `ops.blend`. Its sources are the anchor frames warped, and then the same unmoved."""

    flows: Tensor  # map [n, 2 * anchors, h, w]
    weights: Tensor  # map [n, anchors or 2 * anchors, h, w]
    offset: Tensor  # map [n, 4, h, w]


class _Draft(NamedTuple):
    planes: Tensor  # map [n, 4, h, w]: the blend, at the source's size
    strain: Tensor  # map [n, 1, h, w]: how much its warps stretch or fold the picture


@fused
def _draft(flows: Tensor, weights: Tensor, offset: Tensor, *planes: Tensor) -> _Draft:
    moves = flows.split(2, 1)
    terms = [*map(sample, planes, moves), *planes]
    draft = sum((term * weight for term, weight in zip(terms, weights.split(1, 1), strict=False)), offset)
    strains = [length(shifted(move, 1, 0) - move) + length(shifted(move, 0, 1) - move) for move in moves]
    return _Draft(draft, channel_sum(torch.cat(strains, 1) * weights.narrow(1, 0, len(moves))).detach())


class Softened(NamedTuple):
    weights: Tensor  # both as in _Mix
    offset: Tensor


@fused
def _fall_back(draft: Tensor, strain: Tensor, weights: Tensor, offset: Tensor) -> Softened:
    ratio = smooth(strain) / _FOLDED_OVER
    square = ratio * ratio
    kept = 1 / (1 + square * square)
    return Softened(weights * kept, offset * kept + smooth(draft) * (1 - kept))


def _blend(anchors: list[Anchor], mix: _Mix, scale: int, cell: int = 1) -> Tensor:
    """`ops.blend` of anchor frames, softened where a warp folds over them.

    That draws fine wrinkles, which the eye sees at once but which cost too little for training to remove them.
    """
    weights, offset = _fall_back(*_draft(*mix, *(anchor.planes for anchor in anchors)), mix.weights, mix.offset)
    return ops.blend(
        [anchor.picture for anchor in anchors] * (weights.shape[1] // len(anchors)),
        mix.flows,
        weights,
        offset,
        scale,
        1,
        cell,
    )


def extrapolate(anchor: Anchor, time: Tensor) -> Tensor:
    """At the ends of a shot, motion simply goes on."""
    flow = inverse(anchor.velocity * each(time))
    return _blend([anchor], _Mix(flow, torch.ones_like(anchor.gain), torch.zeros_like(anchor.planes)), scale_of(anchor))


class _Paths(NamedTuple):
    places: Tensor  # map [n, 4, h, w]: where the pixels of each anchor frame have gone at time t
    bend: Tensor  # map [n, 2, h, w]: how far that is from the straight path


@fused
def hermite_paths(
    onward: Tensor, back: Tensor, first_speed: Tensor, second_speed: Tensor, gap: Tensor, t: Tensor
) -> _Paths:
    """Hermite's cubic: each end bends the straight path by how its own velocity differs from it."""
    u = 1 - t
    bend = (first_speed * gap - onward) * (t * u * u) - (second_speed * gap + back) * (t * t * u)
    return _Paths(torch.cat([onward * t + bend, back * u + bend], 1), bend.detach())


class _Followed(NamedTuple):
    flows: Tensor  # map [n, 4, h, w]: from the output frame to each anchor frame
    motion: Tensor  # map [n, 2, h, w]: across the whole gap
    mixed: Tensor  # map [n, 4, h, w]: the source frames, blended along the flows
    mismatch: Tensor  # map [n, 3, h, w]: their difference there
    change: Tensor  # map [n, 1, h, w]: the size of their difference with no motion


@fused
def _follow(paths: Tensor, first: Tensor, second: Tensor, t: Tensor) -> _Followed:
    flows = [inverse(path) for path in paths.split(2, 1)]
    early, late = sample(first, flows[0].detach()), sample(second, flows[1].detach())
    change = length((second - first).narrow(1, 0, 3))
    return _Followed(
        torch.cat(flows, 1),
        (flows[1] - flows[0]).detach(),
        early * (1 - t) + late * t,
        (late - early).narrow(1, 0, 3),
        change,
    )


def _disagreement(flows: Tensor, bend: Tensor, t: Tensor) -> Tensor:
    """How far the two sides disagree about the motion. Then one is wrong, so each may take the other's."""
    to_first, to_second = flows.detach().split(2, 1)
    return (to_first + bend) / t + (to_second + bend) / (1 - t)


class _Levelled(NamedTuple):
    blurred: Tensor  # map [n, 4, h, w]
    change: Tensor  # map [n, 1, h, w], 0 to 2
    gain: Tensor  # map [n, 1, h, w]: the lesser of the two


@fused
def _level(mixed: Tensor, change: Tensor, first_gain: Tensor, second_gain: Tensor) -> _Levelled:
    gain = first_gain.minimum(second_gain)
    return _Levelled(smooth(mixed), 2 * squash(change * gain), gain)


@fused
def _input_features(
    flows: Tensor,
    bend: Tensor,
    motion: Tensor,
    mismatch: Tensor,
    change: Tensor,
    gain: Tensor,
    t: Tensor,
    dtype: torch.dtype,
) -> Tensor:
    disagreement = _disagreement(flows, bend, t)
    sizes = torch.cat(
        [disagreement, motion / 4, motion - smooth(motion, 2), length(motion) / 2, length(disagreement)], 1
    )
    warped_changes = [sample(change, flow) for flow in flows.detach().split(2, 1)]
    return to_features(
        [2 * squash(mismatch * gain), change, *warped_changes, 2 * squash(sizes), 4 * t - 2, 4 * t * (1 - t)], dtype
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
) -> _Mix:
    """All that was learned fades out towards an anchor frame."""
    outputs = to_planes(learned).clamp(-_OUTPUT_LIMIT, _OUTPUT_LIMIT)
    shift, swap, along, side, still, soft, softer = outputs.split([2, 1, 1, 1, 1, 1, 1], 1)
    (to_first, to_second), disagreement, u = flows.split(2, 1), _disagreement(flows, bend, t), 1 - t
    middle = 4 * t * u
    moving = squash(2 * length(motion)) * middle
    step, stretch = shift * (_SHIFT * moving), motion * (along * (_STRETCH * middle))
    to_first = to_first + step + stretch - disagreement * ((0.5 + swap) * t)
    to_second = to_second + step - stretch - disagreement * ((0.5 - swap) * u)
    warped, unmoved = softmax(odds + torch.cat([-side, side, 2 * still + _UNMOVED_ODDS], 1)).split([2, 1], 1)
    # Where motion cannot be followed, blur is a better guess than an edge in the wrong place.
    offset = (blurred - mixed) * (soft * moving) + (smooth(blurred, 2) - blurred) * (softer * moving)
    return _Mix(torch.cat([to_first, to_second], 1), torch.cat([warped, unmoved * u, unmoved * t], 1), offset)


class InterpolationHead(nn.Module):
    """Warps both anchor frames along their paths, and learns how to correct and blend them."""

    def __init__(self, net: nn.Module, cell: int = 2, halved: bool = False) -> None:
        """A `cell` of 2 warps 2x2 pixels at a time where the scale is even, which is over twice as quick."""
        super().__init__()
        self.net, self._cell, self._halved = net, cell, halved

    def prepare_anchor(self, anchor: Anchor) -> Anchor:
        """As `forward` takes it. If its maps are halved, the picture may grow by a line to suit them."""
        if not self._halved:
            return anchor
        picture, scale = anchor.picture, scale_of(anchor)
        down, across = (side % 2 * scale for side in anchor.gain.shape[2:])
        planes, gain, flows, velocity, features = (
            F.avg_pool2d(x, 2, ceil_mode=True)
            for x in (anchor.planes, anchor.gain, anchor.flows, anchor.velocity, anchor.features)
        )
        picture = F.pad(picture, (0, across, 0, down), "replicate") if down or across else picture
        return Anchor(picture, planes, gain, flows / 2, velocity / 2, features)

    def forward(self, first: Anchor, second: Anchor, gap: Tensor, time: Tensor, learned: bool = True) -> Tensor:
        """The frame at `time`, from 0 at `first` to 1 at `second`, which are `gap` apart."""
        t, scale = each(time), scale_of(first)
        paths, bend = hermite_paths(
            first.flows.narrow(1, 2, 2), second.flows.narrow(1, 0, 2), first.velocity, second.velocity, each(gap), t
        )
        flows, motion, mixed, mismatch, change = _follow(paths, first.planes, second.planes, t)
        if not learned:
            weights = torch.cat([1 - t, t], 1).expand_as(motion)
            return ops.blend([first.picture, second.picture], flows, weights, None, scale)
        blurred, change, gain = _level(mixed, change, first.gain, second.gain)
        features = [
            ops.deform(anchor.features, flow)
            for anchor, flow in zip((first, second), flows.detach().split(2, 1), strict=True)
        ]
        inputs = _input_features(flows, bend, motion, mismatch, change, gain, t, first.features.dtype)
        odds = torch.cat([1 - t, t, t * (1 - t)], 1).log()
        mix = _decide(self.net(*features, inputs), flows, bend, motion, mixed, blurred, t, odds)
        return _blend([first, second], mix, scale, self._cell if scale % 2 == 0 else 1)
