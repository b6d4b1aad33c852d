"""What every task of training has in common."""

from abc import ABC, abstractmethod
from functools import cached_property
from statistics import fmean

import torch
from numpy.random import Generator
from torch import Tensor, nn

from ..._hardware import choose_precision
from ..._model.weights import Model
from .. import losses
from ..config import Config
from ..data.scenes import Scenes
from ..perceptual import PerceptualLoss

_LOOKS = {"perceptual": 0.3, "flicker": 0.5}  # what one unit of each is worth, in dB


def psnr(result: Tensor, truth: Tensor) -> float:
    """The mean over frames. The floor keeps a few nearly perfect frames from ruling a mean."""
    return float(-10 * (losses.squared_error(result, truth) + 1e-5).log10().mean())


def merit(metrics: dict[str, float]) -> float:
    """In dB, of a task that makes pictures. PSNR alone would choose the checkpoint that blurs what is unsure."""
    looks = [(name.rpartition("_")[2], value) for name, value in metrics.items()]
    means = {kind: fmean(value for other, value in looks if other == kind) for kind, _ in looks if kind in _LOOKS}
    return fmean(value for kind, value in looks if kind not in _LOOKS) - sum(_LOOKS[k] * v for k, v in means.items())


class Task[T: nn.Module](ABC):
    """`model` supplies the first guess of flow. The network to train or to measure is passed in."""

    makes_pictures = False  # its metrics are PSNR and looks, so `merit` can rank its checkpoints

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

    @cached_property
    def _perceptual(self) -> PerceptualLoss:
        return PerceptualLoss().to(self._device)

    def _crop(self, rng: Generator) -> tuple[int, int]:
        return self._config.crops[rng.integers(len(self._config.crops))]
