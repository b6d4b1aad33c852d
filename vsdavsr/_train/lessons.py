"""What each network of a model is taught, and how it is measured."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional as F

from .._hardware import choose_precision
from .._model.davsr import DAVSR
from .._model.estimator import SHUTTERS, SIGMA_FLOOR, Estimator
from .._model.interpolator import Interpolator
from .._model.weights import Model
from . import losses, objective
from .batches import Batch, collate, draw
from .config import Config
from .scenes import Kind, Scene, Scenes, of_one_kind


def _psnr(result: Tensor, truth: Tensor) -> float:
    """The mean over frames. The floor keeps a few nearly perfect frames from ruling a mean."""
    return float(-10 * (losses.squared_error(result, truth) + 1e-5).log10().mean())


class Lesson[T: nn.Module](ABC):
    """`model` supplies the first guess of flow. The network to teach or to measure is passed in."""

    def __init__(self, config: Config, model: Model, device: torch.device) -> None:
        self._config, self._model, self._device = config, model, device
        # bf16 would leave our own convolution, which is quicker on a CPU; fp16 would need loss scaling.
        wanted = "fp32" if config.precision == "auto" and device.type == "cpu" else config.precision
        dtype = choose_precision(wanted, device)
        self._dtype = torch.float32 if dtype == torch.float16 else dtype

    @abstractmethod
    def loss(self, network: T, scenes: Scenes, rng: Generator) -> Tensor: ...

    @abstractmethod
    def metrics(self, network: T, scenes: Scenes) -> dict[str, float]: ...

    def _crop(self, rng: Generator) -> tuple[int, int]:
        return self._config.crops[rng.integers(len(self._config.crops))]


class Restoring(Lesson[DAVSR]):
    def __init__(self, config: Config, model: Model, device: torch.device) -> None:
        super().__init__(config, model, device)
        self._loss = losses.Loss(config, device)

    def loss(self, network: DAVSR, scenes: Scenes, rng: Generator) -> Tensor:
        batch, rounds = draw(scenes, self._config, self._model.first_guess, self._device, rng), network.size.rounds
        if rounds > 1 and rng.random() < self._config.fewer_rounds:
            rounds = int(rng.integers(1, rounds))
        far = network.size.format == 1 or rng.random() > self._config.fewer_rounds
        return self._loss(objective.restored(network, batch, self._dtype, rounds, far), batch)

    def metrics(self, network: DAVSR, scenes: Scenes) -> dict[str, float]:
        """PSNR at a `detail` of 0: of key frames, of the frames between, and of both by kind of scene."""
        scores = defaultdict(list)
        for number in range(self._config.validation_scenes):
            scene, kind = scenes[number], scenes.kind(number)
            batch = collate([scene], kind, self._model.first_guess, self._device)
            outcome = objective.restored(network, batch, self._dtype, network.size.rounds)
            scores["keys"].append(_psnr(outcome.keys, batch.keys))
            scores["between"].append(_psnr(outcome.between, batch.between))
            group = kind.state if kind.state != "clean" else "blurred" if scene.shutter else "sharp"
            scores[group] += [scores["keys"][-1], scores["between"][-1]]
        return {name: float(np.mean(values)) for name, values in sorted(scores.items())}


class Interpolating(Lesson[Interpolator]):
    def _batch(self, scenes: Scenes, numbers: list[int], scale: int, rng: Generator | None = None) -> Batch:
        chosen, crop = [scenes[number].of_truth(scale) for number in numbers], self._crop(rng) if rng else None
        if crop:
            crop = crop[0], min(crop[1], *(len(scene.source[0]) for scene in chosen))
        return collate(chosen, Kind(scale, 0.0, "clean"), self._model.first_guess, self._device, crop, rng)

    def loss(self, network: Interpolator, scenes: Scenes, rng: Generator) -> Tensor:
        numbers = rng.integers(self._config.scenes, size=self._config.batch).tolist()
        batch = self._batch(scenes, numbers, int(rng.choice([1, 2, 2, 2, 2, 2])), rng)
        outcome = objective.interpolated(network, batch, self._dtype)
        return losses.fidelity(outcome.between, batch.between, self._config.loss) + losses.misalignment(outcome, batch)

    def metrics(self, network: Interpolator, scenes: Scenes) -> dict[str, float]:
        """PSNR of the frames between, with motion found at half size."""
        scores = defaultdict(list)
        for number in range(self._config.validation_scenes):
            batch = self._batch(scenes, [number], 2)
            score = _psnr(objective.interpolated(network, batch, self._dtype).between, batch.between)
            scores["filmed" if scenes[number].filmed else "staged"].append(score)
        return {name: float(np.mean(values)) for name, values in sorted(scores.items())}


class Estimating(Lesson[Estimator]):
    def _scene(self, scenes: Scenes, like: int, rng: Generator) -> Scene:
        """Worn scenes seldom have an open shutter. Drawn as they come, they teach that compression means no blur."""
        wanted, mates = rng.choice([0, 1, *SHUTTERS]), of_one_kind(like, self._config.scenes)
        return min((scenes[mates[i]] for i in rng.integers(len(mates), size=6)), key=lambda s: abs(s.shutter - wanted))

    def _totals(self, network: Estimator, scenes: list[Scene], rng: Generator | None = None) -> Tensor:
        crop, scenes = self._crop(rng) if rng else None, [scene.without_truth() for scene in scenes]
        batch = collate(scenes, Kind(0, 0.0, "clean"), self._model.first_guess, self._device, crop, rng)
        votes = network.votes(batch.source[: -batch.clips], batch.source[batch.clips :], batch.onward)
        return votes.unflatten(0, (-1, batch.clips)).sum(0)

    def loss(self, network: Estimator, scenes: Scenes, rng: Generator) -> Tensor:
        numbers = rng.integers(self._config.scenes, size=self._config.batch).tolist()
        chosen = [self._scene(scenes, number, rng) for number in numbers]
        worn = torch.tensor([float(scenes.kind(number).state == "worn") for number in numbers], device=self._device)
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
            + F.binary_cross_entropy_with_logits(verdict.worn, worn)
        )

    def metrics(self, network: Estimator, scenes: Scenes) -> dict[str, float]:
        """Mean errors: of the shutter in degrees, of sigma as a ratio, of blur in source pixels, and of wear."""
        errors = []
        for number in range(self._config.validation_scenes):
            scene = scenes[number]
            found = network.decide(self._totals(network, [scene]))
            worn = scenes.kind(number).state == "worn"
            ratio = (found.sigma + SIGMA_FLOOR) / (scene.sigma + SIGMA_FLOOR)
            errors.append(
                np.abs([found.shutter - scene.shutter, np.log(ratio), found.blur - scene.blur, found.wear - worn])
            )
        shutter, ratio, blur, wear = np.mean(errors, 0).tolist()
        return {"shutter_error": 360 * shutter, "sigma_ratio": math.exp(ratio), "blur_error": blur, "wear_error": wear}
