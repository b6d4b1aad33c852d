"""Algorithm 1 along a clip of any length, for one region of the picture.

A round looks only `order` frames each way. So each step of each frame is computed once and kept
while its neighbours need it: windows never overlap, and have no edges.
"""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from .._hardware import release_buffers
from .._model.davsr import Neighbours
from .._model.motion import chain
from .._model.state import Camera, Estimate, Evidence, Key, Link, Offer, Proposal, Sides, Source
from .._ops import pool
from .footage import Footage
from .frames import Region
from .memo import Nearby
from .setup import LARGE, Setup, moved
from .stages import stage


class Linked:
    """A region's source frames, their neighbours in the shot, and the links to those."""

    def __init__(self, setup: Setup, footage: Footage, region: Region, order: int) -> None:
        self._setup, self._footage, self._region, self._order = setup, footage, region, order
        self._sources, self._links = Nearby[Source](2 * order + 1), Nearby[Link](4 * order - 2 + 4 * (order - 1))
        # With no rounds, the interpolator refines the flow.
        self._refiner = (setup.model.restorer if setup.rounds else setup.model.interpolator).refiner  # type: ignore[union-attr]

    def neighbours(self, i: int) -> Sides[list[int]]:
        """Nearest first. Where the shot ends, the frame itself stands in."""
        sides = Sides[list[int]]([], [])
        for step, side in zip((-1, 1), sides, strict=True):
            at: int | None = i
            for _ in range(self._order):
                at = None if at is None else self._footage.shots.neighbour(at, step)
                side.append(i if at is None else at)
        return sides

    def unit(self, i: int) -> float:
        """The time to the nearest neighbour, which no exposure can outlast."""
        gaps = [abs(self._footage.interval(i, side[0])) for side in self.neighbours(i) if side[0] != i]
        return float(min(gaps, default=1))

    def gaps(self, i: int) -> list[list[float]]:
        """As in Camera."""
        unit = self.unit(i)
        return [[float(self._footage.interval(i, j)) / unit for j in (*side, i)[:2]] for side in self.neighbours(i)]

    def in_clip_time(self, key: Key, i: int) -> Key:
        return replace(key, velocity=key.velocity * (0.0 if self._footage.shots.holds(i) else 1 / self.unit(i)))

    def source(self, i: int) -> Source:
        def make(i: int) -> Source:
            picture = self._region.crop(self._footage.reduced(i)).contiguous(memory_format=torch.channels_last)
            return self._setup.model.restorer.source(moved(picture, self._setup.device))

        return self._sources.get(make, i)

    def link(self, i: int, j: int) -> Link:
        def make(i: int, j: int) -> Link:
            here, there = self.source(i), self.source(j)
            flows = (moved(self._region.crop(self._footage.flow(*pair)), here.gain.device) for pair in ((i, j), (j, i)))
            return self._refiner(here, there, *(flow.float() for flow in flows), self._setup.dtype)

        return self._links.get(make, i, j) if i != j else self._no_link(i)

    def links(self, i: int) -> Sides[list[Link]]:
        def further(near: int, j: int) -> Link:
            if j == i:
                return self._no_link(i)
            return chain(self.source(i), self.source(j), self.link(i, near), self.link(near, j))

        return Sides(*([self.link(i, near), *(further(near, j) for j in far)] for near, *far in self.neighbours(i)))

    def _no_link(self, i: int) -> Link:
        gain = self.source(i).gain
        return Link(*(gain.new_zeros(1, channels, *gain.shape[2:]) for channels in (2, 3)))


def _copy(x: Tensor, dtype: torch.dtype) -> Tensor:
    return x if x.dtype == dtype else pool.blank(x, x.shape, dtype, interleaved=True).copy_(x)


def _halved(proposal: Proposal) -> Proposal:
    """With its large tensors at half precision. Flows need all of theirs."""
    z, offer = proposal.estimate, proposal.offer
    picture, correction = (_copy(x, torch.float16) for x in (z.picture, proposal.correction))
    hidden = None if z.hidden is None else _copy(z.hidden, torch.float16)
    carried = None if hidden is None or offer.carried is None else hidden[:, : offer.carried.shape[1]]
    return Proposal(replace(z, picture=picture, hidden=hidden), correction, proposal.beta, Offer(picture, carried))


