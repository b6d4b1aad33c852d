"""The estimator is trained on scenes whose shutter, noise and blur are known."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from ..._model.estimator import SHUTTERS, SIGMA_FLOOR, Estimator
from ..._model.weights import Model
from ..config import Config
from ..data.batches import collate
from ..data.scenes import Kind, Scene, Scenes, of_one_kind
from .base import Task

# The `harm` of a scene from which the repair helps, and from which all of it does. Below, it only irons texture flat.
_HARMED = 0.15, 0.32
_SURE = 2.5  # log odds beyond which it does not matter how much more or less a scene is harmed


def _odds_of_repair(scene: Scene) -> float:
    """As the estimator gives them: -1 where the repair sets in, and 1 where it is whole. Soft edges gain by it too."""
    harm = max(float(scene.harm * (1 + scene.blur)), 1e-4)
    low, high = np.log(_HARMED)
    return float(np.clip(2 * (math.log(harm) - low) / (high - low) - 1, -_SURE, _SURE))


def _beyond_doubt(found: Tensor, odds: Tensor) -> Tensor:
    """Being surer than a sure label is no error."""
    return torch.where((odds.abs() >= _SURE) & (found * odds > odds * odds), odds, found)


class EstimatorTask(Task[Estimator]):
    def __init__(self, config: Config, model: Model, device: torch.device) -> None:
        super().__init__(config, model, device)
        self._shutters: dict[int, np.ndarray] = {}  # by scene, since reading a whole one takes longer than a step

    def _scene(self, scenes: Scenes, like: int, rng: Generator) -> Scene:
        """Degraded scenes seldom have an open shutter. Drawn as they come, they teach that a codec means no blur."""
        wanted, mates = rng.choice([0, 1, *SHUTTERS]), of_one_kind(like, self._config.scenes)
        numbers = [mates[i] for i in rng.integers(len(mates), size=6)]
        self._shutters |= {n: scenes[n].shutter for n in numbers if n not in self._shutters}
        return scenes[min(numbers, key=lambda n: abs(self._shutters[n] - wanted))]

    def _totals(self, network: Estimator, scenes: list[Scene], rng: Generator | None = None) -> Tensor:
        crop, scenes = self._crop(rng) if rng else None, [scene.without_truth() for scene in scenes]
        batch = collate(scenes, Kind(0, 0.0, "clean"), self._model.first_guess, self._device, crop, rng)
        votes = network.votes(batch.source[: -batch.clips], batch.source[batch.clips :], batch.onward)
        return votes.unflatten(0, (-1, batch.clips)).sum(0)

    def loss(self, network: Estimator, scenes: Scenes, rng: Generator) -> Tensor:
        numbers = rng.integers(self._config.scenes, size=self._config.batch).tolist()
        chosen = [self._scene(scenes, number, rng) for number in numbers]
        odds = torch.tensor([_odds_of_repair(scene) for scene in chosen], device=self._device)
        verdict = network(self._totals(network, chosen, rng))
        shutter, sigma, blur, filmed = (
            torch.tensor([float(getattr(scene, name)) for scene in chosen], device=self._device)
            for name in ("shutter", "sigma", "blur", "filmed")
        )
        shares = (1 - (shutter.unsqueeze(1) - shutter.new_tensor(SHUTTERS)).abs() * (len(SHUTTERS) - 1)).clamp(min=0)
        # A filmed frame has motion blur and softness of its own, which its labels do not count.
        known = 1 - 0.7 * filmed
        return (
            (known * F.cross_entropy(verdict.shutter, shares, reduction="none")).mean()
            + F.smooth_l1_loss(verdict.sigma, (sigma + SIGMA_FLOOR).log(), beta=0.2)
            + 3 * (known * F.smooth_l1_loss(verdict.blur, blur, beta=0.1, reduction="none")).mean()
            + F.smooth_l1_loss(_beyond_doubt(verdict.degraded, odds), odds, beta=0.5)
        )

    def metrics(self, network: Estimator, scenes: Scenes) -> dict[str, float]:
        """Mean errors: of the shutter in degrees, of sigma as a ratio, of blur in source pixels, and of wear."""
        errors = []
        for number in range(self._config.validation_scenes):
            scene = scenes[number]
            found = network.decide(self._totals(network, [scene]))
            needed = np.clip(0.5 + _odds_of_repair(scene) / 2, 0, 1)
            ratio = (found.sigma + SIGMA_FLOOR) / (scene.sigma + SIGMA_FLOOR)
            errors.append(
                np.abs([found.shutter - scene.shutter, np.log(ratio), found.blur - scene.blur, found.repair - needed])
            )
        shutter, ratio, blur, repair = np.mean(errors, 0).tolist()
        return {
            "shutter_error": 360 * shutter,
            "sigma_ratio": math.exp(ratio),
            "blur_error": blur,
            "wear_error": repair,
        }
