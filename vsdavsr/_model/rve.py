"""RVE, the recurrent video enhancement: a branch for each direction in time, with flow-guided deformable alignment."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, pool, to_features, to_fields
from .architecture import Architecture
from .layers import RESIDUAL_GAIN, Conv, HalfSize, activated, blocks, channel_sum, each, sigmoid
from .motion import company, rates, steered, streak_cues
from .repair import Repair
from .state import DataStep, Estimate, Evidence, Offer, Proposal, Sides

# Gates multiply what the next round sees, so without a limit a rare patch could feed on itself.
GATE_LIMIT = 2.5
_GROUP = 8  # channels that share a deformable offset
_FLOW_STEP = 0.25  # in source pixels, for an output of 1
_OUTLIER = 8  # no input or output of the network counts for more than this


class _Alignment(NamedTuple):
    flows: Tensor  # field [n, 2 * order, h, w]
    weights: Tensor  # field [n, order + 1, h, w]: of each neighbour's picture, and of the frame's own
    offsets: Tensor  # field [n, order * 2 * groups, h, w]: where each group of each neighbour's channels is sampled
    masks: Tensor  # field [n, order * groups, h, w]


@fused
def _alignment(learned: Tensor, guides: Tensor, present: Tensor, groups: int) -> _Alignment:
    flows, weights, places, masks = [], [], [], []
    for fields, guide, there in zip(
        to_fields(learned).split(3 + 3 * groups, 1), guides.split(2, 1), present.split(1, 1), strict=False
    ):
        step, offsets, logits = fields.split([2, 2 * groups, 1 + groups], 1)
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
    flows: Tensor  # field [n, 2 * order, h, w]


class Branch(nn.Module):
    """Propagation from one direction: aligns the nearest frames on that side, and fuses them."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.groups, self.scale = size.carried // _GROUP, size.inner_scale
        self.cell = 1 if size.format == 1 else 2  # as in the tail
        self.compare = Conv((1 + size.order) * size.carried + 8, size.carried, 1, activated=True)
        self.context = Conv(size.carried, size.carried, activated=True)
        self.offsets = Conv(size.carried, size.order * (3 + 3 * self.groups), gain=0.0)
        self.fuse = Conv(
            size.channels + size.order * size.carried + 3 * self.scale**2, size.channels, 1, activated=True
        )
        self.blocks = blocks(size.channels, size.branch_blocks)

    def forward(self, here: Proposal, others: Sequence[Offer], evidence: Evidence, side: int) -> _Propagated:
        guides, present = here.estimate.flows[side], each(company(evidence.camera).select(1, side))
        states = [pool.converted(other.carried, here.carried.dtype) for other in others]
        guided = [ops.deform(state, flow.detach()) for state, flow in zip(states, guides.split(2, 1), strict=True)]
        compared = self.compare(here.carried, *guided, evidence.cues[side])
        found = _alignment(self.offsets(self.context(compared)), guides, present, self.groups)
        del guided, compared
        places, masks = found.offsets.split(2 * self.groups, 1), found.masks.split(self.groups, 1)
        aligned = list(map(ops.deform, states, places, masks))
        del states
        # Aliased detail survives only in a warp of the enlarged pictures, so they are aligned too.
        pictures = [offer.picture for offer in (*others, here.offer)]
        innovation = ops.blend(pictures, found.flows, found.weights, None, self.scale, 1, self.cell)
        cells = ops.pack(innovation, 2 * evidence.source.gain, None, self.scale, here.carried.dtype)
        return _Propagated(self.blocks(self.fuse(here.estimate.hidden, *aligned, cells)), innovation, found.flows)


@fused
def _conditions(
    correction: Tensor, velocity: Tensor, gain: Tensor, shutter: Tensor, beta: Tensor, dtype: torch.dtype
) -> Tensor:
    """What the data step changed, the motion blur, and beta."""
    change = (to_fields(correction).narrow(1, 0, 3) * (4 * gain)).clamp(-_OUTLIER, _OUTLIER)
    return to_features([change, *streak_cues(velocity.detach(), shutter), beta * gain], dtype)


