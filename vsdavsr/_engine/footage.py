"""What is known of the source before the model runs: pictures, shots, flow, shutter, noise and blur."""

import itertools
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .._model.contrast import luma_plane
from .._model.estimator import Conditions
from .._model.repair import asked_for
from .._model.resampling import rescale
from .._model.state import Sides
from .colour import to_rgba
from .display import bars, has_highlights
from .frames import Frame, Region
from .memo import Nearby
from .setup import Setup, moved
from .shots import CUT_CONTEXT, LONGEST_REPEAT, Shots, thumbnail, thumbnail_of_picture
from .stages import stage

_POOLED = 12  # the estimates rest on this many frames before a frame, and on the two after it
# Of more pairs than these few, only two in five earlier ones vote, which keeps a seek short. No usual pattern of
# B-frames has that period.
_FEW_VOTES, _VOTERS = 8, (0, 2)
_TAPER = 3  # frames over which a vote comes to its full weight
_PROBE = (288, 512)  # and on this much of the middle of each
_SMALL_PROBE = (144, 256)  # for a model that saves time on flow too
_PROBE_ALONE = 3  # a frame of over this many probes finds flow for its probe alone, which keeps a seek short
# With nothing to undo, motion is found at half size from this many pixels up; and then at a quarter.
_REDUCED_FROM = (150_000, 3_000_000)


