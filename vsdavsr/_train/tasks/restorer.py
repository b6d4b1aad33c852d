"""The rounds, the repair and the interpolation head are trained together, on whole clips."""

from collections import defaultdict

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..._model.davsr import DAVSR
from ..._model.repair import USUAL_DETAIL
from ..._model.weights import Model
from .. import losses, objective
from ..config import Config
from ..data.batches import collate, draw
from ..data.scenes import Scenes
from .base import Task, psnr


class RestorerTask(Task[DAVSR]):
    makes_pictures = True

    def __init__(self, config: Config, model: Model, device: torch.device) -> None:
        super().__init__(config, model, device)
        self._loss = losses.Loss(config, device)

    def loss(self, network: DAVSR, scenes: Scenes, rng: Generator) -> Tensor:
        batch, rounds = draw(scenes, self._config, self._model.first_guess, self._device, rng), network.config.rounds
        if rounds > 1 and rng.random() < self._config.fewer_rounds:
            rounds = int(rng.integers(1, rounds))
        far = not network.config.compat.saves_memory_on_large_frames or rng.random() > self._config.fewer_rounds
        return self._loss(objective.run_restorer(network, batch, self._dtype, rounds, far), batch)

    def metrics(self, network: DAVSR, scenes: Scenes) -> dict[str, float]:
        """PSNR of anchor frames, of those between, and by kind of scene; flicker; and with `likeness`, perceptual."""
        scores = defaultdict(list)
        for number in range(self._config.validation_scenes):
            scene, kind = scenes[number], scenes.kind(number)
            batch = collate([scene], kind, self._model.first_guess, self._device, detail=USUAL_DETAIL)
            outcome = objective.run_restorer(network, batch, self._dtype, network.config.rounds)
            scores["keys"].append(psnr(outcome.anchors, batch.anchors))
            scores["between"].append(psnr(outcome.between, batch.between))
            scores["flicker"].append(255 * float(losses.flicker(outcome, batch)))
            if self._config.likeness:
                scores["perceptual"].append(
                    100 * float(self._perceptual.distance(outcome.anchors, batch.anchors).mean())
                )
            group = kind.state if kind.state != "clean" else "blurred" if scene.shutter else "sharp"
            scores[group] += [scores["keys"][-1], scores["between"][-1]]
        return {name: float(np.mean(values)) for name, values in sorted(scores.items())}