def _opened(proposal: Proposal) -> Proposal:
    """With its own pictures in fp32 again. RVE widens the rest one by one, as it comes to them."""
    picture, correction = (_copy(x, torch.float32) for x in (proposal.estimate.picture, proposal.correction))
    return replace(proposal, estimate=replace(proposal.estimate, picture=picture), correction=correction)


class Stream:
    def __init__(self, setup: Setup, footage: Footage, region: Region, compact: bool = False) -> None:
        """`compact` keeps the steps of a pyramid at half precision."""
        self._setup, self._model, self._footage, self.region = setup, setup.model.restorer, footage, region
        self._order, self._compact = self._model.size.order, compact
        self.linked = Linked(setup, footage, region, self._order)
        self._evidence = Nearby[Evidence](setup.span + self._order + 1)
        self._proposals = [Nearby[Proposal](2 * self._order + 1) for _ in range(setup.rounds)]
        self._last, self._direction = 0, 1

    def key(self, i: int) -> Key:
        """The key frame at the step that `show` names. Its velocity is in the clip's own unit of time."""
        show, backwards = self._setup.options.show, 0 < self._last - i <= self._setup.span
        self._last, self._direction = i, -1 if backwards else 1
        if show[0] in "xz":
            state = self.estimate(int(show[1:]), i) if show[0] == "x" else self.proposal(int(show[1:]) - 1, i).estimate
            key = self._model.key(state, self.evidence(i))
        else:
            state = replace(self.estimate(self._setup.rounds, i), hidden=None)
            with stage("finishing"):
                key = self._model.finish(state, self.evidence(i))
        if show == "residual":
            key = replace(
                key, planes=self._model.residual(replace(state, picture=key.picture), self.evidence(i)).contiguous()
            )
        self._evidence.trim(i + self._direction * (1 + self._setup.span / 2), self._setup.span + self._order - 1)
        return self.linked.in_clip_time(key, i)

    def estimate(self, k: int, i: int) -> Estimate:
        """X_k."""
        if k == 0:
            return self._model.first_guess(self.evidence(i))
        sides = self.linked.neighbours(i)
        # In the order of playing, so that each cache slides one way.
        order = sorted({i, *sides.before, *sides.after})[:: self._direction]
        kept = {j: self._proposals[k - 1].get(partial(self._propose, k - 1), j) for j in order}
        offers: Neighbours = Sides(*([kept[j].offer for j in side] for side in sides))
        # The frame that is left behind is not needed again.
        self._proposals[k - 1].trim((order[-1] + i) / 2 + self._direction / 4, 2 * self._order)
        if self.region.height * self.region.width > LARGE:
            release_buffers()
        with stage("RVE"):
            return self._model.prior_step(k - 1, _opened(kept[i]), offers, self._for_round(k, i))

    def proposal(self, k: int, i: int) -> Proposal:
        """Z_k+1."""
        return _opened(self._proposals[k].get(partial(self._propose, k), i))

    def evidence(self, i: int) -> Evidence:
        return self._evidence.get(self._gather, i)

    def _for_round(self, k: int, i: int) -> Evidence:
        """A pyramid reads the features in its first round alone, so a compact stream then lets them go."""
        evidence = self.evidence(i)
        if self._compact and k == 1:
            evidence = evidence if evidence.features.numel() else self._gather(i)
            self._evidence.values[i,] = replace(evidence, features=evidence.features.new_empty(0))
        return evidence

    def _propose(self, k: int, i: int) -> Proposal:
        x, evidence = self.estimate(k, i), self.evidence(i)
        with stage("FDT"):
            step = self._model.data_step(k, replace(x, surface=None), evidence)
        del x
        with stage("RVE"):
            proposal = self._model.propose(k, step, evidence)
            return _halved(proposal) if self._compact else proposal

    @stage("flow")
    def _gather(self, i: int) -> Evidence:
        setup = self._setup
        with stage("analysis"):
            found, (before, after) = self._footage.conditions(i), self.linked.gaps(i)
        shutter, sigma, detail, gaps = setup.values(found.shutter, found.sigma, setup.detail, *before, *after).split(
            [1, 1, 1, 4]
        )
        camera = Camera(shutter, sigma, detail, gaps.view(1, 2, 2), setup.scale, found.blur, found.shutter > 0)
        return self._model.gather(self.linked.source(i), camera, Sides(*self.linked.links(i)), setup.dtype)
