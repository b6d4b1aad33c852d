"""The shutter, noise, lens blur and damage of each frame: as given, or else estimated from its shot."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from .._model.contrast import luma_plane
from .._model.estimator import Conditions, Estimates
from .._model.repair import USUAL_DETAIL, asked_for, caution
from .._ops import Recorder
from .cache import FrameCache
from .flows import Flows
from .frames import Region
from .setup import Setup
from .shots import LONGEST_REPEAT, Shots
from .stages import stage
from .transfers import to_device

_POOLED = 12  # the estimates rest on this many frames before a frame, and on the two after it
# Of more pairs than these few, only two in five earlier ones vote, which keeps a seek short. No usual pattern of
# B-frames has that period.
_FEW_VOTES, _VOTERS = 8, (0, 2)
_TAPER = 3  # frames over which a vote comes to its full weight
# Damage, sigma, blur and the shutter are each left alone up to the first value, and wholly undone from the second.
# Some grain, a slightly soft lens and half an open shutter are how film looks.
_WORTH_UNDOING = (0.9, 1.7), (6.5, 9.0), (0.5, 0.9), (0.65, 0.95)
_SLIGHT_FAULTS = (-0.8, -0.3), (3.0, 4.0), (0.2, 0.4), (0.3, 0.6)
# Sigmas, and the pixels of blur that each hides in a damaged shot, whose blocks and ringing pass for sharp edges.
_MASKED_BLUR = (4.0, 7.0), (0.0, 0.15)
_UNNATURAL_SHUTTER = 0.5, 1.0  # the same at the source's own rate, where motion without blur would strobe


class Analysis:
    def __init__(
        self, setup: Setup, whole: Region, shots: Shots, picture: Callable[[int], Tensor], flows: Flows
    ) -> None:
        self._setup, self._shots, self._picture, self._flows = setup, shots, picture, flows
        self._compat, options = setup.model.config.compat, setup.options
        blur = options.blur if self._compat.estimates_blur else options.blur or 0.0
        self._given = None if options.shutter is None else options.shutter / 360, options.sigma, blur
        self.reach = _POOLED if None in self._given else 0  # frames behind
        height, width = min(setup.strategy.probe[0], whole.height), min(setup.strategy.probe[1], whole.width)
        self._probe = Region((whole.height - height) // 2, (whole.width - width) // 2, height, width)
        self._votes, self._estimates = FrameCache[Tensor](64), FrameCache[Estimates](128)
        self._conditions, self._recorded = FrameCache[Conditions](16), Recorder()

    def conditions(self, i: int) -> Conditions:
        return self._conditions.get(self._combine, i)

    def _combine(self, i: int) -> Conditions:
        (_, sigma, blur), found, setup = self._given, self._estimates_for(i), self._setup
        # With both the noise and the blur given, the shot is not judged.
        repair = max(float(asked_for(sigma or 0, blur or 0, setup.detail)), found.repair * (None in (sigma, blur)))
        repair = repair if setup.options.repair is None else setup.options.repair
        shutter, sigma, blur = (
            estimate if value is None else value for value, estimate in zip(self._given, found[:3], strict=True)
        )
        return Conditions(shutter, sigma, blur, repair if setup.model.config.repair_blocks else 0.0)

    def needs_rounds(self, i: int) -> float:
        """0 to 1: how much there is to undo at the source's own size. It fades in, so that a shot never jumps."""
        options, used = self._setup.options, self.conditions(i)
        if any(self._given) or options.repair or self._setup.detail > USUAL_DETAIL:
            return 1.0
        damage = self._estimates_for(i).damage if used.repair else -math.inf
        values = damage, used.sigma, used.blur, used.shutter
        spans = _SLIGHT_FAULTS if self._setup.strategy.restores_slight_faults else _WORTH_UNDOING
        return max(float(np.interp(value, span, (0, 1))) for value, span in zip(values, spans, strict=True))

    def _estimates_for(self, i: int) -> Estimates:
        """As far as they are worth acting on."""
        if None not in self._given:
            return Estimates(0, 0, 0, 0, 0, 0)
        found, setup = self._estimates.get(self._estimate, i), self._setup
        if not self._compat.keeps_texture:
            return found
        if setup.options.fps_factor == 1:
            # A video camera exposes each field for all of its time.
            undone = 0 if setup.options.deinterlace else np.interp(found.shutter, _UNNATURAL_SHUTTER, (0, 1))
            found = found._replace(shutter=round(72 * float(undone)) / 72)
        # A prior draws the texture anew, and does best on a clean picture.
        sigma = found.sigma if setup.adds_detail else found.visible_sigma
        repair = found.repair * caution(setup.detail)
        masked = float(np.interp(found.sigma, *_MASKED_BLUR)) * repair
        blur = round(20 * (found.blur + masked)) / 20 if found.blur else 0.0
        return found._replace(sigma=sigma, blur=blur, repair=repair)

    def _vote(self, i: int, j: int) -> Tensor:
        model, strategy = self._setup.model, self._setup.strategy
        here, there = (to_device(self._probe.crop(self._picture(k)), strategy.flow_device) for k in (i, j))
        if strategy.probe_has_own_flow:
            flow = model.first_guess(luma_plane(here), luma_plane(there)).after
        else:
            flow = to_device(self._probe.crop(self._flows.between(i, j)), strategy.flow_device).float()
        # The estimator of format 1 works on arrays, which a recording cannot follow.
        votes = model.estimator.votes
        return votes(here, there, flow) if model.flow is None else self._recorded(votes, here, there, flow)

    @stage("analysis")
    def _estimate(self, i: int) -> Estimates:
        """Pools the shot's votes, under a taper so that none enters or leaves with a jolt."""
        chain = [i]
        while chain[0] - i > -_POOLED and (before := self._shots.neighbour(chain[0], -1)) is not None:
            chain.insert(0, before)
        while chain[-1] <= i + 1 and (after := self._shots.neighbour(chain[-1], 1)) is not None:
            chain.append(after)
        # A repeated frame has the same noise as its twin, so it would pass for clean.
        pairs = [(a, b) for a, b in itertools.pairwise(chain) if not self._shots.repeats(b)] or [(i, i)]
        if self._compat.samples_estimates and len(pairs) > _FEW_VOTES:
            pairs = [(a, b) for a, b in pairs if a >= i or a % 5 in _VOTERS]
        votes = torch.stack([self._votes.get(self._vote, a, b) for a, b in pairs])
        weights = [max(min(_TAPER, _POOLED + LONGEST_REPEAT + a - i, i + 2 - a), int(a < i)) for a, _ in pairs]
        total = (votes * to_device(torch.tensor(weights), votes.device).view(-1, 1, 1, 1)).sum(0)
        return self._setup.model.estimator.decide(total)
