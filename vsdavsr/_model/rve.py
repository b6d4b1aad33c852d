"""RVE, the recurrent video enhancement: the learned denoiser of each round.

It is a pyramid. Pictures are compared and rebuilt at the source's size, with few channels. The recurrent state and
most of the work lie at half that size, and at a quarter it sees a whole block or band at once.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, smooth, squash, to_features, to_fields
from .architecture import Architecture
from .contrast import bands
from .layers import RESIDUAL_GAIN, Conv, Halved, blocks, channel_sum, each
from .motion import presence, rates, steered, streak_cues
from .state import DataStep, Estimate, Evidence, Offer, Proposal, Sides

_CUES = 20  # that `_cues` makes, beside two for each neighbour
# Gates multiply what the next round sees, so without a limit a rare patch could feed on itself.
GATE_LIMIT = 2.5
_FLOW_STEP = 0.25  # in source pixels, for a gate of 1
_INNOVATION_GAIN = 2.0  # neighbours differ from Z by about half of what Z differs from Y


def _slope(cells: Tensor, scale: int) -> Tensor:
    """[n, 2, h, w]: of green, across and down each cell."""
    first, right, below, last = (cells.narrow(1, 3 * k + 1, 1) for k in (0, scale - 1, scale**2 - scale, scale**2 - 1))
    return torch.cat([right + last - first - below, below + last - first - right], 1)


@fused
def _cues(
    dtype: torch.dtype,
    scale: int,
    planes: Tensor,
    contrast: Tensor,
    gain: Tensor,
    correction: Tensor,
    velocity: Tensor,
    settings: Tensor,
    own: Tensor,
    *innovations: Tensor,
) -> Tensor:
    """The source's detail, the settings, what FDT changed, the motion blur, and how each neighbour is misaligned."""
    (sigma, beta, shutter, constants), rgb = settings.split([1, 1, 1, 6], 1), planes.narrow(1, 0, 3)
    noise, slope = sigma / 255 * gain, _slope(to_fields(own), scale)
    # The step of Lucas and Kanade, pixel by pixel: a product that convolutions would be slow to learn.
    slope = slope / (channel_sum(slope * slope) + 0.25)
    greens = [to_fields(cells).split(3, 1) for cells in innovations]
    steps = [squash(slope * (sum(c.narrow(1, 1, 1) for c in cells) * (2 / scale**2))) for cells in greens]
    return to_features(
        [
            2 * (rgb - smooth(rgb)) * gain,
            contrast * gain,
            4 * noise / (1 + noise),
            beta * gain,
            constants,
            2 * shutter - 1,
            2 * squash(to_fields(correction).narrow(1, 0, 3) * (4 * gain)),
            *streak_cues(velocity, shutter),
            *steps,
        ],
        dtype,
    )


@fused
def _band_cues(coarse: Tensor, gain: Tensor, dtype: torch.dtype) -> Tensor:
    return to_features([4 * squash(coarse * gain)], dtype)


class _Gated(NamedTuple):
    weights: Tensor  # field [n, 1 + neighbours, h, w]: of Z, and of each neighbour's innovation
    offset: Tensor  # field [n, 4, h, w]: a second helping of FDT's correction, and of the bands
    before: Tensor  # field [n, 2 * order, h, w]: better flows
    after: Tensor
    velocity: Tensor  # field [n, 2, h, w]


