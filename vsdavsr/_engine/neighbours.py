"""A region's source frames, their neighbours in the shot, and the refined flow to those."""

from dataclasses import replace

import torch
from torch import nn

from .._model.contrast import analyse_contrast
from .._model.motion import chain
from .._model.state import Anchor, FlowWithConfidence, Sides, Source
from .._ops import Recorder
from .cache import FrameCache
from .flows import Flows
from .footage import Footage
from .frames import Region
from .setup import Setup
from .transfers import to_device


class Neighbourhood:
    def __init__(
        self, setup: Setup, footage: Footage, flows: Flows, region: Region, refiner: nn.Module, radius: int, places: int
    ) -> None:
        """It looks `radius` frames each way, for a network that has `places` inputs on each side."""
        self._setup, self._footage, self._flows, self._region = setup, footage, flows, region
        self._refiner, self._radius, self._places = refiner, radius, places
        self._recorded = Recorder()
        self._sources = FrameCache[Source](2 * radius + 1)
        # Both ways across each gap that one frame uses, and with a radius of 2 those that the next rounds still need.
        self._refined = FrameCache[FlowWithConfidence](4 * radius - 2 + 4 * (radius - 1))

    def neighbours(self, i: int) -> Sides[list[int]]:
        """Nearest first. Where the shot ends, and beyond the radius, the frame itself fills the place."""
        sides = Sides[list[int]]([], [])
        for step, side in zip((-1, 1), sides, strict=True):
            at: int | None = i
            for place in range(self._places):
                at = None if at is None or place >= self._radius else self._footage.shots.neighbour(at, step)
                side.append(i if at is None else at)
        return sides

    def time_unit(self, i: int) -> float:
        """The time to the nearest neighbour, which no exposure can outlast."""
        gaps = [abs(self._footage.interval(i, side[0])) for side in self.neighbours(i) if side[0] != i]
        return float(min(gaps, default=1))

    def gaps(self, i: int) -> list[list[float]]:
        """As in DegradationParams."""
        unit = self.time_unit(i)
        return [[float(self._footage.interval(i, j)) / unit for j in (*side, i)[:2]] for side in self.neighbours(i)]

    def in_clip_time(self, anchor: Anchor, i: int) -> Anchor:
        pace = 0.0 if self._footage.shots.holds(i) else 1 / self.time_unit(i)
        return replace(anchor, velocity=anchor.velocity * pace)

    def source(self, i: int) -> Source:
        def make(i: int) -> Source:
            picture = self._region.crop(self._flows.reduced_picture(i)).contiguous(memory_format=torch.channels_last)
            return self._recorded(analyse_contrast, to_device(picture, self._setup.device))

        return self._sources.get(make, i)

    def flow(self, i: int, j: int) -> FlowWithConfidence:
        """To an adjacent frame."""

        def make(i: int, j: int) -> FlowWithConfidence:
            guesses = (self._region.crop(self._flows.between(*pair)) for pair in ((i, j), (j, i)))
            here, there = self.source(i), self.source(j)
            return self._recorded(
                self._refiner,
                here,
                there,
                *(to_device(x, here.gain.device).float() for x in guesses),
                self._setup.dtype,
            )

        return self._refined.get(make, i, j) if i != j else self._no_flow(i)

    def flows(self, i: int) -> Sides[list[FlowWithConfidence]]:
        """To each of the `neighbours`."""

        def via(near: int, j: int) -> FlowWithConfidence:
            if j == i:
                return self._no_flow(i)
            return chain(self.source(i), self.source(j), self.flow(i, near), self.flow(near, j))

        return Sides(*([self.flow(i, near), *(via(near, j) for j in far)] for near, *far in self.neighbours(i)))

    def _no_flow(self, i: int) -> FlowWithConfidence:
        gain = self.source(i).gain
        return FlowWithConfidence(*(gain.new_zeros(1, channels, *gain.shape[2:]) for channels in (2, 3)))
