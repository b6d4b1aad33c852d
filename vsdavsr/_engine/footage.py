"""What is known of the source before the model runs: pictures, shots, flow, shutter and noise."""

import itertools
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from .._model.architecture import Architecture
from .._model.estimator import Estimator
from .._model.flow import luma, optical_flow
from .._model.state import Source
from .._options import Options
from .colour import to_rgba
from .display import bars
from .frames import Frame, Region
from .memo import Nearby
from .shots import CUT_CONTEXT, LONGEST_REPEAT, Shots, thumbnail
from .stages import stage

_POOLED = 12  # the estimates rest on this many frames before a frame, and on the one after it
_PROBE = (288, 512)  # and on this much of the middle of each


class Footage:
    """Everything here is a pure function of the frames within `reach`, and runs on the CPU."""

    def __init__(
        self, whole: Region, length: int, options: Options, size: Architecture, rounds: int, estimator: Estimator
    ) -> None:
        self.whole, self._options, self._quality, self._estimator = whole, options, size.flow, estimator
        self.frames: Mapping[int, Frame] = {}
        self.shots = Shots(self.frame, self._thumbnail, length, options.scene_cuts, options.dedup)
        self._pictures, self._lumas, self._thumbnails = (
            Nearby[Tensor](4),
            Nearby[np.ndarray](4),
            Nearby[np.ndarray](64),
        )
        self._flows, self._probes = Nearby[Tensor](16), Nearby[Source](2)
        self._bars = Nearby[tuple[int, ...]](4)
        self._votes, self._estimates = Nearby[np.ndarray](128), Nearby[tuple[float, float]](128)

        # Pictures each way: one for the output frame's far side, `order` for each round, then links or votes.
        pace, slack = (LONGEST_REPEAT, LONGEST_REPEAT + 3) if options.dedup else (1, 0)
        rounds_reach = (1 + size.order * rounds) * pace + CUT_CONTEXT + slack
        pooled = _POOLED if options.shutter is None or options.sigma is None else 0
        self.reach = rounds_reach + max(pooled, 2 * pace) + pace - 1, rounds_reach + 2 * pace

    def keep(self, pictures: int, flows: int) -> None:
        self._pictures.capacity, self._flows.capacity = pictures, flows

    def frame(self, i: int) -> Frame:
        return self.frames[i]

    def picture(self, i: int) -> Tensor:
        return self._pictures.get(self._convert, i)

    def bars(self, i: int) -> tuple[int, ...]:
        return self._bars.get(lambda i: bars(self.frame(i)), i)

    def flow(self, i: int, j: int) -> Tensor:
        """At half precision, since a window of tiles holds dozens."""
        return self._flows.get(self._find_flow, i, j)

    def interval(self, i: int, j: int) -> Fraction:
        """The time from frame i's moment to frame j's."""
        if j < i:
            return -self.interval(j, i)
        total = sum((self.frame(k).duration for k in range(i, j)), Fraction(0))
        return total + (self.frame(j).duration - self.frame(i).duration) / 2 * (self._options.align == "center")

    def conditions(self, i: int) -> tuple[float, float]:
        """The shutter, as a share of the frame time, and sigma: given, or else estimated."""
        shutter, sigma = self._options.shutter, self._options.sigma
        if shutter is not None and sigma is not None:
            return shutter / 360, sigma
        estimates = self._estimates.get(self._estimate, i)
        return estimates[0] if shutter is None else shutter / 360, estimates[1] if sigma is None else sigma

    @stage("conversion")
    def _convert(self, i: int) -> Tensor:
        return to_rgba(self.frame(i))

    def _thumbnail(self, i: int) -> np.ndarray:
        return self._thumbnails.get(lambda i: thumbnail(self.picture(i)[0].numpy()), i)

    @stage("flow")
    def _find_flow(self, i: int, j: int) -> Tensor:
        first, second = (
            self._lumas.get(lambda k: luma(self.picture(k)[0].permute(1, 2, 0).numpy()), k) for k in (i, j)
        )
        return torch.from_numpy(optical_flow(first, second, self._quality)).unsqueeze(0).half()

    def _vote(self, i: int, j: int) -> np.ndarray:
        height, width = min(_PROBE[0], self.whole.height), min(_PROBE[1], self.whole.width)
        middle = Region((self.whole.height - height) // 2, (self.whole.width - width) // 2, height, width)
        here, there = (self._probes.get(lambda k: Source.of(middle.crop(self.picture(k))), k) for k in (i, j))
        votes = self._estimator.vote(*self._estimator.features(here, there, middle.crop(self.flow(i, j)).float()))
        return votes[0].numpy().sum((2, 3), dtype=np.float64)

    @stage("analysis")
    def _estimate(self, i: int) -> tuple[float, float]:
        """Pools the shot's votes, under a taper so that none enters or leaves with a jolt."""
        chain = [i]
        while chain[0] - i > -_POOLED and (before := self.shots.neighbour(chain[0], -1)) is not None:
            chain.insert(0, before)
        while chain[-1] <= i + 1 and (after := self.shots.neighbour(chain[-1], 1)) is not None:
            chain.append(after)
        # A repeated frame has the same noise as its twin, so it would pass for clean.
        pairs = [(a, b) for a, b in itertools.pairwise(chain) if not self.shots.repeats(b)] or [(i, i)]
        total = sum(
            self._votes.get(self._vote, a, b) * min(3, _POOLED + LONGEST_REPEAT + a - i, i + 2 - a) for a, b in pairs
        )
        shutter, sigma = self._estimator.decide(np.asarray(total))
        return round(shutter * 72) / 72, round(sigma, 1)
