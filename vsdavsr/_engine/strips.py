"""A stream for frames whose steps would not fit in a laptop's memory as they are.

Steps wait at half precision, and each is worked out a strip at a time. A strip's margins come from the whole frame's
last step, so unlike those of tiles they need cover only one round.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from .._hardware import release_buffers
from .._model.conditioning import gather
from .._model.contrast import analyse_contrast
from .._model.state import (
    Anchor,
    Conditioning,
    DegradationParams,
    FlowWithConfidence,
    Propagated,
    Proposal,
    Sides,
    map_tensors,
)
from .._ops.pool import release, to_dtype
from .cache import FrameCache
from .footage import Footage
from .frames import GRID, Region
from .patches import blank_for, paste
from .setup import Setup
from .stages import stage
from .stream import Inputs, Stream


class _StoredInputs(NamedTuple):
    """What a frame's conditioning is gathered from, afresh for each step. It is a quarter of the size."""

    picture: Tensor
    params: DegradationParams
    flows: Sides[list[FlowWithConfidence]]


class StripStream(Stream):
    def __init__(self, setup: Setup, footage: Footage, region: Region) -> None:
        super().__init__(setup, footage, region)
        self._stored_inputs = FrameCache[_StoredInputs](self._reach + self._radius + 1)
        self._whole = whole = region.within(region)
        count = math.ceil(whole.height * whole.width / setup.strategy.strip_pixels)
        rows = math.ceil(whole.height / count / GRID) * GRID
        tops = range(0, whole.height, rows)
        self._strips = [Region(top, 0, min(rows, whole.height - top), whole.width) for top in tops]

    def anchor(self, i: int) -> Anchor:
        release_buffers()  # or malloc's gaps grow to a tenth of all memory
        if abs(i - self._last) > 2 * self._reach:  # a seek would hold the steps that it leaves beside its own
            self._stored_inputs.values.clear()
            for cache in self._proposals:
                cache.values.clear()
        return super().anchor(i)

    def _run[T](self, work: Callable[[Conditioning, Inputs | None], T], i: int, given: Inputs | None) -> T:
        stored, joined = self._stored_inputs.get(self._collect_inputs, i), None
        for strip in self._strips:
            region = strip.with_margin(self._model.margin, self._whole)
            part = work(
                self._gather_strip(stored, region, given is not None), given and self._unpack_inputs(given, region)
            )
            if len(self._strips) == 1:
                return self._store(part)
            joined = joined or self._room_for(part, region)
            paste(part, region, strip, joined)
            del part
            release_buffers()
        assert joined is not None
        return joined

    def _store[T](self, step: T) -> T:
        return map_tensors(lambda x: to_dtype(x, self._stored_as(x, step)), step)

    def _room_for[T](self, part: T, region: Region) -> T:
        def room(x: Tensor) -> Tensor:
            return blank_for(x, region, self._whole, x.new_empty(0, dtype=self._stored_as(x, part)))

        return map_tensors(room, part)

    def _keep_after_use(self, proposal: Proposal) -> Proposal | Propagated:
        return proposal.propagated

    def _stored_as(self, x: Tensor, step: object) -> torch.dtype:
        """The flat colours of a picture would move by a part in 4000, so only large frames halve that."""
        if not isinstance(step, Proposal):
            return x.dtype
        return x.dtype if x is step.estimate.picture and not self._setup.strategy.half_pictures else torch.float16

    def _unpack_inputs(self, given: Inputs, region: Region) -> Inputs:
        """A branch widens its neighbours' features itself, so that those of only one side take room at a time."""
        sides = (
            [Propagated(self._unpack(other.picture, region), region.crop(other.features)) for other in side]
            for side in given.others
        )
        return Inputs(self._unpack(given.own, region, (given.own.features, given.own.estimate.hidden)), Sides(*sides))

    def _unpack[T](self, item: T, region: Region, features: Sequence[Tensor | None] = ()) -> T:
        """A region of it: `features` in the networks' precision, and all else in fp32."""

        def widen(x: Tensor) -> Tensor:
            part = region.crop(x, x.shape[2] // self._whole.height)
            return to_dtype(part, self._setup.dtype if any(x is other for other in features) else torch.float32)

        return map_tensors(widen, item)

    @stage("flow")
    def _collect_inputs(self, i: int) -> _StoredInputs:
        if self._setup.strategy.half_pictures:  # flow's own memory would lie on top of the pool's gaps
            release()
        used = Sides(*(side[: self._radius] for side in self.neighbourhood.flows(i)))
        flows = map_tensors(lambda x: to_dtype(x, torch.float16), used)
        return _StoredInputs(self.neighbourhood.source(i).picture, self._params(i), flows)

    @stage("flow")
    def _gather_strip(self, stored: _StoredInputs, region: Region, for_round: bool) -> Conditioning:
        """Before the first round there is no repair, which spares its band analysis."""
        source, flows = analyse_contrast(region.crop(stored.picture)), self._unpack(stored.flows, region)
        # The flow to a neighbour that is not looked at counts for nothing, so the nearer one can fill its place.
        filled = Sides[Sequence[FlowWithConfidence]](*((2 * side)[: self._model.temporal_radius] for side in flows))
        params = stored.params if for_round else replace(stored.params, repair=None)
        return replace(gather(source, params, filled, self._setup.dtype), params=stored.params)
