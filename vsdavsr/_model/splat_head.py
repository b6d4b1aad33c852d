"""An interpolation head that keeps moving things whole.

For each pixel of the new frame there are five guesses at its motion: that of what each anchor frame sends there, the
smooth inverse of their paths, that of the nearest thing around, and none. One network chooses among them, a second
corrects the choice and decides which side is seen, and a third mends the blend.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, sample, shifted, smooth, squash, to_features, to_planes
from .contrast import as_map, luma_of
from .head import FEATURES, Softened, hermite_paths, inverse, scale_of
from .layers import Conv, MapNet, blocks, channel_sum, crop_like, each, length, sigmoid, softmax
from .splat import nearness, splat
from .state import Anchor

GUESSES = 5
_COMMITMENT = 2  # a mix of two different motions is no motion at all, so the choice is made this much harder
_SPREAD = 4  # pixels: the side of the cells over which the nearest thing's motion spreads
_LIMIT = 6
_REACH = 0.15  # of the contrast: what an output of 1 adds to the blend
_OVERLAY_DETAIL = 0.022  # of luma: detail that stands counts as an overlay from this strength, and fully from twice it
_OVERLAY_ODDS = 7
_UNTORN = 1.25  # the strain, at a pixel plus around it, up to which a warp counts as whole
_NEAR, _PASSING = 0.55, 6  # the nearness from which a thing moves by itself, and how quickly that becomes sure


def _late_flows(late: Tensor) -> Tensor:
    return torch.cat([late.narrow(1, 2, 2), late.narrow(1, 0, 2)], 1)


@fused
def _weighted_by_nearness(early: Tensor, late: Tensor) -> Tensor:
    """[n, 5, h, w]: the flows times their weight, and that weight."""
    near = torch.cat([side.narrow(1, 4, 1) * side.narrow(1, 5, 1) for side in (early, late)], 1)
    cube = near * near * near
    first, second = (cube * cube).split(1, 1)
    return torch.cat([early.narrow(1, 0, 4) * first + _late_flows(late) * second, first + second], 1)


@fused
def _weighted_mean(sums: Tensor) -> Tensor:
    flows, weight = smooth(sums).split([4, 1], 1)
    return flows / (weight + 1e-9)


def _spread(early: Tensor, late: Tensor) -> Tensor:
    """The flows of the nearest thing around. Taking a rim of background along keeps a limb's edge in one piece."""
    means = _weighted_mean(F.avg_pool2d(_weighted_by_nearness(early, late), _SPREAD, ceil_mode=True))
    return crop_like(F.interpolate(means, scale_factor=_SPREAD, mode="bilinear"), early)


class _Guesses(NamedTuple):
    flows: Tensor  # map [n, 4 * 4, h, w]: for each guess but the last, from the new frame to each anchor frame
    support: Tensor  # map [n, 4, h, w]: the nearness of what each side sent, and whether it sent anything


@fused
def _guesses(paths: Tensor, spread: Tensor, early: Tensor, late: Tensor) -> _Guesses:
    """Each side brings the flow to itself, that to the other side, its nearness, and whether it arrived."""
    backward = torch.cat([inverse(path) for path in paths.detach().split(2, 1)], 1)
    first, second = early.narrow(1, 0, 4), _late_flows(late)
    hits = early.narrow(1, 5, 1), late.narrow(1, 5, 1)
    # What one side cannot see, the other can.
    either = backward + (first - backward) * hits[0]
    either = either + (second - either) * hits[1]
    flows = [either + (first - either) * hits[0], either, backward, spread]
    return _Guesses(
        torch.cat(flows, 1), torch.cat([early.narrow(1, 4, 1) * hits[0], late.narrow(1, 4, 1) * hits[1], *hits], 1)
    )


@fused
def _texture(planes: Tensor, gain: Tensor) -> Tensor:
    """RGB, and its detail in units of the contrast, which a change of light leaves alone."""
    return torch.cat([planes.narrow(1, 0, 3), luma_of(planes - smooth(planes)) * gain], 1)


def _pairs(flows: Tensor, first: Tensor, second: Tensor) -> list[tuple[Tensor, Tensor]]:
    moves = flows.detach().split(2, 1)
    return [*((sample(first, moves[k]), sample(second, moves[k + 1])) for k in (0, 2, 4, 6)), (first, second)]


