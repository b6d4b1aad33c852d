"""The training loop: exact resume, validation, and any number of processes under torchrun."""

import copy
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
import torch.distributed as distributed
from torch import Tensor

from .._errors import InputError
from .._hardware import choose_device, reuse_buffers
from .._model.compat import NEWEST
from .._model.weights import read_tensors, save_estimator, save_model, write_tensors
from .config import CHECKPOINT, Config
from .data.scenes import Scenes
from .soap import SOAP
from .tasks.base import Task, merit
from .tasks.deinterlacer import DeinterlacerTask
from .tasks.estimator import EstimatorTask
from .tasks.flow import FlowTask
from .tasks.interpolator import InterpolatorTask
from .tasks.restorer import RestorerTask
from .tasks.splatting import SplattingTask
from .warm_start import freeze, model_for_checkpoint, starting_model

# These change nothing that is learned, so a resumed run may differ in them.
_INCIDENTAL = {"cache", "validate_every", "validation_scenes", "save_every", "device", "precision"}
_FALL = 0.6  # the share of a `plateau` run in which the rate falls
_LONGEST_GRADIENT = 0.1
_EARLY_MEMORY = 12  # early in a run, the running mean covers only the last twelfth of it
_TASKS: dict[str, type[Task[Any]]] = {
    "restorer": RestorerTask,
    "estimator": EstimatorTask,
    "flow": FlowTask,
    "deinterlacer": DeinterlacerTask,
    "interpolator": InterpolatorTask,
}
Report = Callable[[int, float, dict[str, float]], None]


def learning_rate(config: Config, step: int) -> float:
    progress = step / config.steps
    falling = min(1, (1 - progress) / _FALL)
    height = (1 + math.cos(math.pi * progress)) / 2 if config.schedule == "cosine" else falling
    return min(1, (step + 1) / (config.warmup + 1)) * (config.final_rate + (config.rate - config.final_rate) * height)


