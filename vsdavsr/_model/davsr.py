"""The unrolled model: the paper's Algorithm 1."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, to_features
from .architecture import Architecture
from .degradation import Degradation, blur_floor, even_weights
from .layers import Cells, Conv, each
from .motion import FlowRefiner, exposure_paths, first_velocity, rates
from .resampling import rescale
from .rve import RVE
from .state import Camera, Estimate, Evidence, Key, Link, Proposal, Source
from .tail import FEATURES, Tail

Neighbours = tuple[Sequence[Proposal], Sequence[Proposal]]


def _operator(evidence: Evidence, picture: Tensor) -> Degradation:
    height, width = evidence.source.gain.shape[2:]
    return Degradation(height, width, picture.shape[2] // height, evidence.camera.blur, picture.device)


@fused
def _side(dtype: torch.dtype, present: Tensor, *links: Tensor) -> tuple[Tensor, ...]:
    """From the flow and the cues of each link on one side."""
    flows, cues = (
        [field * there for field, there in zip(links[k::2], present.split(1, 1), strict=False)] for k in (0, 1)
    )
    return torch.cat(flows, 1), to_features([*(cues * 2)[:2], present], dtype)


@fused
def _features(
    detail: Tensor, contrast: Tensor, gain: Tensor, sigma: Tensor, constants: Tensor, dtype: torch.dtype
) -> Tensor:
    noise = sigma / 255 * gain
    return to_features([detail * gain, contrast * gain, 4 * noise / (1 + noise), constants], dtype)


class DAVSR(nn.Module):
    """The steps of the method, for a batch of frames. `restore` is the loop over them."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.size = size
        self.refiner = FlowRefiner(size.motion_channels)
        self.rves = nn.ModuleList(RVE(size) for _ in range(1 if size.shared else size.rounds))
        self.schedule = nn.Sequential(nn.Linear(5, 32), nn.Tanh(), nn.Linear(32, 2 * size.rounds + 1))
        self.detail = Cells(size.channels)
        self.summary = Conv(size.channels, FEATURES, 1)
        self.tail = Tail(size)
        for parameter in self.schedule[-1].parameters():
            nn.init.zeros_(parameter)

    def restore(self, evidence: Evidence, neighbours: Callable[[Proposal], Neighbours], rounds: int) -> Key:
        """Algorithm 1, for all the frames of a clip at once."""
        x = self.first_guess(evidence)  # X_0
        for k in range(rounds):
            z, correction = self.data_step(k, x, evidence)  # Z_k = FDT(X_k-1 | Y, K, s, alpha_k)
            proposal = self.propose(k, z, correction, evidence)
            x = self.prior_step(k, proposal, neighbours(proposal), evidence)  # X_k = RVE(Z_k | beta_k)
        return self.finish(x, evidence)

    def gather(self, source: Source, camera: Camera, links: Sequence[Sequence[Link]], dtype: torch.dtype) -> Evidence:
        """The evidence about a frame, from its links to the frames before and after."""
        (before, before_cues), (after, after_cues) = (
            _side(dtype, each((gaps != 0).float()), *(field for link in side for field in (link.flow, link.cues)))
            for side, gaps in zip(links, camera.gaps.unbind(1), strict=True)
        )
        constants = each(self._conditions(camera).narrow(1, 2, 3))
        features = _features(source.detail, source.contrast, source.gain, each(camera.sigma), constants, dtype)
        return Evidence(source, camera, features, (before, after), (before_cues, after_cues))

    def first_guess(self, evidence: Evidence) -> Estimate:
        picture = rescale(evidence.source.picture, 1, self.size.inner_scale)
        return Estimate(picture, evidence.flows, first_velocity(*evidence.flows, rates(evidence.camera.gaps)), None)

    def weights(self, camera: Camera) -> tuple[Tensor, Tensor]:
        """alpha [n, rounds + 1] and beta [n, rounds]; the last alpha is for the closing data step.

        alpha is in units of the largest eigenvalue of A Aᵀ, so that it means the same at any scale.
        """
        mu, lam = self.schedule(self._conditions(camera)).split([self.size.rounds + 1, self.size.rounds], 1)
        variance = (camera.sigma.unsqueeze(1) ** 2 + 0.25) / 255**2
        floor = 1e-3 + blur_floor(camera.blur)
        return 8000 * (3 * mu).exp() * variance + floor, 0.04 * (2 * lam).exp()

    def residual(self, x: Estimate, evidence: Evidence) -> Tensor:
        """Y - AX."""
        return self._residual(x, evidence)[0]

    def fdt(self, x: Estimate, evidence: Evidence, alpha: Tensor) -> tuple[Estimate, Tensor]:
        """The data step on a key frame, and its correction at the source's size.

        FDT adds the same picture to every moment of the exposure. Each pixel of the key frame
        takes the mean of that picture along its path.
        """
        operator = _operator(evidence, x.picture)
        residual, path = self._residual(x, evidence)
        solved = operator.solve(residual, alpha / operator.scale**2)
        if path is not None:
            solved = ops.blend([solved], path, even_weights(path))
        # Without lens blur A Aᵀ is near enough to a constant, and we save two passes.
        correction = operator.shrink(operator.spread(solved)) if evidence.camera.blur else solved / operator.scale**2
        return replace(x, picture=operator.spread(solved, x.picture)), correction

    def data_step(self, k: int, x: Estimate, evidence: Evidence) -> tuple[Estimate, Tensor]:
        if not self.size.data_step:
            return x, torch.zeros_like(evidence.source.picture)
        return self.fdt(x, evidence, self.weights(evidence.camera)[0].select(1, k))

    def propose(self, k: int, z: Estimate, correction: Tensor, evidence: Evidence) -> Proposal:
        return self._rve(k).propose(z, correction, self.weights(evidence.camera)[1].select(1, k), evidence)

    def prior_step(self, k: int, z: Proposal, neighbours: Neighbours, evidence: Evidence) -> Estimate:
        return self._rve(k).enhance(z, *neighbours, evidence)

    def finish(self, x: Estimate, evidence: Evidence) -> Key:
        """Adds the detail that only the output's scale can hold; a closing data step keeps it true."""
        key, camera = self.key(x, evidence), evidence.camera
        picture = ops.unpack(self.detail(x.hidden, camera.scale), evidence.source.reach, key.picture, camera.scale)
        z, _ = self.data_step(-1, replace(x, picture=picture), evidence)
        return replace(key, picture=z.picture)

    def key(self, x: Estimate, evidence: Evidence) -> Key:
        """Any step, at the output's scale."""
        picture = rescale(x.picture, self.size.inner_scale, evidence.camera.scale)
        flows = torch.cat([side.narrow(1, 0, 2) for side in x.flows], 1)
        features = evidence.features if x.hidden is None else self.summary(x.hidden)
        return Key(picture, evidence.source.planes, evidence.source.gain, flows, x.velocity, features)

    def _rve(self, k: int) -> RVE:
        return cast(RVE, self.rves[k % len(self.rves)])

    @staticmethod
    def _residual(x: Estimate, evidence: Evidence) -> tuple[Tensor, Tensor | None]:
        operator, source = _operator(evidence, x.picture), evidence.source.picture
        if not evidence.camera.exposed:
            return operator.shrink(x.picture, source, -1.0), None
        path, back = exposure_paths(x, evidence.camera)
        return source - operator.streak(x.picture, back), path

    @staticmethod
    def _conditions(camera: Camera) -> Tensor:
        sigma = camera.sigma
        blur, scale = torch.full_like(sigma, camera.blur), torch.full_like(sigma, camera.scale - 3.0)
        return torch.stack(
            [2 * sigma / (sigma + 1) - 1, 2 * sigma / (sigma + 8), 2 * camera.shutter - 1, blur, scale], 1
        )