@fused
def _compare(flows: Tensor, first: Tensor, second: Tensor, gain: Tensor) -> Tensor:
    """[n, 3 * GUESSES, h, w]: how the sides differ in colour and in detail, and how their mean does from the third
    guess.
    """
    pairs, parts = _pairs(flows, first, second), []
    for early, late in pairs:
        colour, detail = (late - early).split([3, 1], 1)
        apart = luma_of(early + late - pairs[2][0] - pairs[2][1])
        parts += [squash(0.25 * length(colour) * gain), squash(detail.abs()), squash(0.5 * apart * gain)]
    return torch.cat(parts, 1)


def _motion(flows: Tensor) -> Tensor:
    return flows.narrow(1, 2, 2) - flows.narrow(1, 0, 2)


def _roughness(flows: Tensor) -> Tensor:
    return 2 * squash(
        length(shifted(flows, 1, 0) - shifted(flows, -1, 0)) / 2
        + length(shifted(flows, 0, 1) - shifted(flows, 0, -1)) / 2
    )


@fused
def _choice_inputs(
    flows: Tensor, support: Tensor, errors: Tensor, gain: Tensor, t: Tensor, dtype: torch.dtype
) -> Tensor:
    guesses = flows.detach().split(4, 1)
    motions = [_motion(guess) for guess in guesses]
    sizes = [motions[0] - motions[1], motions[0] - motions[2], motions[1] - motions[2], motions[2] / 2]
    sizes += [motions[3] - motion for motion in motions[:3]]
    parts = [4 * errors, 3 * support - 1.5, *(2 * squash(length(x) / 3) for x in sizes), *map(_roughness, guesses)]
    return to_features([*parts, 0.1 * gain - 1, 4 * t - 2], dtype)


class _Chosen(NamedTuple):
    flows: Tensor  # map [n, 4, h, w]
    scores: Tensor  # map [n, GUESSES, h, w]


@fused
def _choose(learned: Tensor, flows: Tensor, support: Tensor, errors: Tensor) -> _Chosen:
    costs = torch.cat([smooth(errors.narrow(1, 3 * k, 1)) for k in range(GUESSES)], 1)
    near = support.narrow(1, 0, 2)
    prior = torch.cat([4 * near, *(0 * near.narrow(1, 0, 1) + odds for odds in (1, 2, -1))], 1)
    scores = 2 * to_planes(learned) + prior - 6 * costs
    shares = softmax(_COMMITMENT * scores).split(1, 1)
    first, *rest = (guess * share for guess, share in zip(flows.split(4, 1), shares, strict=False))
    return _Chosen(sum(rest, first), scores)


@fused
def _blend_inputs(
    flows: Tensor,
    support: Tensor,
    errors: Tensor,
    first: Tensor,
    second: Tensor,
    gain: Tensor,
    t: Tensor,
    dtype: torch.dtype,
) -> Tensor:
    moves = flows.detach().split(2, 1)
    early, late, motion = sample(first, moves[0]), sample(second, moves[1]), _motion(flows.detach())
    colour = (late - early).narrow(1, 0, 3) * gain
    # Where a warp lands on what did not change, it may have hit an overlay.
    unchanged = [4 * sample(errors.narrow(1, 3 * GUESSES - 3, 1), move) for move in moves]
    unmoved = [2 * squash(luma_of(x - warped) * gain) for x, warped in ((first, early), (second, late))]
    parts = [3 * squash(colour), *(x.narrow(1, 3, 1) for x in (early, late, first, second)), *unchanged, *unmoved]
    parts += [4 * errors.narrow(1, 3 * GUESSES - 3, 2), 3 * support - 1.5, 2 * squash(motion / 6)]
    parts += [
        2 * squash(_motion(flows.detach() - smooth(flows.detach(), 2)) / 2),
        0.1 * gain - 1,
        4 * t - 2,
        _roughness(flows.detach()),
    ]
    return to_features(parts, dtype)


@fused
def _overlay(first: Tensor, second: Tensor, flows: Tensor, first_change: Tensor, second_change: Tensor) -> Tensor:
    """Map [n, 1, h, w], 0 to 1: where strong detail stands, and the motion does not explain it.

    It must stand for four frames, since in two it often does so by chance.
    """
    details = [luma_of(planes - smooth(planes, 2)) for planes in (first, second)]
    strength = (details[0] + details[1]).abs() / 2
    motion = _motion(flows)
    moved = luma_of(sample(second, motion) - first).abs() + luma_of(sample(first, -motion) - second).abs()
    excess = strength.minimum(moved) - first_change.maximum(second_change)
    return (excess / _OVERLAY_DETAIL - 1).clamp(0, 1)