class Footage:
    """Everything here is a pure function of the frames within `reach`. Pictures and flows lie on `store`."""

    def __init__(self, whole: Region, length: int, setup: Setup) -> None:
        self.whole, self._setup, self._options, self._model = whole, setup, setup.options, setup.model
        self._format_1, self.store = setup.model.size.format == 1, torch.device("cpu")
        self.frames: Mapping[int, Frame] = {}
        self.shots = Shots(self.frame, self._thumbnail, length, self._options.scene_cuts, self._options.dedup)
        self._pictures, self._reduced, self._flows = Nearby[Tensor](4), Nearby[Tensor](3), Nearby[Sides[Tensor]](4)
        self._thumbnails, self._bars, self._highlights = (
            Nearby[np.ndarray](64),
            Nearby[tuple[int, ...]](4),
            Nearby[bool](4),
        )
        self._votes, self._estimates = Nearby[Tensor](64), Nearby[Conditions](128)
        pixels = whole.height * whole.width
        self.reduction = 1 if setup.rounds else 2 ** sum(pixels >= least for least in _REDUCED_FROM)

        # Pictures each way: one for the output frame's far side, `order` for each round, then links or votes.
        pace, slack = (LONGEST_REPEAT, LONGEST_REPEAT + 3) if self._options.dedup else (1, 0)
        rounds_reach = (1 + setup.span) * pace + CUT_CONTEXT + slack
        pooled = _POOLED if None in (self._options.shutter, self._options.sigma, setup.blur) else 0
        self.reach = rounds_reach + max(pooled, 2 * pace) + pace - 1, rounds_reach + 2 * pace

    def keep(self, pictures: int, flows: int, store: torch.device) -> None:
        """DIS needs its pictures on the CPU."""
        self._pictures, self._flows = Nearby[Tensor](pictures), Nearby[Sides[Tensor]](flows)
        self.store = torch.device("cpu") if self._format_1 else store

    def frame(self, i: int) -> Frame:
        return self.frames[i]

    def picture(self, i: int) -> Tensor:
        """Its sides are padded to a multiple of `reduction`."""
        return self._pictures.get(self._convert, i)

    def reduced(self, i: int) -> Tensor:
        """The picture at the size at which motion is found."""
        if self.reduction == 1:
            return self.picture(i)
        return self._reduced.get(lambda i: rescale(self.picture(i), self.reduction, 1), i)

    def bars(self, i: int) -> tuple[int, ...]:
        return self._bars.get(lambda i: bars(self.frame(i)), i)

    def has_highlights(self, i: int) -> bool:
        return self._highlights.get(lambda i: has_highlights(self.frame(i)), i)

    def flow(self, i: int, j: int) -> Tensor:
        """The first guess, at half precision, since a window of tiles holds dozens."""
        back, onward = self._flows.get(self._find_flows, min(i, j), max(i, j))
        return onward if i <= j else back

    def interval(self, i: int, j: int) -> Fraction:
        """The time from frame i's moment to frame j's."""
        if j < i:
            return -self.interval(j, i)
        total = sum((self.frame(k).duration for k in range(i, j)), Fraction(0))
        return total + (self.frame(j).duration - self.frame(i).duration) / 2 * (self._options.align == "center")

    def conditions(self, i: int) -> Conditions:
        """Given, or else estimated."""
        shutter, sigma, blur = self._options.shutter, self._options.sigma, self._setup.blur
        given = None if shutter is None else shutter / 360, sigma, blur
        *found, worn = self._estimates.get(self._estimate, i) if None in given else Conditions(0, 0, 0)
        asked = float(asked_for(sigma or 0, blur or 0, self._setup.detail))
        wear = max(asked, worn * (None in (sigma, blur))) if self._model.size.repair_blocks else 0.0
        shutter, sigma, blur = (
            estimate if value is None else value for value, estimate in zip(given, found, strict=True)
        )
        return Conditions(shutter, sigma, blur, wear)

    @stage("conversion")
    def _convert(self, i: int) -> Tensor:
        picture = to_rgba(self.frame(i), self.store)
        down, across = (-side % self.reduction for side in picture.shape[2:])
        return F.pad(picture, (0, across, 0, down), "replicate") if down or across else picture

    def _thumbnail(self, i: int) -> np.ndarray:
        if self._format_1:  # whose cuts must stay where they were, to the last close call
            return self._thumbnails.get(lambda i: thumbnail_of_picture(self.picture(i)), i)
        return self._thumbnails.get(lambda i: thumbnail(self.frame(i)), i)

    @stage("flow")
    def _find_flows(self, i: int, j: int) -> Sides[Tensor]:
        flows = self._model.first_guess(luma_plane(self.reduced(i)), luma_plane(self.reduced(j)), self._setup.thorough)
        return Sides(*(flow.half().to(self.store) for flow in flows))

    def _vote(self, i: int, j: int) -> Tensor:
        probe = _SMALL_PROBE if self._model.size.flow == "coarse" and not self._format_1 else _PROBE
        height, width = min(probe[0], self.whole.height), min(probe[1], self.whole.width)
        middle = Region((self.whole.height - height) // 2, (self.whole.width - width) // 2, height, width)
        device = self.store if self._format_1 else self._setup.device
        here, there = (moved(middle.crop(self.picture(k)), device) for k in (i, j))
        if self._format_1 or self.whole.height * self.whole.width <= _PROBE_ALONE * _PROBE[0] * _PROBE[1]:
            flow = moved(middle.crop(self.flow(i, j)), device).float()
        else:
            flow = self._model.first_guess(luma_plane(here), luma_plane(there)).after
        return self._model.estimator.votes(here, there, flow)

    @stage("analysis")
    def _estimate(self, i: int) -> Conditions:
        """Pools the shot's votes, under a taper so that none enters or leaves with a jolt."""
        chain = [i]
        while chain[0] - i > -_POOLED and (before := self.shots.neighbour(chain[0], -1)) is not None:
            chain.insert(0, before)
        while chain[-1] <= i + 1 and (after := self.shots.neighbour(chain[-1], 1)) is not None:
            chain.append(after)
        # A repeated frame has the same noise as its twin, so it would pass for clean.
        pairs = [(a, b) for a, b in itertools.pairwise(chain) if not self.shots.repeats(b)] or [(i, i)]
        if not self._format_1 and len(pairs) > _FEW_VOTES:
            pairs = [(a, b) for a, b in pairs if a >= i or a % 5 in _VOTERS]
        votes = torch.stack([self._votes.get(self._vote, a, b) for a, b in pairs])
        weights = [min(_TAPER, _POOLED + LONGEST_REPEAT + a - i, i + 2 - a) for a, _ in pairs]
        return self._model.estimator.decide(
            (votes * moved(torch.tensor(weights), votes.device).view(-1, 1, 1, 1)).sum(0)
        )
