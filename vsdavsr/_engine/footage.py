"""What is known of the source before the model runs: its pictures, its shots and their times, flow, and estimates."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .analysis import Analysis
from .cache import FrameCache
from .colour import to_rgba
from .flows import Flows
from .frames import Frame, Region
from .guards import bars, has_highlights
from .setup import Setup
from .shots import Shots, thumbnail, thumbnail_of_picture
from .stages import stage


class Moment(NamedTuple):
    """A time within a shot."""

    frames: list[int]  # the one or two anchor frames around it, in order
    near: int  # the one of those that it belongs to
    time: Fraction  # from that frame


class Footage:
    """Everything here is a pure function of the frames within `reach`. Pictures and flows lie on `store`."""

    def __init__(self, whole: Region, length: int, setup: Setup) -> None:
        self.whole, self._setup, self.store = whole, setup, torch.device("cpu")
        self.frames: Mapping[int, Frame] = {}
        self.look_ahead = 0  # as in Plan
        self.shots = Shots(self.frame, self._thumbnail, length, setup.options, setup.model.config.compat)
        self.flows = Flows(setup.model, setup.strategy.motion, self.picture, self.frames_ahead)
        self.analysis = Analysis(setup, whole, self.shots, self.picture, self.flows)
        self._pictures, self._thumbnails = FrameCache[Tensor](4), FrameCache[np.ndarray](64)
        self._bars, self._highlights = FrameCache[tuple[int, ...]](4), FrameCache[bool](4)
        # Each is asked for several times, and fractions are slow.
        self._moments, self._intervals = FrameCache[Moment](8), FrameCache[Fraction](32)

    def reach(self, anchors: int, has_holes: bool) -> tuple[int, int]:
        """The frames behind and ahead that an output frame depends on, if it needs so many anchor frames each way."""
        pace, context = self.shots.reach(has_holes)
        # Beyond the frames of the rounds come those of their flows, or of the estimates.
        rounds = (anchors + self._setup.strategy.receptive_field) * pace + context
        return rounds + max(self.analysis.reach, 2 * pace) + pace - 1, rounds + 2 * pace

    def keep(self, pictures: int, flows: int, store: torch.device) -> None:
        """Sizes the caches. If flow is found on the CPU, the pictures stay there."""
        self._pictures = FrameCache[Tensor](pictures + self.look_ahead)
        self.flows.keep(flows)
        self.store = store if self._setup.strategy.flow_device.type != "cpu" else torch.device("cpu")

    def frames_ahead(self, i: int) -> int:
        """How many of those that follow frame i are at hand, and have room for their pictures."""
        return next((n for n in range(self.look_ahead) if i + n + 1 not in self.frames), self.look_ahead)

    def frame(self, i: int) -> Frame:
        return self.frames[i]

    def picture(self, i: int) -> Tensor:
        return self._pictures.get(self._convert, i)

    def bars(self, i: int) -> tuple[int, ...]:
        return self._bars.get(lambda i: bars(self.frame(i)), i)

    def has_highlights(self, i: int) -> bool:
        return self._highlights.get(lambda i: has_highlights(self.frame(i)), i)

    def interval(self, i: int, j: int) -> Fraction:
        """The time from the moment that frame i shows to the one that frame j shows."""
        return self._intervals.get(self._interval, i, j)

    def _interval(self, i: int, j: int) -> Fraction:
        return self._screen_interval(i, j) + self._shift(j) - self._shift(i)

    def locate(self, owner: int, offset: Fraction) -> Moment:
        """The moment that lies `offset` of its durations past the place of frame `owner`."""
        return self._moments.get(self._locate, owner, *offset.as_integer_ratio())

    @stage("analysis")
    def _locate(self, owner: int, *ratio: int) -> Moment:
        near = self.shots.shown(owner)
        time = self._screen_interval(near, owner) + Fraction(*ratio) * self.frame(owner).duration - self._shift(near)
        while time and (far := self.shots.neighbour(near, 1 if time > 0 else -1)) is not None:
            if abs(time) < abs(gap := self.interval(near, far)):
                return Moment(sorted((near, far)), near, time)
            near, time = far, time - gap
        return Moment([near], near, time)

    def _shift(self, i: int) -> Fraction:
        return self.shots.shift(i) * self.frame(i).duration

    def _screen_interval(self, i: int, j: int) -> Fraction:
        if j < i:
            return -self._screen_interval(j, i)
        total = sum((self.frame(k).duration for k in range(i, j)), Fraction(0))
        return total + (self.frame(j).duration - self.frame(i).duration) / 2 * (self._setup.options.align == "center")

    @stage("conversion")
    def _convert(self, i: int) -> Tensor:
        return to_rgba(self.frame(i), self.store)

    def _thumbnail(self, i: int) -> np.ndarray:
        if self._setup.model.config.compat.thumbnails_from_samples:
            return self._thumbnails.get(lambda i: thumbnail(self.frame(i)), i)
        return self._thumbnails.get(lambda i: thumbnail_of_picture(self.picture(i)), i)