class _Mix(NamedTuple):
    flows: Tensor  # map [n, 4, h, w]
    weights: Tensor  # map [n, 4, h, w]: of both anchor frames warped, and of both unmoved


@fused
def _decide(learned: Tensor, flows: Tensor, support: Tensor, overlay: Tensor, t: Tensor, odds: Tensor) -> _Mix:
    """All that was learned fades out towards an anchor frame, and where nothing moves."""
    common, apart, along, side, still, soft = to_planes(learned).clamp(-_LIMIT, _LIMIT).split([2, 2, 1, 1, 1, 1], 1)
    # Where the choice is ragged, a stretched picture looks better than a torn one.
    flows = flows + ((smooth(flows) + smooth(flows, 2)) / 2 - flows) * sigmoid(2 * soft - 1)
    motion, u = _motion(flows.detach()), 1 - t
    size = length(motion)
    step = squash(2 * size) * (0.5 + squash(size / 16))
    shift = (common * (0.5 * step) + motion * (0.05 * along)) * (4 * t * u)
    to_first = flows.narrow(1, 0, 2) + shift - apart * (step * t)
    to_second = flows.narrow(1, 2, 2) + shift + apart * (step * u)
    side = side + support.narrow(1, 3, 1) - support.narrow(1, 2, 1)
    # A thin overlay is too little for flow to find. A lone pixel that looks like one is chance.
    # Nor is a still background one, where a near thing passes over it.
    passing = (_PASSING * (support.narrow(1, 0, 1).maximum(support.narrow(1, 1, 1)) - _NEAR)).clamp(0, 1)
    still = still + _OVERLAY_ODDS * (1 - passing) * overlay * (8 * smooth(overlay) - 1.1).clamp(0, 1)
    warped, unmoved = softmax(odds + torch.cat([-side, side, 3 * still - 3], 1)).split([2, 1], 1)
    return _Mix(torch.cat([to_first, to_second], 1), torch.cat([warped, unmoved * u, unmoved * t], 1))


@fused
def _picture(planes: Tensor) -> Tensor:
    return to_features([planes], torch.float32)


@fused
def _mend_inputs(
    draft: Tensor,
    flows: Tensor,
    weights: Tensor,
    first: Tensor,
    second: Tensor,
    gain: Tensor,
    enlarged: float,
    dtype: torch.dtype,
) -> Tensor:
    rgb, moves = draft.narrow(1, 0, 3), flows.split(2, 1)
    early, late = sample(first, moves[0]), sample(second, moves[1])
    parts = [2 * squash((late - early).narrow(1, 0, 3) * gain), early.narrow(1, 3, 1), late.narrow(1, 3, 1)]
    parts += [
        2 * weights.narrow(1, 0, 2) - 1,
        _roughness(flows),
        2 * squash(length(_motion(flows)) / 4),
        0.1 * gain - 1,
    ]
    soft = smooth(rgb)
    parts += [4 * squash(0.5 * (rgb - soft) * gain), 2 * squash(luma_of(soft - smooth(rgb, 2)) * gain)]
    return to_features([*parts, 0 * gain + enlarged], dtype)


@fused
def _offset(learned: Tensor, flows: Tensor, weights: Tensor, draft: Tensor, gain: Tensor, t: Tensor) -> Tensor:
    rgb = draft.narrow(1, 0, 3).detach()
    textured = squash(200 * length(rgb - smooth(rgb, 2)))  # a flat colour passes through
    reach = squash(4 * length(_motion(flows.detach()))) * (4 * _REACH * t * (1 - t)) * textured / gain
    reach = reach * channel_sum(weights.detach().narrow(1, 0, 2))  # what stands still needs no mending
    return torch.cat([to_planes(learned).narrow(1, 0, 3).clamp(-_LIMIT, _LIMIT) * reach, 0 * gain], 1)


@fused
def _strain(flows: Tensor, weights: Tensor) -> Tensor:
    first, second = (_roughness(move) * weights.narrow(1, k, 1) for k, move in enumerate(flows.split(2, 1)))
    return first + second