class _Gated(NamedTuple):
    weights: Tensor  # field [n, 3, h, w]: of Z, and of both branches' innovations
    offset: Tensor  # field [n, 4, h, w]: a second helping of FDT's correction
    velocity: Tensor  # field [n, 2, h, w]


@fused
def _gating(
    gates: Tensor, correction: Tensor, before: Tensor, after: Tensor, rates: Tensor, *smoothing: Tensor
) -> _Gated:
    """`smoothing` is a repair's, if there is one."""
    shares, boost, steering = to_fields(gates).clamp(-GATE_LIMIT, GATE_LIMIT).split([2, 1, 5], 1)
    kept, offset = 0 * boost.detach() + 1, boost * to_fields(correction)
    if smoothing:
        kept, offset = kept - smoothing[0], offset + smoothing[1]
    return _Gated(torch.cat([kept, 0.25 + 0.5 * shares], 1), offset, steered(before, after, rates, steering))


class RVE(nn.Module):
    """X = RVE(Z | beta). The hidden state passes from round to round, and moves `order` frames each way in each."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.scale = size.inner_scale
        self.extract = Conv(size.channels + 16 + 3 * self.scale**2, size.channels, 1)
        self.widen = Conv(size.channels, size.channels)
        self.carry = Conv(size.channels, size.carried, 1)
        # Time has no preferred direction, so forward and backward propagation share their weights.
        self.branch = Branch(size)
        self.merge = Conv(2 * size.channels, size.channels, 1, gain=0.5)
        self.coarse = (
            HalfSize(size.channels, size.coarse_channels, size.coarse_blocks, size.channels, RESIDUAL_GAIN)
            if size.coarse_blocks
            else None
        )
        self.trunk = blocks(size.channels, size.trunk_blocks)
        self.detail = Conv(size.channels, 3 * self.scale**2, 1, gain=0.0)
        self.gates = Conv(size.channels, 8, 1, gain=0.0)
        self.repair = Repair(size) if size.repair_blocks else None

    def propose(self, step: DataStep, beta: Tensor, evidence: Evidence) -> Proposal:
        """Takes features from Z and beta."""
        z, source, dtype, shutter = step.z, evidence.source, evidence.features.dtype, evidence.camera.shutter
        conditions = _conditions(step.correction, z.velocity, source.gain, each(shutter), each(beta), dtype)
        cells = ops.pack(z.picture, source.gain, source.planes, self.scale, dtype)
        hidden = z.hidden
        if hidden is None:
            hidden = cells.new_zeros(1, self.widen.in_channels, 1, 1).expand(len(cells), -1, *cells.shape[2:])
        extracted = self.extract(hidden, evidence.features, conditions, cells)
        features = self.widen(activated(extracted), base=extracted, spend=True)
        return Proposal(Estimate(z.picture, z.flows, z.velocity, features), step.correction, beta, self.carry(features))

    def enhance(self, here: Proposal, others: Sides[Sequence[Offer]], evidence: Evidence) -> Estimate:
        """Propagates from both directions, and rebuilds the frame."""
        past, future = (self.branch(here, offers, evidence, side) for side, offers in enumerate(others))
        hidden = self.merge(past.features, future.features, base=here.estimate.hidden)
        pictures, flows = [here.estimate.picture, past.innovation, future.innovation], Sides(past.flows, future.flows)
        del past, future
        if self.coarse is not None:
            hidden = self.coarse(hidden, base=hidden, spend=True)
        hidden, smoothing = (
            self.repair(hidden, evidence) if self.repair and evidence.camera.wear is not None else (hidden, ())
        )
        hidden = self.trunk(hidden)
        gated = _gating(self.gates(hidden), here.correction, *flows, rates(evidence.camera.gaps), *smoothing)
        picture = ops.blend(pictures, None, gated.weights, gated.offset, self.scale)
        picture = ops.unpack(
            self.detail(hidden).clamp_(-_OUTLIER, _OUTLIER), evidence.source.reach, picture, self.scale
        )
        # Halved, so that it does not grow from round to round.
        state = 0.5 * hidden if hidden.requires_grad else hidden.mul_(0.5)
        return Estimate(picture, flows, gated.velocity, state)
