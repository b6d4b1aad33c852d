"""The training loop: exact resume, validation, and any number of processes under torchrun."""

import json
import math
import os
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import torch
import torch.distributed as distributed
from torch import Tensor

from .._errors import InputError
from .._hardware import choose_device, reuse_buffers
from .._model.weights import read_tensors, save_weights, write_tensors
from .config import Config
from .lessons import Estimating, Lesson, Restoring
from .scenes import Scenes
from .soap import SOAP

# These change nothing that is learned, so a resumed run may differ in them.
_INCIDENTAL = {"cache", "validate_every", "validation_scenes", "save_every", "device", "precision"}
Report = Callable[[int, float, dict[str, float]], None]


def learning_rate(config: Config, step: int) -> float:
    progress = step / config.steps
    height = (1 + math.cos(math.pi * progress)) / 2 if config.schedule == "cosine" else min(1, (1 - progress) / 0.6)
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
        self._lesson: Lesson = (Restoring if config.target == "restorer" else Estimating)(config, device)
        self._parameters = list(self._lesson.network.parameters())
        self._optimiser = (
            SOAP(self._parameters, config.rate)
            if config.optimiser == "soap"
            else torch.optim.Adam(self._parameters, config.rate, (0.9, 0.99))
        )
        self.checkpoint, self.weights = folder / "checkpoint.safetensors", folder / "weights.safetensors"

    def resume(self) -> None:
        tensors, metadata = read_tensors(self.checkpoint, "checkpoint")
        stored, given = (
            config.model_dump(exclude=_INCIDENTAL)
            for config in (Config.model_validate_json(metadata["config"]), self.config)
        )
        if changed := [name for name in given if given[name] != stored[name]]:
            raise InputError(f"{self.checkpoint} was made with other settings: {changed[0]} was {stored[changed[0]]}")
        self._lesson.network.load_state_dict(
            {name[8:]: value for name, value in tensors.items() if name.startswith("network.")}
        )
        state: dict[int, dict[str, Tensor]] = {}
        for name, value in tensors.items():
            if name.startswith("optimiser."):
                _, index, entry = name.split(".")
                state.setdefault(int(index), {})[entry] = value
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": state})
        self.step = int(metadata["step"])

    def run(self, report: Report, stop: int | None = None) -> None:
        """Trains to the last step, or to `stop`. `report` gets the step, the loss and any marks."""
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
        loss = self._lesson.loss(self._scenes, np.random.default_rng([self.config.seed, self.step, self.rank]))
        loss.backward()
        if self._processes > 1:
            self._average_gradients()
        for group in self._optimiser.param_groups:
            group["lr"] = learning_rate(self.config, self.step)
        if torch.nn.utils.clip_grad_norm_(self._parameters, 0.1).isfinite():
            self._optimiser.step()
        self.step += 1
        return float(loss.detach())

    def _average_gradients(self) -> None:
        """By hand, since which weights a step uses depends on its scale and its rounds."""
        flat = torch.cat([(torch.zeros_like(p) if p.grad is None else p.grad).flatten() for p in self._parameters])
        distributed.all_reduce(flat)
        for parameter, part in zip(self._parameters, flat.split([p.numel() for p in self._parameters]), strict=True):
            parameter.grad = part.view(parameter.shape) / self._processes

    @torch.no_grad()
    def _validate(self) -> dict[str, float]:
        marks = {name: round(value, 3) for name, value in self._lesson.marks(self._held_out).items()}
        with (self.folder / "validation.jsonl").open("a") as log:
            log.write(json.dumps({"step": self.step} | marks) + "\n")
        return marks

    def _save(self) -> None:
        tensors = {f"network.{name}": value for name, value in self._lesson.network.state_dict().items()}
        for index, state in self._optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser.{index}.{entry}": torch.as_tensor(value) for entry, value in state.items()}
        write_tensors(self.checkpoint, "checkpoint", tensors, config=self.config.model_dump_json(), step=str(self.step))
        save_weights(self._lesson.network, self.weights, step=str(self.step))
