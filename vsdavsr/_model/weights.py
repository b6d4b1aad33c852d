"""Weight files: safetensors, with a format version and the architecture in the metadata.

Format 1 holds a restorer alone, and means DIS for flow and the estimator that release 1.0.0 came with.
Later formats hold every network that the picture depends on.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import torch
from pydantic import ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from .._errors import InputError
from .._files import ESTIMATOR, locate_weights, write_whole
from . import dis
from .architecture import Architecture
from .compat import FORMATS, NEWEST, attribute_name, stored_name
from .davsr import DAVSR
from .deinterlacer import Deinterlacer
from .estimator import Estimator, ShotEstimator
from .estimator1 import Estimator1
from .flow import Flow
from .interpolator import Interpolator
from .layers import Conv
from .state import Sides


class Model(nn.Module):
    """All the networks that a weights file stands for."""

    def __init__(
        self,
        restorer: DAVSR,
        estimator: Estimator,
        flow: Flow | None = None,
        interpolator: Interpolator | None = None,
        deinterlacer: Deinterlacer | None = None,
    ) -> None:
        super().__init__()
        self.restorer, self.estimator, self.flow = restorer, estimator, flow
        self.interpolator, self.deinterlacer = interpolator, deinterlacer

    @property
    def config(self) -> Architecture:
        return self.restorer.config

    def first_guess(
        self, first: Tensor, second: Tensor, skipped_levels: int | None = None, search: bool = True
    ) -> Sides[Tensor]:
        """From luma planes [n, 1, h, w], the flow back from `second` and that onward from `first`.

        `search` allows the wide search, if the model has one.
        """
        if self.flow is None:
            return dis.both_ways(first, second, self.config.flow)
        device = self.flow.prior.device
        skipped = self.config.skipped_flow_levels if skipped_levels is None else skipped_levels
        return self.flow(first.to(device), second.to(device), skipped, search)

    def place(self, device: torch.device, precision: str) -> torch.dtype:
        """Readies it for inference, and gives the networks' precision. Flow and the estimates stay in fp32."""
        dtype = self.requires_grad_(False).to(device).restorer.precision(precision, device)
        if self.flow is None:  # DIS runs on the CPU, and the estimator works on its flow
            self.estimator.cpu()
        for network in (self.restorer, self.interpolator, self.deinterlacer):
            for module in network.modules() if network else ():
                if isinstance(module, Conv):
                    module.to(dtype)
        return dtype


def new_model(config: Architecture) -> Model:
    """Untrained, of a format that holds all its networks."""
    deinterlacer = Deinterlacer(config.field_channels) if config.field_channels else None
    return Model(
        DAVSR(config),
        ShotEstimator(config.compat.keeps_texture),
        Flow(config.flow_search),
        Interpolator(config.splatting),
        deinterlacer,
    )


class Stored(NamedTuple):
    tensors: dict[str, Tensor]
    metadata: dict[str, str]
    version: int


def write_tensors(path: Path, kind: str, version: int, tensors: dict[str, Tensor], **metadata: str) -> None:
    stored = {
        stored_name(name): tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in tensors.items()
    }
    write_whole(path, save(stored, {"format": f"vsdavsr-{kind}", "version": str(version), **metadata}))


def read_tensors(path: Path, kind: str) -> Stored:
    try:
        with safe_open(os.fspath(path), "pt") as file:
            metadata, names = file.metadata() or {}, file.keys()
            if metadata.get("format") != f"vsdavsr-{kind}":
                raise InputError(f"{path} is not a vsdavsr {kind} file")
            version = metadata.get("version", "")
            if version not in map(str, FORMATS):
                raise InputError(
                    f"{path} has format version {version[:20]!r}, and we read 1 to {NEWEST}: upgrade vsdavsr"
                )
            return Stored(
                {attribute_name(name): file.get_tensor(name).clone() for name in names}, metadata, int(version)
            )
    except (OSError, SafetensorError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read as safetensors ({' '.join(str(error).split())[:200]})") from error


def _half_precision_state(network: nn.Module) -> dict[str, Tensor]:
    return {name: tensor.half() for name, tensor in network.state_dict().items()}


def save_model(model: Model, path: Path, **notes: str) -> None:
    config = model.config
    # An older release refuses a setting that it does not know.
    architecture = config.model_dump_json(exclude_defaults=True)
    tensors = _half_precision_state(model if config.compat.holds_all_networks else model.restorer)
    write_tensors(path, "weights", config.format, tensors, architecture=architecture, **notes)


def save_estimator(estimator: Estimator, path: Path, **notes: str) -> None:
    """Of format 1, whose estimator has a file of its own."""
    write_tensors(path, "estimator", 1, _half_precision_state(estimator), **notes)


def _fill_network[T: nn.Module](make: Callable[[], T], tensors: dict[str, Tensor], path: Path) -> T:
    # First without memory: the metadata of a tiny file may describe a network of many gigabytes.
    with torch.device("meta"):
        shapes = {name: tensor.shape for name, tensor in make().state_dict().items()}
    if shapes != {name: tensor.shape for name, tensor in tensors.items()}:
        raise InputError(f"{path} holds tensors that do not fit its architecture")
    if not all(tensor.is_floating_point() and tensor.float().isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{path} holds weights that are not finite")
    with torch.random.fork_rng([]):  # loading must not move the caller's random numbers
        network = make()
    network.load_state_dict({name: tensor.float() for name, tensor in tensors.items()})
    return network.to(memory_format=torch.channels_last)


def load_model(name: str) -> Model:
    """`default`, `fast` or a path."""
    path = locate_weights(name)
    stored = read_tensors(path, "weights")
    try:
        config = Architecture.model_validate_json(stored.metadata.get("architecture", ""))
    except ValidationError as error:
        raise InputError(f"{path} describes no architecture that this release knows") from error
    if config.format != stored.version:
        raise InputError(f"{path} describes no architecture of format {stored.version}")
    if not config.compat.holds_all_networks:
        return Model(_fill_network(lambda: DAVSR(config), stored.tensors, path), load_estimator(ESTIMATOR))
    return _fill_network(lambda: new_model(config), stored.tensors, path)


def load_estimator(path: Path) -> Estimator:
    return _fill_network(Estimator1, read_tensors(path, "estimator").tensors, path)
