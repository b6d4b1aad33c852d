"""The unrolled model: the paper's Algorithm 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .._hardware import choose_precision
from .architecture import Architecture
from .conditioning import conditions
from .degradation import Degradation, blur_floor, even_weights
from .head import FEATURES, HEAD_INPUTS, HEAD_OUTPUTS, InterpolationHead
from .layers import Cells, Conv, HalfSize
from .memory import memory_of
from .motion import CANDIDATES, REFINER_INPUTS, FlowRefiner, Unrefined, exposure_paths, first_velocity, rates_of
from .prior import Memory, Usage
from .repair import Finish, stress_texture
from .resampling import rescale
from .rve import RVE
from .state import (
    Anchor,
    Conditioning,
    DataStep,
    DegradationParams,
    Estimate,
    Propagated,
    Proposal,
    Schedule,
    Sides,
)

Neighbours = Sides[Sequence[Propagated]]

# Before learning, alpha is this many times the noise's variance: 1 at a sigma of about 3 code values.
_FIRST_MU = 8000
_ROUNDING = 0.25  # in square code values: a variance that even a clean source has
_LEAST_ALPHA = 1e-3  # keeps the solve stable at frequencies that the camera all but removes
_FIRST_BETA = 0.04


class _Misfit(NamedTuple):
    residual: Tensor  # picture [n, 4, h, w]: Y - AX
    path: Tensor | None  # map [n, 2 * moments, h, w]: where each pixel of the anchor frame lies during the exposure


def _operator(conditioning: Conditioning, picture: Tensor) -> Degradation:
    height, width = conditioning.source.gain.shape[2:]
    return Degradation(height, width, picture.shape[2] // height, conditioning.params.blur, picture.device)


def _misfit(x: Estimate, conditioning: Conditioning, moments: int) -> _Misfit:
    operator, source = _operator(conditioning, x.picture), conditioning.source.picture
    if not conditioning.params.longest:
        return _Misfit(operator.shrink(x.picture, source, -1.0), None)
    paths = exposure_paths(x, conditioning.params, moments)
    return _Misfit(source - operator.streak(x.picture, paths.back), paths.onward)


def fdt(x: Estimate, conditioning: Conditioning, alpha: Tensor, moments: int, by_place: bool = False) -> DataStep:
    """The data step on an anchor frame.

    FDT adds the same picture to every moment of the exposure. Each pixel of the anchor frame takes the mean of that
    picture along its path. `by_place`, it believes the source wherever that differs by more than noise could.
    """
    operator, misfit = _operator(conditioning, x.picture), _misfit(x, conditioning, moments)
    residual = (
        stress_texture(misfit.residual, conditioning.source, conditioning.params, alpha)
        if by_place
        else misfit.residual
    )
    solved = operator.solve(residual, alpha)
    if misfit.path is not None:
        solved = ops.blend([solved], misfit.path, even_weights(misfit.path))
    return DataStep(replace(x, picture=operator.spread(solved, x.picture)), operator.seen(solved))


class DAVSR(nn.Module):
    """The steps of the method, for a batch of frames. It is a `Prior`.

    Two loops call these steps: `restore` for training, and `_engine/stream.py` for a clip of any length.
    tests/model/test_loops.py holds them to the same pixels.
    """

    margin = 32

    def __init__(self, config: Architecture) -> None:
        """Checkpoints know a weight by its place, so the order of these modules must stay."""
        super().__init__()
        self.config, self.temporal_radius, width = config, config.order, config.motion_channels
        self.refiner = FlowRefiner(HalfSize(REFINER_INPUTS, width, 1, CANDIDATES, gain=0.0)) if width else Unrefined()
        self.rves = nn.ModuleList(RVE(config) for _ in range(1 if config.shared else config.rounds))
        self.schedule_net = nn.Sequential(nn.Linear(5, 32), nn.Tanh(), nn.Linear(32, 2 * config.rounds + 1))
        for parameter in self.schedule_net[-1].parameters():
            nn.init.zeros_(parameter)
        # A data step brings a degraded source's faults back, and no round follows the last one to remove them again.
        self.alpha_bias = nn.Parameter(torch.tensor([0.0] * config.rounds + [0.6])) if config.repair_blocks else None
        self.detail, self.summary = Cells(config.channels), Conv(config.channels, FEATURES, 1)
        net = HalfSize(HEAD_INPUTS, config.tail_channels, config.tail_blocks, HEAD_OUTPUTS, gain=0.0)
        self.head = InterpolationHead(net, config.compat.warp_cell, config.tail_halved)
        self.redraw = Finish(config) if config.finish_blocks else None

    def memory(self, usage: Usage) -> Memory:
        return memory_of(self.config, usage)

    def precision(self, wanted: str, device: torch.device) -> torch.dtype:
        """On a CPU, our Winograd kernel in fp32 saves more multiplications than bf16 does."""
        own_kernels = device.type == "cpu" and self.config.compat.fp32_on_own_kernels and ops.convolution.built()
        return torch.float32 if wanted == "auto" and own_kernels else choose_precision(wanted, device)

    def restore(
        self, conditioning: Conditioning, neighbours: Callable[[Propagated], Neighbours], rounds: int
    ) -> Anchor:
        """Algorithm 1, for all the frames of a clip at once."""
        x = self.first_guess(conditioning)  # X_0
        for k in range(rounds):
            step = self.data_step(k, x, conditioning)  # Z_k = FDT(X_k-1 | Y, K, s, alpha_k)
            proposal = self.propose(k, step, conditioning)
            x = self.prior_step(k, proposal, neighbours(proposal.propagated), conditioning)  # X_k = RVE(Z_k | beta_k)
        return self.finish(x, conditioning)

    def first_guess(self, conditioning: Conditioning) -> Estimate:
        picture = rescale(conditioning.source.picture, 1, self.config.inner_scale)
        return Estimate(picture, conditioning.flows, first_velocity(*conditioning.flows, rates_of(conditioning.params)))

    def schedule(self, params: DegradationParams) -> Schedule:
        mu, lam = self.schedule_net(conditions(params)).split([self.config.rounds + 1, self.config.rounds], 1)
        if self.alpha_bias is not None and params.repair is not None:
            mu = mu + params.repair.unsqueeze(1) * self.alpha_bias
        variance = (params.sigma.unsqueeze(1) ** 2 + _ROUNDING) / 255**2
        # The factors on the logarithms let a few steps of training move each over its useful range.
        alpha = _FIRST_MU * (3 * mu).exp() * variance + (_LEAST_ALPHA + blur_floor(params.blur))
        return Schedule(alpha, _FIRST_BETA * (2 * lam).exp())

    def residual(self, x: Estimate, conditioning: Conditioning) -> Tensor:
        """Y - AX."""
        return _misfit(x, conditioning, self._moments(conditioning.params)).residual

    def data_step(self, k: int, x: Estimate, conditioning: Conditioning) -> DataStep:
        if not self.config.data_step:
            return DataStep(x, torch.zeros_like(conditioning.source.picture))
        alpha, closing = self.schedule_of(conditioning.params).alpha.select(1, k), k < 0
        by_place = closing and self.config.compat.keeps_texture
        return fdt(x, conditioning, alpha, self._moments(conditioning.params), by_place)

    def propose(self, k: int, step: DataStep, conditioning: Conditioning) -> Proposal:
        return self._rve(k).propose(step, self.schedule_of(conditioning.params).beta.select(1, k), conditioning)

    def prior_step(self, k: int, z: Proposal, neighbours: Neighbours, conditioning: Conditioning) -> Estimate:
        return self._rve(k).enhance(z, neighbours, conditioning)

    def finish(self, x: Estimate, conditioning: Conditioning) -> Anchor:
        """Adds the detail that only the output's scale can hold; a closing data step keeps it true."""
        anchor, scale = self.anchor(x, conditioning), conditioning.params.scale
        anchor = replace(
            anchor,
            picture=ops.unpack(self._subpixels(x, conditioning), conditioning.source.reach, anchor.picture, scale),
        )
        x = Estimate(anchor.picture, x.flows, x.velocity)
        return replace(anchor, picture=self.data_step(-1, x, conditioning).z.picture)

    def anchor(self, x: Estimate, conditioning: Conditioning) -> Anchor:
        """Any step, at the output's scale."""
        picture = rescale(x.picture, self.config.inner_scale, conditioning.params.scale)
        flows = torch.cat([side.narrow(1, 0, 2) for side in x.flows], 1)
        features = conditioning.features if x.hidden is None else self.summary(x.hidden)
        return Anchor(picture, conditioning.source.planes, conditioning.source.gain, flows, x.velocity, features)

    def _subpixels(self, x: Estimate, conditioning: Conditioning) -> Tensor:
        """Features [n, 3 * scale², h, w]: what the output's pixels gain, in units of `reach`."""
        assert x.hidden is not None
        cells = self.detail(x.hidden, conditioning.params.scale)
        return (
            cells if self.redraw is None or conditioning.params.repair is None else cells + self.redraw(x, conditioning)
        )

    def _moments(self, params: DegradationParams) -> int:
        """A short exposure needs fewer samples, to space them no wider than an open shutter's."""
        share = params.longest if self.config.compat.fewer_moments_for_short_shutters else 1
        return 2 * math.ceil(self.config.moments * share / 2)

    def schedule_of(self, params: DegradationParams) -> Schedule:
        """Every step of a frame asks, so its parameters remember."""
        if not params.schedule:
            params.schedule.append(self.schedule(params))
        return params.schedule[0]

    def _rve(self, k: int) -> RVE:
        return cast(RVE, self.rves[min(k, len(self.rves) - 1)])
