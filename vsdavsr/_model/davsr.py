"""The unrolled model: the paper's Algorithm 1."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, cast

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .architecture import Architecture
from .degradation import Degradation, blur_floor, even_weights
from .layers import Cells, Conv
from .motion import exposure_paths, first_velocity, rates
from .resampling import rescale
from .state import Camera, DataStep, Estimate, Evidence, Key, Link, Offer, Proposal, Schedule, Sides, Source
from .tail import Tail

Neighbours = Sides[Sequence[Offer]]

# Before learning, alpha is this many times the noise's variance: 1 at a sigma of about 3 code values.
_FIRST_MU = 8000
_ROUNDING = 0.25  # in square code values: a variance that even a clean source has
_LEAST_ALPHA = 1e-3  # keeps the solve stable at frequencies that the camera all but removes
_FIRST_BETA = 0.04


class Denoiser(Protocol):
    """RVE, in two halves: between them, neighbouring frames trade their offers."""

    def propose(self, step: DataStep, beta: Tensor, evidence: Evidence) -> Proposal: ...

    def enhance(self, here: Proposal, others: Neighbours, evidence: Evidence) -> Estimate: ...


class _Misfit(NamedTuple):
    residual: Tensor  # picture [n, 4, h, w]: Y - AX
    path: Tensor | None  # field [n, 2 * moments, h, w]: where each pixel of the key frame lies during the exposure


def _operator(evidence: Evidence, picture: Tensor) -> Degradation:
    height, width = evidence.source.gain.shape[2:]
    return Degradation(height, width, picture.shape[2] // height, evidence.camera.blur, picture.device)


def _misfit(x: Estimate, evidence: Evidence, moments: int) -> _Misfit:
    operator, source = _operator(evidence, x.picture), evidence.source.picture
    if not evidence.camera.longest:
        return _Misfit(operator.shrink(x.picture, source, -1.0), None)
    paths = exposure_paths(x, evidence.camera, moments)
    return _Misfit(source - operator.streak(x.picture, paths.back), paths.onward)


def fdt(x: Estimate, evidence: Evidence, alpha: Tensor, moments: int) -> DataStep:
    """The data step on a key frame.

    FDT adds the same picture to every moment of the exposure. Each pixel of the key frame takes the mean of that
    picture along its path.
    """
    operator, misfit = _operator(evidence, x.picture), _misfit(x, evidence, moments)
    solved = operator.solve(misfit.residual, alpha)
    if misfit.path is not None:
        solved = ops.blend([solved], misfit.path, even_weights(misfit.path))
    return DataStep(replace(x, picture=operator.spread(solved, x.picture)), operator.seen(solved))


def conditions(camera: Camera) -> Tensor:
    """[n, 5], each about ±1: slight noise, heavy noise, the shutter, the lens and the scale."""
    sigma = camera.sigma
    blur, scale = torch.full_like(sigma, camera.blur), torch.full_like(sigma, camera.scale - 3.0)
    return torch.stack([2 * sigma / (sigma + 1) - 1, 2 * sigma / (sigma + 8), 2 * camera.shutter - 1, blur, scale], 1)


class DAVSR(nn.Module, ABC):
    """The steps of the method, for a batch of frames. A design supplies the networks.

    Two loops call these steps: `restore` for training, and `_engine/stream.py` for a clip of any length.
    tests/model/test_loops.py holds them to the same pixels.
    """

    rves: nn.ModuleList
    detail: Cells
    summary: Conv
    tail: Tail

    def __init__(self, size: Architecture, refiner: nn.Module, rves: Sequence[nn.Module]) -> None:
        """Checkpoints know a weight by its place, so the order of these modules must stay."""
        super().__init__()
        self.size, self.refiner, self.rves = size, refiner, nn.ModuleList(rves)
        self.schedule = nn.Sequential(nn.Linear(5, 32), nn.Tanh(), nn.Linear(32, 2 * size.rounds + 1))
        for parameter in self.schedule[-1].parameters():
            nn.init.zeros_(parameter)
        # A data step brings a worn source's faults back, and no round follows the last one to remove them again.
        self.distrust = nn.Parameter(torch.tensor([0.0] * size.rounds + [0.6])) if size.repair_blocks else None

    def restore(self, evidence: Evidence, neighbours: Callable[[Offer], Neighbours], rounds: int) -> Key:
        """Algorithm 1, for all the frames of a clip at once."""
        x = self.first_guess(evidence)  # X_0
        for k in range(rounds):
            step = self.data_step(k, x, evidence)  # Z_k = FDT(X_k-1 | Y, K, s, alpha_k)
            proposal = self.propose(k, step, evidence)
            x = self.prior_step(k, proposal, neighbours(proposal.offer), evidence)  # X_k = RVE(Z_k | beta_k)
        return self.finish(x, evidence)

    @abstractmethod
    def source(self, picture: Tensor) -> Source:
        """A source frame, with the contrast that this design works by."""

    @abstractmethod
    def gather(self, source: Source, camera: Camera, links: Sides[Sequence[Link]], dtype: torch.dtype) -> Evidence:
        """The evidence about a frame, from its links to the frames before and after."""

    @abstractmethod
    def _subpixels(self, x: Estimate, evidence: Evidence) -> Tensor:
        """Features [n, 3 * scale², h, w]: what the output's pixels gain, in units of `reach`."""

    def first_guess(self, evidence: Evidence) -> Estimate:
        picture = rescale(evidence.source.picture, 1, self.size.inner_scale)
        return Estimate(picture, evidence.flows, first_velocity(*evidence.flows, rates(evidence.camera.gaps)))

    def weights(self, camera: Camera) -> Schedule:
        mu, lam = self.schedule(conditions(camera)).split([self.size.rounds + 1, self.size.rounds], 1)
        if self.distrust is not None and camera.wear is not None:
            mu = mu + camera.wear.unsqueeze(1) * self.distrust
        variance = (camera.sigma.unsqueeze(1) ** 2 + _ROUNDING) / 255**2
        # The factors on the logarithms let a few steps of training move each over its useful range.
        alpha = _FIRST_MU * (3 * mu).exp() * variance + (_LEAST_ALPHA + blur_floor(camera.blur))
        return Schedule(alpha, _FIRST_BETA * (2 * lam).exp())

    def residual(self, x: Estimate, evidence: Evidence) -> Tensor:
        """Y - AX."""
        return _misfit(x, evidence, self._moments(evidence.camera)).residual

    def data_step(self, k: int, x: Estimate, evidence: Evidence) -> DataStep:
        if not self.size.data_step:
            return DataStep(x, torch.zeros_like(evidence.source.picture))
        return fdt(x, evidence, self._weights_of(evidence.camera).alpha.select(1, k), self._moments(evidence.camera))

    def propose(self, k: int, step: DataStep, evidence: Evidence) -> Proposal:
        return self._rve(k).propose(step, self._weights_of(evidence.camera).beta.select(1, k), evidence)

    def prior_step(self, k: int, z: Proposal, neighbours: Neighbours, evidence: Evidence) -> Estimate:
        return self._rve(k).enhance(z, neighbours, evidence)

    def finish(self, x: Estimate, evidence: Evidence) -> Key:
        """Adds the detail that only the output's scale can hold; a closing data step keeps it true."""
        key, scale = self.key(x, evidence), evidence.camera.scale
        key = replace(key, picture=ops.unpack(self._subpixels(x, evidence), evidence.source.reach, key.picture, scale))
        x = Estimate(key.picture, x.flows, x.velocity)
        return replace(key, picture=self.data_step(-1, x, evidence).z.picture)

    def key(self, x: Estimate, evidence: Evidence) -> Key:
        """Any step, at the output's scale."""
        picture = rescale(x.picture, self.size.inner_scale, evidence.camera.scale)
        flows = torch.cat([side.narrow(1, 0, 2) for side in x.flows], 1)
        features = evidence.features if x.hidden is None else self.summary(x.hidden)
        return Key(picture, evidence.source.planes, evidence.source.gain, flows, x.velocity, features)

    def _moments(self, camera: Camera) -> int:
        """A short exposure needs fewer samples, to space them no wider than an open shutter's."""
        return self.size.moments if self.size.format == 1 else 2 * math.ceil(self.size.moments * camera.longest / 2)

    def _weights_of(self, camera: Camera) -> Schedule:
        """Every step of a frame asks, so its camera remembers."""
        if not camera.schedule:
            camera.schedule.append(self.weights(camera))
        return camera.schedule[0]

    def _rve(self, k: int) -> Denoiser:
        return cast(Denoiser, self.rves[min(k, len(self.rves) - 1)])
