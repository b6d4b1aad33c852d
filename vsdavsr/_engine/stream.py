"""Algorithm 1 along a clip of any length, for one region of the picture.

A round looks only `order` frames each way. So each step of each frame is computed once and kept
while its neighbours need it: windows never overlap, and have no edges.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch

from .._model.davsr import Neighbours
from .._model.motion import chain
from .._model.state import Camera, Estimate, Evidence, Key, Link, Offer, Proposal, Sides, Source
from .footage import Footage
from .frames import Region
from .memo import Nearby
from .setup import Setup, moved
from .stages import stage


class Linked:
    """A region's source frames, their neighbours in the shot, and the links to those."""

    def __init__(self, setup: Setup, footage: Footage, region: Region) -> None:
        self._setup, self._footage, self._region, order = setup, footage, region, setup.order
        self._places = setup.model.size.order if setup.rounds else 1
        self._sources, self._links = Nearby[Source](2 * order + 1), Nearby[Link](4 * order - 2 + 4 * (order - 1))
        # With no rounds, the interpolator refines the flow.
        self._refiner = (setup.model.restorer if setup.rounds else setup.model.interpolator).refiner  # type: ignore[union-attr]

    def neighbours(self, i: int) -> Sides[list[int]]:
        """Nearest first. Where the shot ends, and beyond `Setup.order`, the frame itself stands in."""
        sides = Sides[list[int]]([], [])
        for step, side in zip((-1, 1), sides, strict=True):
            at: int | None = i
            for place in range(self._places):
                at = None if at is None or place >= self._setup.order else self._footage.shots.neighbour(at, step)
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


class Inputs(NamedTuple):
    """Of a round's RVE, for one frame."""

    own: Proposal
    others: Neighbours


class Stream:
    def __init__(self, setup: Setup, footage: Footage, region: Region) -> None:
        self._setup, self._model, self._footage, self.region = setup, setup.model.restorer, footage, region
        self.linked = Linked(setup, footage, region)
        self._evidence = Nearby[Evidence](setup.span + setup.order + 1)
        self._proposals = [Nearby[Proposal | Offer](2 * setup.order + 1) for _ in range(setup.rounds)]
        self._last, self._direction = 0, 1

    def key(self, i: int) -> Key:
        """The key frame at the step that `show` names. Its velocity is in the clip's own unit of time."""
        setup, show = self._setup, self._setup.options.show
        self._last, self._direction = i, -1 if 0 < self._last - i <= setup.span else 1
        k = int(show[1:]) - (show[0] == "z") if show[0] in "xz" else setup.rounds
        key = self._after(k, i, partial(self._shown, k))
        self._evidence.trim(i + self._direction * (1 + setup.span / 2), setup.span + setup.order - 1)
        return self.linked.in_clip_time(key, i)

    def estimate(self, k: int, i: int) -> Estimate:
        """X_k."""
        return self._after(k, i, lambda x, _: x)

    def evidence(self, i: int) -> Evidence:
        return self._evidence.get(self._gather, i)

    def _shown(self, k: int, x: Estimate, evidence: Evidence) -> Key:
        model, show = self._model, self._setup.options.show
        if show[0] in "xz":
            return model.key(x if show[0] == "x" else self._proposed(k, x, evidence).estimate, evidence)
        with stage("finishing"):
            key = model.finish(x, evidence)
        if show == "residual":
            return replace(key, planes=model.residual(replace(x, picture=key.picture), evidence).contiguous())
        return key

    def proposal(self, k: int, i: int) -> Proposal:
        """Z_k+1."""
        return self._after(k, i, partial(self._proposed, k))

    def _proposed(self, k: int, x: Estimate, evidence: Evidence) -> Proposal:
        with stage("FDT"):
            step = self._model.data_step(k, x, evidence)
        with stage("RVE"):
            return self._model.propose(k, step, evidence)

    def _after[T](self, k: int, i: int, then: Callable[[Estimate, Evidence], T]) -> T:
        """What `then` makes of X_k."""

        def work(evidence: Evidence, given: Inputs | None) -> T:
            with stage("RVE"):
                x = self._model.prior_step(k - 1, *given, evidence) if given else self._model.first_guess(evidence)
            del given
            return then(x, evidence)

        return self._run(work, i, self._inputs(k - 1, i) if k else None)

    def _inputs(self, k: int, i: int) -> Inputs:
        sides, cache = self.linked.neighbours(i), self._proposals[k]
        if isinstance(cache.values.get((i,)), Offer):
            del cache.values[i,]
        # In the order of playing, so that each cache slides one way.
        order = sorted({i, *sides.before, *sides.after})[:: self._direction]
        kept = {j: cache.get(partial(self.proposal, k), j) for j in order}
        offers = {j: item.offer if isinstance(item, Proposal) else item for j, item in kept.items()}
        own = kept[i]
        assert isinstance(own, Proposal)
        cache.values[i,] = self._used(own)
        # The frame that is left behind is not needed again.
        cache.trim((order[-1] + i) / 2 + self._direction / 4, 2 * self._setup.order)
        return Inputs(own, Sides(*([offers[j] for j in side] for side in sides)))

    def _run[T](self, work: Callable[[Evidence, Inputs | None], T], i: int, given: Inputs | None) -> T:
        return work(self.evidence(i), given)

    def _used(self, proposal: Proposal) -> Proposal | Offer:
        """What is kept once a frame has had its round. With all of it, a step back costs less."""
        return proposal

    def _camera(self, i: int) -> Camera:
        setup = self._setup
        with stage("analysis"):
            found, (before, after) = self._footage.conditions(i), self.linked.gaps(i)
        values = setup.values(found.shutter, found.sigma, setup.detail, found.wear, *before, *after)
        shutter, sigma, detail, worn, gaps = values.split([1, 1, 1, 1, 4])
        fixed = setup.scale, found.blur, found.shutter
        return Camera(shutter, sigma, detail, gaps.view(1, 2, 2), *fixed, worn if found.wear else None)

    @stage("flow")
    def _gather(self, i: int) -> Evidence:
        links = self.linked.links(i)
        return self._model.gather(self.linked.source(i), self._camera(i), Sides(*links), self._setup.dtype)
