"""Algorithm 1 along a clip of any length, for one region of the picture.

A round looks only `order` frames each way. So each step of each frame is computed once and kept
while its neighbours need it: windows never overlap, and have no edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from .._model.davsr import DAVSR
from .._model.motion import chain
from .._model.state import Camera, Estimate, Evidence, Key, Link, Proposal, Source
from .._options import Options
from .footage import Footage
from .frames import Region
from .memo import Nearby
from .stages import stage


@dataclass(frozen=True)
class Setup:
    model: DAVSR
    options: Options
    rounds: int
    device: torch.device
    dtype: torch.dtype
    output_scale: int  # `options.scale`, or the one that covers `width` and `height`

    @property
    def span(self) -> int:
        """How many frames each way a key frame's rounds reach."""
        return self.model.size.order * self.rounds

    @property
    def scale(self) -> int:
        """Of the pictures that the model makes."""
        return min(self.output_scale, self.model.size.detail_scale)

    @property
    def blur(self) -> float:
        """Weights of format 1 cannot estimate it, and take it as 0."""
        return self.options.blur or 0.0

    def upload(self, x: Tensor) -> Tensor:
        if self.device.type == "cuda":
            return x.pin_memory().to(self.device, non_blocking=True)
        return x.to(self.device)

    def values(self, *numbers: object) -> Tensor:
        return self.upload(torch.tensor(numbers, dtype=torch.float32))


class Stream:
    def __init__(self, setup: Setup, footage: Footage, region: Region) -> None:
        self._setup, self._model, self._footage, self._region = setup, setup.model, footage, region
        self._order = setup.model.size.order
        self._sources, self._links = Nearby[Source](4 * self._order + 1), Nearby[Link](4 * self._order + 4)
        self._evidence = Nearby[Evidence](setup.span + self._order + 1)
        self._proposals = [Nearby[Proposal](2 * self._order + 1) for _ in range(setup.rounds)]

    def key(self, i: int) -> Key:
        """The key frame at the step that `show` names. Its velocity is in the clip's own unit of time."""
        show = self._setup.options.show
        if show[0] in "xz":
            state = self.estimate(int(show[1:]), i) if show[0] == "x" else self.proposal(int(show[1:]) - 1, i).estimate
            key = self._model.key(state, self.evidence(i))
        else:
            state = self.estimate(self._setup.rounds, i)
            with stage("FDT"):
                key = self._model.finish(state, self.evidence(i))
        if show == "residual":
            residual = self._model.residual(replace(state, picture=key.picture), self.evidence(i))
            key = replace(key, planes=residual.contiguous())
        return replace(key, velocity=key.velocity * (0.0 if self._footage.shots.holds(i) else 1 / self._unit(i)))

    def estimate(self, k: int, i: int) -> Estimate:
        """X_k."""
        if k == 0:
            return self._model.first_guess(self.evidence(i))
        before, after = self._neighbours(i)
        # In time order, so that each cache slides one way.
        proposals = {j: self.proposal(k - 1, j) for j in sorted({i, *before, *after})}
        sides = [proposals[j] for j in before], [proposals[j] for j in after]
        with stage("RVE"):
            return self._model.prior_step(k - 1, proposals[i], sides, self.evidence(i))

    def proposal(self, k: int, i: int) -> Proposal:
        """Z_k+1."""
        return self._proposals[k].get(partial(self._propose, k), i)

    def evidence(self, i: int) -> Evidence:
        return self._evidence.get(self._gather, i)

    def _propose(self, k: int, i: int) -> Proposal:
        x, evidence = self.estimate(k, i), self.evidence(i)
        with stage("FDT"):
            z = self._model.data_step(k, x, evidence)
        with stage("RVE"):
            return self._model.propose(k, *z, evidence)

    def _neighbours(self, i: int) -> tuple[Sequence[int], Sequence[int]]:
        """Nearest first. Where the shot ends, the frame itself stands in."""
        sides = []
        for step in (-1, 1):
            side: list[int] = []
            at: int | None = i
            for _ in range(self._order):
                at = None if at is None else self._footage.shots.neighbour(at, step)
                side.append(i if at is None else at)
            sides.append(side)
        return sides[0], sides[1]

    def _unit(self, i: int) -> float:
        """The time to the nearest neighbour, which no exposure can outlast."""
        gaps = [abs(self._footage.interval(i, side[0])) for side in self._neighbours(i) if side[0] != i]
        return float(min(gaps, default=1))

    def _source(self, i: int) -> Source:
        def make(i: int) -> Source:
            return Source.of(self._setup.upload(self._region.crop(self._footage.picture(i)).contiguous()))

        return self._sources.get(make, i)

    def link(self, i: int, j: int) -> Link:
        flows = [self._setup.upload(self._region.crop(self._footage.flow(*pair)).float()) for pair in ((i, j), (j, i))]
        return self._model.refiner(self._source(i), self._source(j), *flows, self._setup.dtype)

    @stage("flow")
    def _gather(self, i: int) -> Evidence:
        setup, source = self._setup, self._source(i)
        with stage("analysis"):
            sides, (shutter, sigma), unit = self._neighbours(i), self._footage.conditions(i), self._unit(i)
        nothing = Link(*(source.gain.new_zeros(1, channels, *source.gain.shape[2:]) for channels in (2, 3)))
        links = []
        for near, *far in sides:
            first = nothing if near == i else self._links.get(self.link, i, near)
            links.append(
                [
                    first,
                    *(
                        nothing
                        if j == i
                        else chain(source, self._source(j), first, self._links.get(self.link, near, j))
                        for j in far
                    ),
                ]
            )
        gaps = [[float(self._footage.interval(i, j)) / unit for j in (*side, i)[:2]] for side in sides]
        camera = Camera(
            setup.values(shutter), setup.values(sigma), setup.values(gaps), setup.scale, setup.blur, shutter > 0
        )
        return self._model.gather(source, camera, links, setup.dtype)