@fused
def _soften_tears(strain: Tensor, weights: Tensor, offset: Tensor, draft: Tensor) -> Softened:
    """Across a jump in motion, enlarged flow points anywhere, and draws specks. The small picture is used there."""
    torn = (strain + smooth(strain) - _UNTORN).clamp(0, 1)
    return Softened(weights * (1 - torn), offset + draft * torn)


class Interpolation(NamedTuple):
    picture: Tensor
    # For training, which tells the first network directly which guess was best.
    guesses: Tensor  # as in _Guesses
    scores: Tensor  # as in _Chosen


class SplatHead(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.chooser = MapNet(32 + 2 * FEATURES, 32, 1, 1, GUESSES)
        self.blender = MapNet(24 + 4 * FEATURES, 48, 2, 2, 8)
        self.mender = nn.Sequential(Conv(15, 16, 1), blocks(16, 2), Conv(16, 4, 1, gain=0.0))

    def prepare_anchor(self, anchor: Anchor) -> Anchor:
        return anchor

    def forward(self, first: Anchor, second: Anchor, gap: Tensor, time: Tensor, learned: bool = True) -> Tensor:
        """The frame at `time`, from 0 at `first` to 1 at `second`, which are `gap` apart."""
        return self.interpolate(first, second, gap, time).picture

    def interpolate(self, first: Anchor, second: Anchor, gap: Tensor, time: Tensor) -> Interpolation:
        t, scale, dtype = each(time), scale_of(first), first.features.dtype
        across = first.flows.narrow(1, 2, 2), second.flows.narrow(1, 0, 2)
        paths = hermite_paths(*across, first.velocity, second.velocity, each(gap), t).places
        sent = []
        for here, there, flow, path in zip((first, second), (second, first), across, paths.split(2, 1), strict=True):
            near = nearness(here.planes, there.planes, here.gain, flow)
            sent.append(splat(torch.cat([-path, flow - path, near], 1), path, near))
        guesses, support = _guesses(paths, _spread(*sent), *sent)
        del sent, paths

        gain = first.gain.minimum(second.gain)
        textures = _texture(first.planes, first.gain), _texture(second.planes, second.gain)
        errors = _compare(guesses, *textures, gain)
        inputs = _choice_inputs(guesses, support, errors, gain, t, dtype)
        flows, scores = _choose(self.chooser(inputs, first.features, second.features), guesses, support, errors)

        features = [
            ops.deform(x.features, flow) for x, flow in zip((first, second), flows.detach().split(2, 1), strict=True)
        ]
        inputs = _blend_inputs(flows, support, errors, *textures, gain, t, dtype)
        odds = torch.cat([1 - t, t, t * (1 - t)], 1).log()
        learned = self.blender(inputs, *features, first.features, second.features)
        assert first.change is not None and second.change is not None
        overlay = _overlay(first.planes, second.planes, flows.detach(), first.change, second.change)
        mix = _decide(learned, flows, support, overlay, t, odds)

        small = [x.picture if scale == 1 else _picture(x.planes) for x in (first, second)]
        draft = as_map(ops.blend(small * 2, *mix))
        inputs = _mend_inputs(
            draft.detach(), mix.flows.detach(), mix.weights.detach(), *textures, gain, float(scale > 1), dtype
        )
        offset = _offset(self.mender(inputs), *mix, draft, gain, t)
        if scale == 1:
            return Interpolation(_picture(draft + offset), guesses, scores)
        weights, offset = _soften_tears(_strain(mix.flows.detach(), mix.weights.detach()), mix.weights, offset, draft)
        sources = [first.picture, second.picture] * 2
        picture = ops.blend(sources, mix.flows, weights, offset, scale, 1, 2 - scale % 2)
        return Interpolation(picture, guesses, scores)


def guess_errors(guesses: Tensor, first: Tensor, second: Tensor, truth: Tensor, t: Tensor) -> Tensor:
    """[n, GUESSES, h, w]: how far each guess's best side, or their blend, is from the true planes.

    No motion is judged by its blend alone. One unmoved side often happens to fit, and taking it eats holes into limbs.
    """
    errors = []
    for k, (early, late) in enumerate(_pairs(guesses, first, second), 1):
        sides = [smooth(length(x - truth)) for x in (early, late, early + (late - early) * t)]
        errors.append(sides[2] if k == GUESSES else (1.3 * sides[0].minimum(sides[1])).minimum(sides[2]))
    return smooth(torch.cat(errors, 1)) / 3