class Trainer:
    """A step draws its data from (seed, step, rank) alone, so a checkpoint needs no random state."""

    def __init__(self, config: Config, folder: Path) -> None:
        reuse_buffers()
        cv2.setNumThreads(torch.get_num_threads())
        self.config, self.folder, self.step = config, folder, 0
        self.rank, self._processes = int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))
        device = choose_device(config.device)
        if device.type == "cuda" and self._processes > 1:
            device = torch.device("cuda", int(os.environ["LOCAL_RANK"]))
            torch.cuda.set_device(device)
        self._scenes, self._held_out = (Scenes(config.data, validation, config.cache) for validation in (False, True))
        torch.manual_seed(config.seed)
        # The model is what is saved. With `average`, it holds the running mean of the network that learns.
        self.checkpoint, self.weights = folder / CHECKPOINT, folder / "weights.safetensors"
        stored = read_tensors(self.checkpoint, "checkpoint") if self.checkpoint.exists() else None
        self._model = (model_for_checkpoint(config, stored) if stored else starting_model(config)).to(device)
        self._kept: torch.nn.Module = getattr(self._model, config.target)
        self._network = copy.deepcopy(self._kept) if config.average else self._kept
        splatting = config.target == "interpolator" and self._model.config.splatting
        self._task: Task[Any] = (SplattingTask if splatting else _TASKS[config.target])(config, self._model, device)
        freeze(self._network, config.freeze, config.unfreeze)
        self._parameters = list(self._network.parameters())
        self._optimiser = (
            SOAP(self._parameters, config.rate)
            if config.optimiser == "soap"
            else torch.optim.Adam(self._parameters, config.rate, (0.9, 0.99))
        )

    def resume(self) -> None:
        tensors, metadata, _ = read_tensors(self.checkpoint, "checkpoint")
        stored, given = (
            config.model_dump(exclude=_INCIDENTAL)
            for config in (Config.model_validate_json(metadata["config"]), self.config)
        )
        if changed := [name for name in given if given[name] != stored[name]]:
            raise InputError(f"{self.checkpoint} was made with other settings: {changed[0]} was {stored[changed[0]]}")
        # A checkpoint of format 1 has no `model`: the network is all of it.
        for prefix, module in (("model.", self._model), ("network.", self._network)):
            if part := {name.removeprefix(prefix): value for name, value in tensors.items() if name.startswith(prefix)}:
                module.load_state_dict(part)
        state: dict[int, dict[str, Tensor]] = {}
        for name, value in tensors.items():
            if name.startswith("optimiser."):
                _, index, entry = name.split(".")
                state.setdefault(int(index), {})[entry] = value
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": state})
        self.step = int(metadata["step"])

    def run(self, report: Report, stop: int | None = None) -> None:
        """Trains to the last step, or to `stop`. `report` gets the step, the loss and any metrics."""
        if self._processes > 1:
            distributed.init_process_group("nccl" if self._parameters[0].is_cuda else "gloo")
        self.folder.mkdir(parents=True, exist_ok=True)
        config, stop = self.config, min(stop or self.config.steps, self.config.steps)
        while self.step < stop:
            loss = self._learn()
            if self.rank:
                continue
            if self.step % config.save_every == 0 or self.step == stop:
                self._save()
            due = self.step % config.validate_every == 0 or self.step == config.steps
            report(self.step, loss, self._validate() if due else {})
        if self._processes > 1:
            distributed.barrier()
            distributed.destroy_process_group()

    def _learn(self) -> float:
        self._optimiser.zero_grad()
        rng = np.random.default_rng([self.config.seed, self.step, self.rank])
        loss = self._task.loss(self._network, self._scenes, rng)
        if loss.requires_grad:  # a batch may not reach the only part that learns
            loss.backward()
        if self._processes > 1:
            self._average_gradients()
        for group in self._optimiser.param_groups:
            group["lr"] = learning_rate(self.config, self.step)
        if torch.nn.utils.clip_grad_norm_(self._parameters, _LONGEST_GRADIENT).isfinite():
            self._optimiser.step()
        if self.config.average:
            share = 1 / min(1 + self.step / _EARLY_MEMORY, self.config.average)
            with torch.no_grad():
                for mean, parameter in zip(self._kept.parameters(), self._parameters, strict=True):
                    mean.lerp_(parameter, share)
        self.step += 1
        return float(loss.detach())

    def _average_gradients(self) -> None:
        """By hand, since which weights a step uses depends on its scale and its rounds."""
        flat = torch.cat([(torch.zeros_like(p) if p.grad is None else p.grad).flatten() for p in self._parameters])
        distributed.all_reduce(flat)
        for parameter, part in zip(self._parameters, flat.split([p.numel() for p in self._parameters]), strict=True):
            parameter.grad = part.view(parameter.shape) / self._processes if parameter.requires_grad else None

    @torch.no_grad()
    def _validate(self) -> dict[str, float]:
        metrics = {name: round(value, 3) for name, value in self._task.metrics(self._kept, self._held_out).items()}
        log = self.folder / "validation.jsonl"
        if self._task.makes_pictures:
            metrics["merit"] = round(merit(metrics), 3)
            earlier = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
            if all(metrics["merit"] >= row.get("merit", -math.inf) for row in earlier):
                save_model(self._model, self.folder / "best.safetensors", step=str(self.step))
        with log.open("a") as file:
            file.write(json.dumps({"step": self.step} | metrics) + "\n")
        return metrics

    def _save(self) -> None:
        tensors = {f"network.{name}": value for name, value in self._network.state_dict().items()}
        tensors |= self._model.state_dict(prefix="model.")
        for index, state in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser.{index}.{entry}": torch.as_tensor(value) for entry, value in state.items()}
        step, settings = str(self.step), self.config.model_dump_json()
        write_tensors(
            self.checkpoint,
            "checkpoint",
            NEWEST,
            tensors,
            config=settings,
            step=step,
            architecture=self._model.config.model_dump_json(),
        )
        if self.config.target == "estimator" and not self._model.config.compat.holds_all_networks:
            save_estimator(self._model.estimator, self.weights, step=step)
        else:
            save_model(self._model, self.weights, step=step)
