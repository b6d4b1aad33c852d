"""RVE, the recurrent video enhancement: a branch for each direction in time, with flow-guided deformable alignment."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, pool, to_features, to_planes
from .architecture import Architecture
from .layers import RESIDUAL_GAIN, Conv, HalfSize, blocks, channel_sum, each, sigmoid
from .motion import neighbour_mask, rates_of, steer_velocity, streak_features
from .repair import Repair
from .state import Conditioning, DataStep, Estimate, Propagated, Proposal, Sides

# Gates multiply what the next round sees, so without a limit a rare patch could feed on itself.
GATE_LIMIT = 2.5
_GROUP = 8  # channels that share a deformable offset
_FLOW_STEP = 0.25  # in source pixels, for an output of 1
_OUTLIER = 8  # no input or output of the network counts for more than this


class _Alignment(NamedTuple):
    flows: Tensor  # map [n, 2 * order, h, w]
    weights: Tensor  # map [n, order + 1, h, w]: of each neighbour's picture, and of the frame's own
    offsets: Tensor  # map [n, order * 2 * groups, h, w]: where each group of each neighbour's channels is sampled
    masks: Tensor  # map [n, order * groups, h, w]


@fused
def _alignment(learned: Tensor, guides: Tensor, present: Tensor, groups: int) -> _Alignment:
    flows, weights, places, masks = [], [], [], []
    for maps, guide, there in zip(
        to_planes(learned).split(3 + 3 * groups, 1), guides.split(2, 1), present.split(1, 1), strict=False
    ):
        step, offsets, logits = maps.split([2, 2 * groups, 1 + groups], 1)
        weight, mask = (sigmoid(logits) * there).split([1, groups], 1)
        flows.append(guide + step * (_FLOW_STEP * there))
        weights.append(weight)
        places.append(torch.cat([guide.detach()] * groups, 1) + offsets)
        masks.append(mask)
    weights.append(-channel_sum(torch.cat(weights, 1)))
    return _Alignment(*(torch.cat(parts, 1) for parts in (flows, weights, places, masks)))


class _Propagated(NamedTuple):
    features: Tensor  # features [n, channels, h, w]
    innovation: Tensor  # picture: what the neighbours' pictures add to Z
    flows: Tensor  # map [n, 2 * order, h, w]


class Branch(nn.Module):
    """Propagation from one direction: aligns the nearest frames on that side, and fuses them."""

    def __init__(self, config: Architecture) -> None:
        super().__init__()
        self.groups, self.scale = config.carried // _GROUP, config.inner_scale
        self.cell = config.compat.warp_cell
        self.compare = Conv((1 + config.order) * config.carried + 8, config.carried, 1, activated=True)
        self.context = Conv(config.carried, config.carried, activated=True)
        self.offsets = Conv(config.carried, config.order * (3 + 3 * self.groups), gain=0.0)
        self.fuse = Conv(
            config.channels + config.order * config.carried + 3 * self.scale**2, config.channels, 1, activated=True
        )
        self.blocks = blocks(config.channels, config.branch_blocks)

    def forward(
        self, here: Proposal, others: Sequence[Propagated], conditioning: Conditioning, side: int, gain: Tensor
    ) -> _Propagated:
        guides, present = here.estimate.flows[side], each(neighbour_mask(conditioning.params).select(1, side))
        states = [pool.to_dtype(other.features, here.features.dtype) for other in others]
        guided = [ops.deform(state, flow.detach()) for state, flow in zip(states, guides.split(2, 1), strict=True)]
        compared = self.compare(here.features, *guided, conditioning.inputs[side])
        found = _alignment(self.offsets(self.context(compared)), guides, present, self.groups)
        del guided, compared
        places, masks = found.offsets.split(2 * self.groups, 1), found.masks.split(self.groups, 1)
        aligned = list(map(ops.deform, states, places, masks))
        del states
        # Aliased detail survives only in a warp of the enlarged pictures, so they are aligned too.
        pictures = [propagated.picture for propagated in (*others, here.propagated)]
        innovation = ops.blend(pictures, found.flows, found.weights, None, self.scale, 1, self.cell)
        cells = ops.pack(innovation, gain, None, self.scale, here.features.dtype)
        return _Propagated(self.blocks(self.fuse(here.estimate.hidden, *aligned, cells)), innovation, found.flows)


@fused
def _conditions(
    correction: Tensor, velocity: Tensor, gain: Tensor, shutter: Tensor, beta: Tensor, dtype: torch.dtype
) -> Tensor:
    """What the data step changed, the motion blur, and beta."""
    change = (to_planes(correction).narrow(1, 0, 3) * (4 * gain)).clamp(-_OUTLIER, _OUTLIER)
    return to_features([change, *streak_features(velocity.detach(), shutter), beta * gain], dtype)


class _Gated(NamedTuple):
    weights: Tensor  # map [n, 3, h, w]: of Z, and of both branches' innovations
    offset: Tensor  # map [n, 4, h, w]: a second helping of FDT's correction
    velocity: Tensor  # map [n, 2, h, w]


@fused
def _gating(
    gates: Tensor, correction: Tensor, before: Tensor, after: Tensor, rates: Tensor, *smoothing: Tensor
) -> _Gated:
    """`smoothing` is a repair's, if there is one."""
    shares, boost, steering = to_planes(gates).clamp(-GATE_LIMIT, GATE_LIMIT).split([2, 1, 5], 1)
    kept, offset = 0 * boost.detach() + 1, boost * to_planes(correction)
    if smoothing:
        kept, offset = kept - smoothing[0], offset + smoothing[1]
    return _Gated(torch.cat([kept, 0.25 + 0.5 * shares], 1), offset, steer_velocity(before, after, rates, steering))


