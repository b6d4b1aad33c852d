"""RVE, the recurrent video enhancement: the learned denoiser of each round."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, to_features, to_fields
from .architecture import Architecture
from .layers import LEAK, Conv, HalfSize, blocks, channel_sum, each, length, sigmoid
from .motion import rates, velocity
from .state import Estimate, Evidence, Proposal

GROUP = 8  # channels that share a deformable offset


@fused
def _alignment(learned: Tensor, guides: Tensor, present: Tensor, groups: int) -> tuple[Tensor, ...]:
    """Better flows, the weights of the pictures, and for each neighbour deformable offsets and masks."""
    flows, weights, deformations = [], [], []
    for fields, guide, there in zip(
        to_fields(learned).split(3 + 3 * groups, 1), guides.split(2, 1), present.split(1, 1), strict=False
    ):
        step, offsets, logits = fields.split([2, 2 * groups, 1 + groups], 1)
        weight, masks = (sigmoid(logits) * there).split([1, groups], 1)
        flows.append(guide + step * (0.25 * there))
        weights.append(weight)
        deformations += [torch.cat([guide.detach()] * groups, 1) + offsets, masks]
    shares = torch.cat(weights, 1)
    return torch.cat(flows, 1), torch.cat([shares, -channel_sum(shares)], 1), *deformations


class Branch(nn.Module):
    """Propagation from one direction: aligns the nearest frames on that side, and fuses them."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.groups, self.scale = size.carried // GROUP, size.inner_scale
        self.compare = Conv((1 + size.order) * size.carried + 8, size.carried, 1)
        self.context = Conv(size.carried, size.carried)
        self.offsets = Conv(size.carried, size.order * (3 + 3 * self.groups), gain=0.0)
        self.fuse = Conv(size.channels + size.order * size.carried + 3 * self.scale**2, size.channels, 1)
        self.blocks = blocks(size.channels, size.branch_blocks)

    def forward(
        self, here: Proposal, others: Sequence[Proposal], evidence: Evidence, side: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the branch's features, what the neighbours' pictures add to Z, and better flows."""
        guides, present = here.estimate.flows[side], each((evidence.camera.gaps.select(1, side) != 0).float())
        guided = [
            ops.deform(other.carried, flow.detach()) for other, flow in zip(others, guides.split(2, 1), strict=True)
        ]
        compared = self.compare.activated(ops.join([here.carried, *guided, evidence.cues[side]]))
        flows, weights, *deformations = _alignment(
            self.offsets(self.context.activated(compared)), guides, present, self.groups
        )
        aligned = [ops.deform(other.carried, *deformations[2 * j : 2 * j + 2]) for j, other in enumerate(others)]
        # Aliased detail survives only in a warp of the enlarged pictures, so they are aligned too.
        news = ops.blend([proposal.estimate.picture for proposal in (*others, here)], flows, weights, None, self.scale)
        cells = ops.pack(news, 2 * evidence.source.gain, None, self.scale, compared.dtype)
        return self.blocks(self.fuse.activated(ops.join([here.features, *aligned, cells]))), news, flows


@fused
def _conditions(
    correction: Tensor, speed: Tensor, gain: Tensor, shutter: Tensor, beta: Tensor, dtype: torch.dtype
) -> Tensor:
    """What the data step changed, the direction and length of the motion blur, and beta."""
    x, y = (speed.detach() * shutter).split(1, 1)
    size = (x * x + y * y).sqrt()
    unit = 2 / ((size + 0.5) * (size + 2))
    streak = [(x * x - y * y) * unit, x * y * unit * 2, 2 * size / (size + 1), 2 * size / (size + 8)]
    return to_features([(to_fields(correction).narrow(1, 0, 3) * (4 * gain)).clamp(-8, 8), *streak, beta * gain], dtype)


@fused
def _gating(gates: Tensor, correction: Tensor, before: Tensor, after: Tensor, rates: Tensor) -> tuple[Tensor, ...]:
    """The weights of Z and of both branches' news, a second helping of the correction, and the velocity."""
    # Gates multiply what the next round sees, so without limits a rare patch could feed on itself.
    shares, boost, leanings, nudge = to_fields(gates).clamp(-2.5, 2.5).split([2, 1, 3, 2], 1)
    speed = velocity(before, after, rates, 0.25 * leanings)
    pace = length(speed.detach())
    weights = torch.cat([0 * boost.detach() + 1, 0.25 + 0.5 * shares], 1)
    return weights, boost * to_fields(correction), speed + nudge * (0.25 * pace / (pace + 0.25))


class RVE(nn.Module):
    """X = RVE(Z | beta), in two halves: between them, neighbouring frames trade their proposals.

    The hidden state passes from round to round, and moves `order` frames each way in each.
    """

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
            HalfSize(size.channels, size.coarse_channels, size.coarse_blocks, size.channels, 0.3)
            if size.coarse_blocks
            else None
        )
        self.trunk = blocks(size.channels, size.trunk_blocks)
        self.detail = Conv(size.channels, 3 * self.scale**2, 1, gain=0.0)
        self.gates = Conv(size.channels, 8, 1, gain=0.0)

    def propose(self, z: Estimate, correction: Tensor, beta: Tensor, evidence: Evidence) -> Proposal:
        """Takes features from Z and beta."""
        source, dtype = evidence.source, evidence.features.dtype
        conditions = _conditions(correction, z.velocity, source.gain, each(evidence.camera.shutter), each(beta), dtype)
        cells = ops.pack(z.picture, source.gain, source.planes, self.scale, dtype)
        hidden = z.hidden
        if hidden is None:
            hidden = cells.new_zeros(cells.shape[0], *cells.shape[2:], self.widen.in_channels).permute(0, 3, 1, 2)
        extracted = self.extract(ops.join([hidden, evidence.features, conditions, cells]))
        features = self.widen.added(F.leaky_relu(extracted, LEAK), extracted)
        return Proposal(Estimate(z.picture, z.flows, z.velocity, None), correction, features, self.carry(features))

    def enhance(
        self, here: Proposal, before: Sequence[Proposal], after: Sequence[Proposal], evidence: Evidence
    ) -> Estimate:
        """Propagates from both directions, and rebuilds the frame."""
        forward, past, flows_before = self.branch(here, before, evidence, 0)
        backward, future, flows_after = self.branch(here, after, evidence, 1)
        hidden = self.merge.added(ops.join([forward, backward]), here.features)
        if self.coarse is not None:
            hidden = self.coarse(hidden, hidden)
        hidden = self.trunk(hidden)
        weights, offset, speed = _gating(
            self.gates(hidden), here.correction, flows_before, flows_after, rates(evidence.camera.gaps)
        )
        picture = ops.blend([here.estimate.picture, past, future], None, weights, offset, self.scale)
        picture = ops.unpack(self.detail(hidden).clamp(-8, 8), evidence.source.reach, picture, self.scale)
        return Estimate(picture, (flows_before, flows_after), speed, 0.5 * hidden)
