"""How the first guess of flow is taught: by staged pairs whose flow is known, and by aligning real frames."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from .._errors import InputError
from .._model.dis import luma
from .._model.flow import Flow
from .._ops import sample, smooth
from .lessons import Lesson
from .pairs import pair
from .scenes import Scenes

_PRECISE = 0.05  # pixels; a smaller error hardly counts
_ALIGNING = 4.0  # the weight of real frames' mismatch, which is in units of their contrast
_FAINT = 0.02


def _level_weight(shrink: int) -> float:
    return float(shrink**-0.3)


def _shrink_of(flow: Tensor, side: int) -> int:
    return int(2 ** round(math.log2(side / flow.shape[2])))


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
            if takes:  # of each, the pair that changes most
                keys = [luma(take.keys.astype(np.float32) / 255) for take in takes]
                firsts = [int(np.abs(np.diff(planes, axis=0)).mean((1, 2)).argmax()) for planes in keys]
                frames = np.stack([planes[i : i + 2] for planes, i in zip(keys, firsts, strict=True)], 1)
                return self._mismatch(network, torch.from_numpy(frames).unsqueeze(2).to(self._device))
        side = self._crop(rng)[1]
        planes, truth = self._pairs(scenes, rng, self._config.batch, side)
        terms = []
        for flow in network.levels(*planes):
            shrink = _shrink_of(flow, side)
            error = flow - F.avg_pool2d(truth, shrink, ceil_mode=True) / shrink
            # Concave, so that pixels which cannot be followed do not cost the others their precision.
            terms.append((error.square().sum(1) + _PRECISE**2).pow(0.35).mean() * _level_weight(shrink))
        return torch.stack(terms).sum()

    def _mismatch(self, network: Flow, planes: Tensor) -> Tensor:
        """Staged motion is smoother than life's. This teaches the fine motion of limbs and leaves."""
        terms = []
        for flow in network.levels(*planes):
            shrink = _shrink_of(flow, planes.shape[3])
            here = F.avg_pool2d(planes.flatten(0, 1), shrink, ceil_mode=True)
            contrast = (smooth((here - smooth(here, 2)).square(), 2) + _FAINT**2).sqrt()
            error = (sample(here.roll(planes.shape[1], 0), flow) - here) / contrast
            terms.append((error.square() + 0.1**2).sqrt().mean() * _level_weight(shrink))
        return _ALIGNING * torch.stack(terms).sum()

    def metrics(self, network: Flow, scenes: Scenes) -> dict[str, float]:
        """The mean error in pixels, and the percentage of pixels that are more than one off."""
        planes, truth = self._pairs(scenes, np.random.default_rng(0), self._config.validation_scenes, 128)
        found = torch.cat([network(a[None], b[None]).after for a, b in zip(*planes, strict=True)])
        errors = (found - truth[: len(found)]).norm(dim=1)
        return {"error": float(errors.mean()), "lost": 100 * float((errors > 1).float().mean())}