class RVE(nn.Module):
    """X = RVE(Z | beta). The hidden state passes from round to round, and moves `order` frames each way in each."""

    def __init__(self, config: Architecture) -> None:
        super().__init__()
        self.scale = config.inner_scale
        self.extract = Conv(config.channels + 16 + 3 * self.scale**2, config.channels, 1)
        self.widen = Conv(config.channels, config.channels)
        self.carry = Conv(config.channels, config.carried, 1)
        # Time has no preferred direction, so forward and backward propagation share their weights.
        self.branch = Branch(config)
        self.merge = Conv(2 * config.channels, config.channels, 1, gain=0.5)
        self.coarse = (
            HalfSize(config.channels, config.coarse_channels, config.coarse_blocks, config.channels, RESIDUAL_GAIN)
            if config.coarse_blocks
            else None
        )
        self.trunk = blocks(config.channels, config.trunk_blocks)
        self.detail = Conv(config.channels, 3 * self.scale**2, 1, gain=0.0)
        self.gates = Conv(config.channels, 8, 1, gain=0.0)
        self.repair = Repair(config) if config.repair_blocks else None

    def propose(self, step: DataStep, beta: Tensor, conditioning: Conditioning) -> Proposal:
        """Takes features from Z and beta."""
        z, source, dtype, shutter = (
            step.z,
            conditioning.source,
            conditioning.features.dtype,
            conditioning.params.shutter,
        )
        conditions = _conditions(step.correction, z.velocity, source.gain, each(shutter), each(beta), dtype)
        cells = ops.pack(z.picture, source.gain, source.planes, self.scale, dtype)
        hidden = z.hidden
        if hidden is None:
            hidden = cells.new_zeros(1, self.widen.in_channels, 1, 1).expand(len(cells), -1, *cells.shape[2:])
        features = self.widen.residual(self.extract(hidden, conditioning.features, conditions, cells))
        return Proposal(Estimate(z.picture, z.flows, z.velocity, features), step.correction, beta, self.carry(features))

    def enhance(self, here: Proposal, others: Sides[Sequence[Propagated]], conditioning: Conditioning) -> Estimate:
        """Propagates from both directions, and rebuilds the frame."""
        gain = 2 * conditioning.source.gain  # of the innovations
        past, future = (self.branch(here, others, conditioning, side, gain) for side, others in enumerate(others))
        hidden = self.merge(past.features, future.features, base=here.estimate.hidden)
        pictures, flows = [here.estimate.picture, past.innovation, future.innovation], Sides(past.flows, future.flows)
        del past, future, gain
        if self.coarse is not None:
            hidden = self.coarse(hidden, base=hidden, inplace=True)
        hidden, smoothing = (
            self.repair(hidden, conditioning)
            if self.repair and conditioning.params.repair is not None
            else (hidden, ())
        )
        hidden = self.trunk(hidden)
        gated = _gating(self.gates(hidden), here.correction, *flows, rates_of(conditioning.params), *smoothing)
        picture = ops.blend(pictures, None, gated.weights, gated.offset, self.scale)
        picture = ops.unpack(
            self.detail(hidden).clamp_(-_OUTLIER, _OUTLIER), conditioning.source.reach, picture, self.scale
        )
        # Halved, so that it does not grow from round to round.
        state = 0.5 * hidden if hidden.requires_grad else hidden.mul_(0.5)
        return Estimate(picture, flows, gated.velocity, state)
