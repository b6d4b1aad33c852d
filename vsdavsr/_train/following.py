"""How the first guess of flow is taught: by staged pairs whose flow is known, and by real frames."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from .._errors import InputError
from .._model.dis import luma
from .._model.flow import Flow
from .._model.tail import inverse
from .._ops import sample, smooth
from .lessons import Lesson
from .pairs import pair
from .scenes import Scenes
from .takes import Take

_PRECISE = 0.05  # pixels; a smaller error hardly counts
_ALIGNING = 3.0  # the weight of real frames' mismatch, which is in units of their contrast
_FAINT = 0.02
_EVEN = 1.5  # the weight of errors in how the flow changes from pixel to pixel, which crumple a warp
_BETWEEN = 6.0  # and that of the mismatch with a real frame in between


def _level_weight(shrink: int) -> float:
    return float(shrink**-0.3)


def _shrink_of(flow: Tensor, side: int) -> int:
    return int(2 ** round(math.log2(side / flow.shape[2])))


def _penalty(error: Tensor) -> Tensor:
    """Concave, so that pixels which cannot be followed do not cost the others their precision."""
    return (error.square().sum(1) + _PRECISE**2).pow(0.35).mean()


def _unevenness(field: Tensor) -> Tensor:
    return (_penalty(field.diff(dim=2)) + _penalty(field.diff(dim=3))) / 2


def _mismatch(result: Tensor, truth: Tensor) -> Tensor:
    contrast = (smooth((truth - smooth(truth, 2)).square(), 2) + _FAINT**2).sqrt()
    return (((result - truth) / contrast).square() + 0.1**2).sqrt().mean()


class Following(Lesson[Flow]):
    def _pairs(self, scenes: Scenes, rng: Generator, count: int, side: int) -> tuple[Tensor, Tensor]:
        """Luma [2, count, 1, side, side], and the true flows, in the order of `Flow.levels`."""
        if not scenes.studio.photos.folders:
            raise InputError("flow is learned from photographs: give --photos")
        frames, flows = zip(*(pair(rng, scenes.studio.photos, side) for _ in range(count)), strict=True)
        planes, truth = (torch.from_numpy(np.stack(parts, 1)).to(self._device) for parts in (frames, flows))
        return planes.unsqueeze(2), truth.flatten(0, 1).permute(0, 3, 1, 2).contiguous()

    def loss(self, network: Flow, scenes: Scenes, rng: Generator) -> Tensor:
        if scenes.studio.footage.clips and rng.random() < 2 * self._config.data.footage_share:
            takes = [take for _ in range(self._config.batch) if (take := scenes.studio.filmed(rng, 2))]
            if takes:
                return self._of_footage(network, takes)
        side = self._crop(rng)[1]
        planes, truth = self._pairs(scenes, rng, self._config.batch, side)
        terms = []
        for flow in network.levels(*planes):
            shrink = _shrink_of(flow, side)
            error = flow - F.avg_pool2d(truth, shrink, ceil_mode=True) / shrink
            terms.append((_penalty(error) + _EVEN * _unevenness(error)) * _level_weight(shrink))
        return torch.stack(terms).sum()

    def _of_footage(self, network: Flow, takes: list[Take]) -> Tensor:
        """Staged motion is smoother than life's. This teaches limbs and leaves, where each take changes most."""
        firsts = [int(np.abs(np.diff(take.keys[..., 1].astype(int), axis=0)).sum((1, 2)).argmax()) for take in takes]
        chosen = list(zip(takes, firsts, strict=True))
        frames = np.stack([[take.keys[i], take.keys[i + 1], take.between[i]] for take, i in chosen], 1)
        planes = torch.from_numpy(luma(frames.astype(np.float32) / 255)).unsqueeze(2).to(self._device)
        time = planes.new_tensor([take.times[i] for take, i in chosen]).view(-1, 1, 1, 1)
        times, count, terms = torch.cat([time, 1 - time]), len(takes), []
        for flow in network.levels(planes[0], planes[1]):
            shrink = _shrink_of(flow, planes.shape[3])
            here, between = F.avg_pool2d(planes.flatten(0, 1), shrink, ceil_mode=True).split(2 * count)
            drawn = (sample(here, inverse(flow * times)) * (1 - times)).unflatten(0, (2, -1)).sum(0)
            term = _ALIGNING * _mismatch(sample(here.roll(count, 0), flow), here) + _BETWEEN * _mismatch(drawn, between)
            terms.append((term + _EVEN * _unevenness(flow)) * _level_weight(shrink))
        return torch.stack(terms).sum()

    def metrics(self, network: Flow, scenes: Scenes) -> dict[str, float]:
        """The mean error in pixels, and the percentage of pixels that are more than one off."""
        planes, truth = self._pairs(scenes, np.random.default_rng(0), self._config.validation_scenes, 128)
        found = torch.cat([network(a[None], b[None]).after for a, b in zip(*planes, strict=True)])
        errors = (found - truth[: len(found)]).norm(dim=1)
        return {"error": float(errors.mean()), "lost": 100 * float((errors > 1).float().mean())}
