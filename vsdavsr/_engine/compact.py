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
from .._model.state import Camera, Evidence, Key, Link, Offer, Proposal, Sides, mapped, tensors_of
from .._ops.pool import blank, converted, is_interleaved
from .footage import Footage
from .frames import GRID, MARGIN, Region
from .memo import Nearby
from .setup import Setup
from .stages import stage
from .stream import Inputs, Stream

STRIP = 450_000  # source pixels


class _Facts(NamedTuple):
    """What a frame's evidence is gathered from, afresh for each step. It is a quarter of the size."""

    picture: Tensor
    camera: Camera
    links: Sides[list[Link]]


def _is_picture(x: Tensor) -> bool:
    return is_interleaved(x) and x.shape[1] == 4


def blank_for(part: Tensor, region: Region, whole: Region, like: Tensor) -> Tensor:
    """Room for all of what `part` has for `region`, with the type and device of `like`."""
    scale = part.shape[2] // region.height
    size = 1, part.shape[1], whole.height * scale, whole.width * scale
    return blank(like, size, interleaved=is_interleaved(part))


def paste[T](part: T, region: Region, tile: Region, whole: T) -> None:
    """Copies `tile` from a part that covers `region`."""
    for source, target in zip(tensors_of(part), tensors_of(whole), strict=True):
        scale = source.shape[2] // region.height
        tile.crop(target, scale).copy_(tile.within(region).crop(source, scale))


class Compact(Stream):
    def __init__(self, setup: Setup, footage: Footage, region: Region) -> None:
        super().__init__(setup, footage, region)
        self._facts = Nearby[_Facts](setup.span + setup.order + 1)
        self._whole = whole = region.within(region)
        rows = math.ceil(whole.height / math.ceil(whole.height * whole.width / STRIP) / GRID) * GRID
        tops = range(0, whole.height, rows)
        self._strips = [Region(top, 0, min(rows, whole.height - top), whole.width) for top in tops]

    def key(self, i: int) -> Key:
        release_buffers()  # or malloc's gaps grow to a tenth of all memory
        return super().key(i)

    def _run[T](self, work: Callable[[Evidence, Inputs | None], T], i: int, given: Inputs | None) -> T:
        facts, joined = self._facts.get(self._learn, i), None
        for strip in self._strips:
            region = strip.grown(MARGIN, self._whole)
            part = work(self._gathered(facts, region, given is not None), given and self._unpacked(given, region))
            if len(self._strips) == 1:
                return self._stored(part)
            joined = joined or self._room_for(part, region)
            paste(part, region, strip, joined)
            del part
            release_buffers()
        assert joined is not None
        return joined

    def _stored[T](self, step: T) -> T:
        return mapped(lambda x: converted(x, self._stored_as(x, step)), step)

    def _room_for[T](self, part: T, region: Region) -> T:
        def room(x: Tensor) -> Tensor:
            return blank_for(x, region, self._whole, x.new_empty(0, dtype=self._stored_as(x, part)))

        return mapped(room, part)

    def _used(self, proposal: Proposal) -> Proposal | Offer:
        return proposal.offer

    def _stored_as(self, x: Tensor, step: object) -> torch.dtype:
        """The flat colours of a picture would move by a part in 4000, so only large frames halve that."""
        if not isinstance(step, Proposal):
            return x.dtype
        return x.dtype if x is step.estimate.picture and not self._setup.large else torch.float16

    def _unpacked(self, given: Inputs, region: Region) -> Inputs:
        """A branch widens its neighbours' features itself, so that those of only one side take room at a time."""
        sides = (
            [Offer(self._opened(offer.picture, region), region.crop(offer.carried)) for offer in side]
            for side in given.others
        )
        return Inputs(self._opened(given.own, region), Sides(*sides))

    def _opened[T](self, item: T, region: Region) -> T:
        def widened(x: Tensor) -> Tensor:
            features = is_interleaved(x) and not _is_picture(x)
            part = region.crop(x, x.shape[2] // self._whole.height)
            return converted(part, self._setup.dtype if features else torch.float32)

        return mapped(widened, item)

    @stage("flow")
    def _learn(self, i: int) -> _Facts:
        used = Sides(*(side[: self._setup.order] for side in self.linked.links(i)))
        links = mapped(lambda x: converted(x, torch.float16), used)
        return _Facts(self.linked.source(i).picture, self._camera(i), links)

    @stage("flow")
    def _gathered(self, facts: _Facts, region: Region, for_round: bool) -> Evidence:
        """Before the first round there is no repair, which spares its survey of the source."""
        source, links = self._model.source(region.crop(facts.picture)), self._opened(facts.links, region)
        # A link to a neighbour that is not looked at counts for nothing, so the nearer one can stand in.
        filled = Sides[Sequence[Link]](*((2 * side)[: self._model.size.order] for side in links))
        camera = facts.camera if for_round else replace(facts.camera, wear=None)
        return replace(self._model.gather(source, camera, filled, self._setup.dtype), camera=facts.camera)
