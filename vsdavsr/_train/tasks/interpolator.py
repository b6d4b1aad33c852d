"""The interpolator is trained to make the frames between true ones."""

from collections import defaultdict

import numpy as np
from numpy.random import Generator
from torch import Tensor

from ..._model.interpolator import Interpolator
from .. import losses, objective
from ..data.batches import Batch, collate
from ..data.scenes import Kind, Scenes
from .base import Task, psnr


class InterpolatorTask(Task[Interpolator]):
    def _batch(self, scenes: Scenes, numbers: list[int], scale: int, rng: Generator | None = None) -> Batch:
        chosen, crop = [scenes[number].of_truth(scale) for number in numbers], self._crop(rng) if rng else None
        if crop:
            crop = crop[0], min(crop[1], *(len(scene.source[0]) for scene in chosen))
        return collate(chosen, Kind(scale, 0.0, "clean"), self._model.first_guess, self._device, crop, rng)

    def loss(self, network: Interpolator, scenes: Scenes, rng: Generator) -> Tensor:
        numbers = rng.integers(self._config.scenes, size=self._config.batch).tolist()
        batch = self._batch(scenes, numbers, int(rng.choice([1, 2, 2, 2, 2, 2])), rng)
        outcome = objective.run_interpolator(network, batch, self._dtype)
        return losses.fidelity(outcome.between, batch.between, self._config.loss) + losses.misalignment(outcome, batch)

    def metrics(self, network: Interpolator, scenes: Scenes) -> dict[str, float]:
        """PSNR of the frames between, with motion found at half size."""
        scores = defaultdict(list)
        for number in range(self._config.validation_scenes):
            batch = self._batch(scenes, [number], 2)
            score = psnr(objective.run_interpolator(network, batch, self._dtype).between, batch.between)
            scores["filmed" if scenes[number].filmed else "staged"].append(score)
        return {name: float(np.mean(values)) for name, values in sorted(scores.items())}
