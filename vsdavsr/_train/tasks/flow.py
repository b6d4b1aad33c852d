"""How the first guess of flow is trained: by staged pairs whose flow is known, and by real frames."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from ..._analysis.flow import luma
from ..._errors import InputError
from ..._model.flow import Flow
from ..._model.head import inverse
from ..._model.layers import length
from ..._model.search import Searched
from ..._ops import sample, smooth
from ..data.clips import Clip
from ..data.pairs import pair
from ..data.scenes import Scenes
from .base import Task

_PRECISE = 0.05  # pixels; a smaller error hardly counts
_ALIGNING = 3.0  # the weight of real frames' mismatch, which is in units of their contrast
_SALIENT = 4.0
_FAINT = 0.02
_EVEN = 1.5  # the weight of errors in how the flow changes from pixel to pixel, which crumple a warp
_BETWEEN = 6.0  # and that of the mismatch with a real frame in between


def _level_weight(shrink: int) -> float:
    return float(shrink**-0.3)


def _shrink_of(flow: Tensor, side: int) -> int:
    return int(2 ** round(math.log2(side / flow.shape[2])))


def _penalty(error: Tensor, weight: Tensor | float = 1.0) -> Tensor:
    """Concave, so that pixels which cannot be followed do not cost the others their precision."""
    return (weight * (error.square().sum(1, keepdim=True) + _PRECISE**2).pow(0.35)).mean()


def _wrong_choice(found: Searched, truth: Tensor, weight: Tensor) -> Tensor:
    """Cross entropy, weighted by what the choice changes. The level that follows mends an error of a pixel."""
    old, new = (F.softsign((length(x - truth) - 0.7).relu()) for x in (found.before, found.challenger))
    stake = weight * (old - new).abs() + 0.1 * F.softsign(length(found.before - found.challenger) / 4)
    return 3 * F.binary_cross_entropy_with_logits(found.odds, (old > new + 0.2).float(), stake)


def _unevenness(field: Tensor) -> Tensor:
    return (_penalty(field.diff(dim=2)) + _penalty(field.diff(dim=3))) / 2


def _mismatch(result: Tensor, truth: Tensor) -> Tensor:
    contrast = (smooth((truth - smooth(truth, 2)).square(), 2) + _FAINT**2).sqrt()
    return (((result - truth) / contrast).square() + 0.1**2).sqrt().mean()


class FlowTask(Task[Flow]):
    def _pairs(self, scenes: Scenes, rng: Generator, count: int, side: int) -> tuple[Tensor, Tensor]:
        """Luma [2, count, 1, side, side], and the true flows, in the order of `Flow.levels`."""
        if not scenes.studio.photos.folders:
            raise InputError("flow is learned from photographs: give --photos")
        frames, flows = zip(*(pair(rng, scenes.studio.photos, side) for _ in range(count)), strict=True)
        planes, truth = (torch.from_numpy(np.stack(parts, 1)).to(self._device) for parts in (frames, flows))
        return planes.unsqueeze(2), truth.flatten(0, 1).permute(0, 3, 1, 2).contiguous()

    def loss(self, network: Flow, scenes: Scenes, rng: Generator) -> Tensor:
        if scenes.studio.footage.clips and rng.random() < 2 * self._config.data.footage_share:
            clips = [clip for _ in range(self._config.batch) if (clip := scenes.studio.cut_from_footage(rng, 2))]
            if clips:
                return self._of_footage(network, clips)
        side = self._crop(rng)[1]
        planes, truth = self._pairs(scenes, rng, self._config.batch, side)
        terms = []
        # A ball has few pixels, and the eye follows it. So pixels that move unlike their surroundings count for more.
        around = F.interpolate(F.avg_pool2d(truth, side // 4), truth.shape[2:], mode="bilinear")
        salience = 1 + _SALIENT * F.softsign(length(truth - around) / 4).square()
        for found in network.levels(*planes):
            shrink = _shrink_of(found if isinstance(found, Tensor) else found.flow, side)
            wanted, weight = (F.avg_pool2d(x, shrink, ceil_mode=True) for x in (truth / shrink, salience))
            if isinstance(found, Searched):
                terms.append(_wrong_choice(found, wanted, weight))
                continue
            error = found - wanted
            terms.append((_penalty(error, weight) + _EVEN * _unevenness(error)) * _level_weight(shrink))
        return torch.stack(terms).sum()

    def _of_footage(self, network: Flow, clips: list[Clip]) -> Tensor:
        """Staged motion is smoother than life's. This teaches limbs and leaves, where each clip changes most."""
        firsts = [int(np.abs(np.diff(clip.anchors[..., 1].astype(int), axis=0)).sum((1, 2)).argmax()) for clip in clips]
        chosen = list(zip(clips, firsts, strict=True))
        frames = np.stack([[clip.anchors[i], clip.anchors[i + 1], clip.between[i]] for clip, i in chosen], 1)
        planes = torch.from_numpy(luma(frames.astype(np.float32) / 255)).unsqueeze(2).to(self._device)
        time = planes.new_tensor([clip.times[i] for clip, i in chosen]).view(-1, 1, 1, 1)
        times, count, terms = torch.cat([time, 1 - time]), len(clips), []
        for flow in network.levels(planes[0], planes[1]):
            if isinstance(flow, Searched):  # real frames do not say which choice was right
                continue
            shrink = _shrink_of(flow, planes.shape[3])
            here, between = F.avg_pool2d(planes.flatten(0, 1), shrink, ceil_mode=True).split(2 * count)
            drawn = (sample(here, inverse(flow * times)) * (1 - times)).unflatten(0, (2, -1)).sum(0)
            term = _ALIGNING * _mismatch(sample(here.roll(count, 0), flow), here) + _BETWEEN * _mismatch(drawn, between)
            terms.append((term + _EVEN * _unevenness(flow)) * _level_weight(shrink))
        return torch.stack(terms).sum()

    def metrics(self, network: Flow, scenes: Scenes) -> dict[str, float]:
        """The mean error in pixels, and the percentage of pixels that are more than one off.

        `lost_apart` is that of pixels which move unlike their surroundings, and are more than two off.
        """
        planes, truth = self._pairs(scenes, np.random.default_rng(0), self._config.validation_scenes, 128)
        found = torch.cat([network(a[None], b[None]).after for a, b in zip(*planes, strict=True)])
        errors = (found - truth[: len(found)]).norm(dim=1)
        around = F.avg_pool2d(truth[: len(found)], 33, 1, 16, count_include_pad=False)
        apart = errors[(truth[: len(found)] - around).norm(dim=1) > 6]
        lost, lost_apart = (100 * float((x > 1).sum() / max(x.numel(), 1)) for x in (errors, apart / 2))
        return {"error": float(errors.mean()), "lost": lost, "lost_apart": lost_apart}
