"""Algorithm 1 along a clip of any length, for one region of the picture.

A round looks only a frame or two each way. So each step of each frame is computed once and kept while its neighbours
need it: windows never overlap, and have no edges.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import torch

from .._model.conditioning import derive_all, gather
from .._model.davsr import Neighbours
from .._model.estimator import Conditions
from .._model.state import Anchor, Conditioning, DegradationParams, Estimate, Propagated, Proposal, Sides
from .._ops import Recorder
from .cache import FrameCache
from .footage import Footage
from .frames import Region
from .neighbours import Neighbourhood
from .setup import Setup
from .stages import stage
from .transfers import record_to_device
from .views import step_to_show, with_residual


class Inputs(NamedTuple):
    """Of a round's RVE, for one frame."""

    own: Proposal
    others: Neighbours


def _make_params(setup: Setup, found: Conditions, gaps: tuple[float, ...]) -> DegradationParams:
    """With all that follows from them, worked out on the host as far as it can be."""
    values = torch.tensor([found.shutter, found.sigma, setup.detail, found.repair, *gaps], dtype=torch.float32)
    shutter, sigma, detail, repair, times = values.split([1, 1, 1, 1, 4])
    # The model only counts the sixths of `longest` that are begun, and each value of it would need tapes of its own.
    on_host = setup.model_scale, found.blur, found.shutter and (math.ceil(6 * found.shutter) - 0.5) / 6
    params = DegradationParams(shutter, sigma, detail, times.view(1, 2, 2), *on_host, repair if found.repair else None)
    derive_all(params)
    params = record_to_device(params, setup.device)
    setup.model.restorer.schedule_of(params)
    return params


def _without_optics(params: DegradationParams) -> DegradationParams:
    """For the steps that need only what was derived from the blur and the shutter. Their tapes then serve any."""
    bare = copy(params)
    vars(bare).update(blur=None, longest=None)
    return bare


class Stream:
    def __init__(self, setup: Setup, footage: Footage, region: Region) -> None:
        self._setup, self._model, self._footage, self.region = setup, setup.model.restorer, footage, region
        self._radius, self._reach = setup.strategy.temporal_radius, setup.strategy.receptive_field
        self.neighbourhood = Neighbourhood(
            setup, footage, footage.flows, region, self._model.refiner, self._radius, self._model.temporal_radius
        )
        self._conditioning = FrameCache[Conditioning](self._reach + self._radius + 1)
        self._proposals = [
            FrameCache[Proposal | Propagated](2 * self._radius + 1) for _ in range(setup.strategy.rounds)
        ]
        self._last, self._direction = 0, 1
        self._recorded, self._params_for = Recorder(), lru_cache(maxsize=64)(partial(_make_params, setup))

    def anchor(self, i: int) -> Anchor:
        """The anchor frame at the step that `show` names. Its velocity is in the clip's own unit of time."""
        # A short step back means that the clip plays backwards. Anything else is play or a seek.
        self._last, self._direction = i, -1 if 0 < self._last - i <= self._reach else 1
        kind, k = step_to_show(self._setup.options.show, self._setup.strategy.rounds)
        anchor = self._after(k, i, partial(self._make_anchor, kind, k))
        # Frames ahead still have rounds to come, so those that are kept centre on them.
        self._conditioning.trim(i + self._direction * (1 + self._reach / 2), self._reach + self._radius - 1)
        return self.neighbourhood.in_clip_time(anchor, i)

    def estimate(self, k: int, i: int) -> Estimate:
        """X_k."""
        return self._after(k, i, lambda x, _: x)

    def proposal(self, k: int, i: int) -> Proposal:
        """Z_k+1."""
        return self._after(k, i, partial(self._propose, k))

    def conditioning(self, i: int) -> Conditioning:
        return self._conditioning.get(self._gather, i)

    def _make_anchor(self, kind: str, k: int, x: Estimate, conditioning: Conditioning) -> Anchor:
        if kind in ("x", "z"):
            return self._model.anchor(x if kind == "x" else self._propose(k, x, conditioning).estimate, conditioning)
        with stage("finishing"):
            anchor = self._recorded(self._model.finish, x, conditioning)
        return with_residual(self._model, anchor, x, conditioning) if kind == "residual" else anchor

    def _propose(self, k: int, x: Estimate, conditioning: Conditioning) -> Proposal:
        with stage("FDT"):
            step = self._recorded(self._model.data_step, k, x, conditioning)
        with stage("RVE"):
            return self._network_step(self._model.propose, conditioning, k, step)

    def _network_step[T](self, step: Callable[..., T], conditioning: Conditioning, *arguments: object) -> T:
        return self._recorded(step, *arguments, replace(conditioning, params=_without_optics(conditioning.params)))

    def _after[T](self, k: int, i: int, then: Callable[[Estimate, Conditioning], T]) -> T:
        """What `then` makes of X_k. It runs within the step, so that in strips no whole X_k is ever held."""

        def work(conditioning: Conditioning, given: Inputs | None) -> T:
            with stage("RVE"):
                x = (
                    self._network_step(self._model.prior_step, conditioning, k - 1, *given)
                    if given
                    else self._network_step(self._model.first_guess, conditioning)
                )
            del given
            return then(x, conditioning)

        return self._run(work, i, self._inputs(k - 1, i) if k else None)

    def _inputs(self, k: int, i: int) -> Inputs:
        sides, cache = self.neighbourhood.neighbours(i), self._proposals[k]
        if isinstance(cache.values.get((i,)), Propagated):  # too little was kept to run this frame's round again
            del cache.values[i,]
        # In the order of playing, so that each cache slides one way.
        order = sorted({i, *sides.before, *sides.after})[:: self._direction]
        kept = {j: cache.get(partial(self.proposal, k), j) for j in order}
        propagated = {j: item.propagated if isinstance(item, Proposal) else item for j, item in kept.items()}
        own = kept[i]
        assert isinstance(own, Proposal)
        cache.values[i,] = self._keep_after_use(own)
        # The frame that is left behind is not needed again. The quarter breaks a tie in favour of the frame ahead.
        cache.trim((order[-1] + i) / 2 + self._direction / 4, 2 * self._radius)
        return Inputs(own, Sides(*([propagated[j] for j in side] for side in sides)))

    def _run[T](self, work: Callable[[Conditioning, Inputs | None], T], i: int, given: Inputs | None) -> T:
        return work(self.conditioning(i), given)

    def _keep_after_use(self, proposal: Proposal) -> Proposal | Propagated:
        """What is kept once a frame has had its round. With all of it, a step back costs less."""
        return proposal

    def _params(self, i: int) -> DegradationParams:
        with stage("analysis"):
            found, (before, after) = self._footage.analysis.conditions(i), self.neighbourhood.gaps(i)
        return self._params_for(found, (*before, *after))

    @stage("flow")
    def _gather(self, i: int) -> Conditioning:
        flows, source, params = self.neighbourhood.flows(i), self.neighbourhood.source(i), self._params(i)
        gathered = self._recorded(gather, source, _without_optics(params), flows, self._setup.dtype)
        return replace(gathered, params=params)