@fused
def _gating(
    gates: Tensor, correction: Tensor, before: Tensor, after: Tensor, rates: Tensor, present: Tensor, *coarse: Tensor
) -> _Gated:
    count = present.shape[1]
    sizes = [count, 2 * count, 1, 5, 2]
    shares, steps, boost, steering, smoothing = to_fields(gates).clamp(-GATE_LIMIT, GATE_LIMIT).split(sizes, 1)
    flows = [
        flow + step * (_FLOW_STEP * there)
        for flow, step, there in zip(
            torch.cat([before, after], 1).split(2, 1), steps.split(2, 1), present.split(1, 1), strict=True
        )
    ]
    before, after = torch.cat(flows[: count // 2], 1), torch.cat(flows[count // 2 :], 1)
    rgb, alpha = (boost * to_fields(correction)).split([3, 1], 1)
    for field in coarse:
        rgb = sum((band * gate for band, gate in zip(field.split(3, 1), smoothing.split(1, 1), strict=True)), rgb)
    weights = torch.cat([0 * boost.detach() + 1, 0.3 / count + 0.25 * shares], 1)
    return _Gated(weights, torch.cat([rgb, alpha], 1), before, after, steered(before, after, rates, steering))


class RVE(nn.Module):
    """X = RVE(Z | beta). Pictures and the hidden state move `order` frames each way in each round.

    A stream may keep hidden states and offers at half precision, so each is widened where it is used.
    """

    def __init__(self, size: Architecture, first: bool) -> None:
        """The first round has no hidden state yet. It has the source's links and bands instead."""
        super().__init__()
        self.scale, self.order, self.carried = size.inner_scale, size.order, size.carried
        cells, neighbours, coarse = 3 * self.scale**2, 2 * size.order, size.coarse_channels
        inputs = cells * (1 + neighbours) + _CUES + 2 * neighbours + 14 * first
        self.extract = Conv(inputs, size.channels, 1, activated=True)
        self.encoder = blocks(size.channels, size.branch_blocks)
        self.fuse = None if first else Conv(coarse + neighbours * size.carried, coarse, 1, gain=0.5)
        self.down = Conv(size.channels, coarse, 2, 2)
        self.coarse_in = blocks(coarse, size.coarse_blocks // 2)
        self.wide = Halved(coarse, size.wide_channels, size.wide_blocks) if size.wide_blocks else nn.Identity()
        self.coarse_out = blocks(coarse, size.coarse_blocks - size.coarse_blocks // 2)
        self.up = Conv(coarse, size.channels, 1, gain=2 * RESIDUAL_GAIN, spread=True)
        self.trunk = blocks(size.channels, size.trunk_blocks)
        self.detail = Conv(size.channels, cells, 1, gain=0.0)
        self.gates = Conv(size.channels, 3 * neighbours + 8, 1, gain=0.0)

    def propose(self, step: DataStep, beta: Tensor, evidence: Evidence) -> Proposal:
        z = replace(step.z, surface=None)
        carried = None if z.hidden is None else z.hidden.narrow(1, 0, self.carried)
        return Proposal(z, step.correction, beta, Offer(z.picture, carried))

    def enhance(self, here: Proposal, others: Sides[Sequence[Offer]], evidence: Evidence) -> Estimate:
        z, source, gaps = here.estimate, evidence.source, evidence.camera.gaps
        offers, flows = [*others.before, *others.after], [flow for side in z.flows for flow in side.split(2, 1)]
        present = presence(gaps, self.order)
        # Aliased detail survives only in a warp of the enlarged pictures. An innovation is what one adds to Z.
        innovations = [
            ops.blend([offer.picture.float(), z.picture], flow, _plus_and_minus(there, flow), None, self.scale, 1, 2)
            for offer, flow, there in zip(offers, flows, present.split(1, 1), strict=True)
        ]
        coarse = [bands(source)] if self.fuse is None else []
        surface = self.encoder(self.extract(*self._inputs(here, innovations, coarse, evidence)))
        hidden = self.down(surface, base=self._propagated(z, offers, flows, surface.dtype), spend=True)
        hidden = self.coarse_out(self.wide(self.coarse_in(hidden)))
        surface = self.trunk(self.up(hidden, base=surface, spend=True))

        gated = _gating(self.gates(surface), here.correction, *z.flows, rates(gaps), present, *coarse)
        picture = ops.blend([z.picture, *innovations], None, gated.weights, gated.offset, self.scale)
        del innovations
        picture = ops.unpack(self.detail(surface), source.reach, picture, self.scale)
        return Estimate(picture, Sides(gated.before, gated.after), gated.velocity, hidden, surface)

    def _inputs(
        self, here: Proposal, innovations: list[Tensor], coarse: list[Tensor], evidence: Evidence
    ) -> list[Tensor]:
        z, source, camera, dtype = here.estimate, evidence.source, evidence.camera, evidence.features.dtype
        gain = _INNOVATION_GAIN * source.gain
        cells = [ops.pack(z.picture, gain, source.planes, self.scale, dtype)]
        cells += [ops.pack(picture, gain, None, self.scale, dtype) for picture in innovations]
        settings = torch.cat([each(camera.sigma), each(here.beta), each(camera.shutter), constants(evidence)], 1)
        fields = source.planes, source.contrast, source.gain, here.correction, z.velocity.detach(), settings
        cues = _cues(dtype, self.scale, *fields, *(part.detach() for part in cells))
        opening = [part for field in coarse for part in (evidence.features, _band_cues(field, source.gain, dtype))]
        return [*cells, cues, *opening]

    def _propagated(self, z: Estimate, offers: list[Offer], flows: list[Tensor], dtype: torch.dtype) -> Tensor | None:
        """The frame's own state, with those of its neighbours aligned to it."""
        if self.fuse is None or z.hidden is None:
            return None
        halved = F.avg_pool2d(torch.cat(flows, 1).detach(), 2, ceil_mode=True).mul_(0.5).split(2, 1)
        states = [(offer.carried, flow) for offer, flow in zip(offers, halved, strict=True)]
        aligned = [ops.deform(state.to(dtype), flow) for state, flow in states if state is not None]
        return self.fuse(z.hidden.to(dtype), *aligned)


def _plus_and_minus(there: Tensor, like: Tensor) -> Tensor:
    return torch.cat([there, -there], 1).expand(-1, -1, 1, like.shape[3]).contiguous().expand_as(like)


def constants(evidence: Evidence) -> Tensor:
    """[n, 6, 1, 1], each about ±1: the lens, the scale, the boldness, the noise, and whether each side has a frame."""
    camera = evidence.camera
    fixed = [
        torch.full_like(camera.sigma, value) for value in (4 * camera.blur / (1 + camera.blur), camera.scale - 3.0)
    ]
    varying = [2 * camera.detail - 1, 3 * camera.sigma / (camera.sigma + 4) - 1]
    return torch.cat([each(torch.stack(fixed + varying, 1)), presence(camera.gaps, 1) - 1], 1)
