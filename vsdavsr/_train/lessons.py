"""What each kind of network is taught, and how it is marked."""

import math
from collections import defaultdict
from typing import Protocol

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .._files import ESTIMATOR
from .._hardware import choose_precision
from .._model.davsr import DAVSR
from .._model.estimator import SHUTTERS, Estimator
from .._model.state import Source, mapped
from .._model.weights import load_estimator, load_model
from . import objective
from .batches import Batch, collate, draw
from .config import Config
from .growth import grown
from .scenes import Scene, Scenes


class Lesson(Protocol):
    @property
    def network(self) -> DAVSR | Estimator: ...

    def loss(self, scenes: Scenes, rng: np.random.Generator) -> Tensor: ...

    def marks(self, scenes: Scenes) -> dict[str, float]: ...


def _kind(scene: Scene) -> str:
    return "noisy" if scene.sigma > 0.5 else "blurred" if scene.shutter else "sharp"


class Restoring:
    def __init__(self, config: Config, device: torch.device) -> None:
        network = grown(load_model(config.start), config.model) if config.start else DAVSR(config.model)
        self.network = network.to(device)
        self._config, self._device = config, device
        dtype = choose_precision(config.precision, device)
        self._dtype = torch.float32 if dtype == torch.float16 else dtype  # fp16 would need loss scaling

    def loss(self, scenes: Scenes, rng: np.random.Generator) -> Tensor:
        config, size = self._config, self.network.size
        chosen, blur = draw(scenes, config, rng)
        batch = collate(chosen, blur, size.flow, self._device, config.crops[rng.integers(len(config.crops))], rng)
        rounds = (
            int(rng.integers(1, size.rounds)) if size.rounds > 1 and rng.random() < config.fewer_rounds else size.rounds
        )
        return objective.loss(objective.run(self.network, batch, self._dtype, rounds), batch, config.loss)

    def marks(self, scenes: Scenes) -> dict[str, float]:
        """PSNR of the mean RMS error: of key frames, of the frames between, and of both by kind of scene."""
        errors = defaultdict(list)
        for number in range(self._config.validation_scenes):
            scene = scenes[number]
            batch = collate([scene], scenes.optics(number)[1], self.network.size.flow, self._device)
            outcome = objective.run(self.network, batch, self._dtype, self.network.size.rounds)
            for name, result, truth in (
                ("keys", outcome.keys, batch.keys),
                ("between", outcome.between, batch.between),
            ):
                error = float(objective.squared_error(result, truth).sqrt().mean())
                errors[name].append(error)
                errors["worn" if scenes.worn(number) else _kind(scene)].append(error)
        return {name: -20 * math.log10(max(float(np.mean(values)), 1e-6)) for name, values in sorted(errors.items())}


class Estimating:
    def __init__(self, config: Config, device: torch.device) -> None:
        self.network = (load_estimator(ESTIMATOR) if config.start else Estimator()).to(device)
        self._config, self._device = config, device

    def _totals(self, batch: Batch) -> Tensor:
        source, clips = Source.of(batch.source), batch.clips
        here, there = mapped(lambda x: x[:-clips], source), mapped(lambda x: x[clips:], source)
        return (
            self.network.vote(*self.network.features(here, there, batch.onward))
            .sum((3, 4))
            .unflatten(0, (-1, clips))
            .sum(0)
        )

    def loss(self, scenes: Scenes, rng: np.random.Generator) -> Tensor:
        chosen = [scenes[int(n)].without_truth() for n in rng.integers(self._config.scenes, size=self._config.batch)]
        crop = self._config.crops[rng.integers(len(self._config.crops))]
        logits, level = self.network(
            self._totals(collate(chosen, 0.0, str(rng.choice(["coarse", "fine"])), self._device, crop, rng))
        )
        shutter, sigma = (
            torch.tensor([float(getattr(s, name)) for s in chosen], device=self._device)
            for name in ("shutter", "sigma")
        )
        shares = (1 - (shutter.unsqueeze(1) - shutter.new_tensor(SHUTTERS)).abs() * (len(SHUTTERS) - 1)).clamp(min=0)
        return F.cross_entropy(logits, shares) + F.smooth_l1_loss(level, (sigma + 0.2).log(), beta=0.2)

    def marks(self, scenes: Scenes) -> dict[str, float]:
        """Mean errors: of the shutter in degrees, and of sigma as a ratio."""
        errors = []
        for number in range(self._config.validation_scenes):
            scene = scenes[number].without_truth()
            shutter, sigma = self.network.decide(
                self._totals(collate([scene], 0.0, "fine", self._device))[0].cpu().numpy()
            )
            errors.append((abs(shutter - scene.shutter), abs(np.log((sigma + 0.2) / (scene.sigma + 0.2)))))
        shutter, ratio = np.mean(errors, 0)
        return {"shutter_error": float(360 * shutter), "sigma_ratio": float(np.exp(ratio))}
