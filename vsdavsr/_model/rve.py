"""RVE, the recurrent video enhancement: the learned denoiser of each round."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .architecture import Architecture
from .layers import Conv, HalfSize, activate, blocks, channel_sum, each, sigmoid, to_features, to_fields
from .motion import velocity
from .state import Estimate, Evidence, Proposal

GROUP = 8  # channels that share a deformable offset


class Branch(nn.Module):
    """Propagation from one direction: aligns the nearest frames on that side, and fuses them."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.groups, self.scale = size.carried // GROUP, size.inner_scale
        # For each neighbour: a flow correction, a picture mask, and for each group an offset and a mask.
        self.outputs = 3 + 3 * self.groups
        self.compare = Conv((1 + size.order) * size.carried + 8, size.carried, 1)
        self.context = Conv(size.carried, size.carried)
        self.offsets = Conv(size.carried, size.order * self.outputs, gain=0.0)
        self.fuse = Conv(size.channels + size.order * size.carried + 3 * self.scale**2, size.channels, 1)
        self.blocks = blocks(size.channels, size.branch_blocks)

    def forward(self, here: Proposal, others: Sequence[Proposal], evidence: Evidence, side: int) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the branch's features, what the neighbours' pictures add to Z, and better flows."""
        scale, guides = self.scale, here.estimate.flows[side].split(2, 1)
        present = (evidence.camera.gaps.select(1, side) != 0).float().unbind(1)
        guided = [ops.deform(other.carried, flow.detach()) for other, flow in zip(others, guides, strict=True)]
        compared = activate(self.compare(torch.cat([here.carried, *guided, evidence.cues[side]], 1)))
        learned = to_fields(self.offsets(activate(self.context(compared)))).split(self.outputs, 1)

        flows, weights, aligned = [], [], []
        for other, guide, fields, there in zip(others, guides, learned, present, strict=False):
            step, offsets, logits = fields.split([2, 2 * self.groups, 1 + self.groups], 1)
            weight, masks = (sigmoid(logits) * each(there)).split([1, self.groups], 1)
            flows.append(guide + 0.25 * step * each(there))
            weights.append(weight)
            aligned.append(ops.deform(other.carried, guide.detach().repeat(1, self.groups, 1, 1) + offsets, masks))
        refined, shares = torch.cat(flows, 1), torch.cat(weights, 1)
        # Aliased detail survives only in a warp at full size, so the pictures are aligned too.
        pictures = [proposal.estimate.picture for proposal in (*others, here)]
        news = ops.blend(pictures, refined, torch.cat([shares, -channel_sum(shares)], 1), None, scale)
        cells = ops.pack(news, 2 * evidence.source.gain, None, scale, compared.dtype)
        return self.blocks(activate(self.fuse(torch.cat([here.features, *aligned, cells], 1)))), news, refined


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
        self.coarse = HalfSize(size.channels, size.coarse_channels, size.coarse_blocks, size.channels, 0.3) if size.coarse_blocks else None
        self.trunk = blocks(size.channels, size.trunk_blocks)
        self.detail = Conv(size.channels, 3 * self.scale**2, 1, gain=0.0)
        self.gates = Conv(size.channels, 8, 1, gain=0.0)

    def propose(self, z: Estimate, correction: Tensor, beta: Tensor, evidence: Evidence) -> Proposal:
        """Takes features from Z and beta."""
        source, camera, dtype = evidence.source, evidence.camera, evidence.features.dtype
        x, y = (z.velocity.detach() * each(camera.shutter)).split(1, 1)
        length = (x * x + y * y).sqrt()
        unit = 1 / ((length + 0.5) * (length + 2))
        streak = [(x * x - y * y) * unit * 2, x * y * unit * 4, 2 * length / (length + 1), 2 * length / (length + 8)]
        fields = to_features([4 * correction.narrow(1, 0, 3) * source.gain, *streak, each(beta) * source.gain], dtype)
        cells = ops.pack(z.picture, source.gain, source.planes, self.scale, dtype)
        hidden = z.hidden
        if hidden is None:
            hidden = cells.new_zeros(cells.shape[0], *cells.shape[2:], self.widen.in_channels).permute(0, 3, 1, 2)
        extracted = self.extract(torch.cat([hidden, evidence.features, fields, cells], 1))
        features = self.widen(F.leaky_relu(extracted, 0.1)).add_(extracted)
        return Proposal(Estimate(z.picture, z.flows, z.velocity, None), correction, features, self.carry(features))

    def enhance(self, here: Proposal, before: Sequence[Proposal], after: Sequence[Proposal], evidence: Evidence) -> Estimate:
        """Propagates from both directions, and rebuilds the frame."""
        source, camera = evidence.source, evidence.camera
        forward, past, flows_before = self.branch(here, before, evidence, 0)
        backward, future, flows_after = self.branch(here, after, evidence, 1)
        hidden = self.merge(torch.cat([forward, backward], 1)).add_(here.features)
        if self.coarse is not None:
            hidden = hidden + self.coarse(hidden)
        hidden = self.trunk(hidden)

        shares, boost, leanings, nudge = to_fields(self.gates(hidden)).split([2, 1, 3, 2], 1)
        weights = torch.cat([torch.ones_like(boost), 0.25 + 0.5 * shares], 1)
        picture = ops.blend([here.estimate.picture, past, future], None, weights, boost * here.correction, self.scale)
        picture = ops.unpack(self.detail(hidden), source.reach, picture, self.scale)

        flows = flows_before, flows_after
        speed = velocity(flows, camera.gaps, 0.25 * leanings)
        pace = channel_sum(speed.detach().abs())
        return Estimate(picture, flows, speed + 0.25 * nudge * pace / (pace + 0.25), 0.5 * hidden)
