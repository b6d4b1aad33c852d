"""Weight files: safetensors, with a format version and the architecture in the metadata.

Format 1 holds a restorer alone, and means DIS for flow and the estimator that release 1.0.0 came with.
Format 2 holds every network that the picture depends on.
"""

import math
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
from .branches import Branches
from .davsr import DAVSR
from .estimator import Estimator, ShotEstimator
from .estimator1 import Estimator1
from .flow import Flow
from .interpolator import Interpolator
from .state import Sides

VERSION = 2  # the newest, of weights and of checkpoints
_FINEST_FLOW = 300_000  # pixels; a larger frame has little motion that its half does not show


class Model(nn.Module):
    """All the networks that a weights file stands for."""

    def __init__(
        self, restorer: DAVSR, estimator: Estimator, flow: Flow | None = None, interpolator: Interpolator | None = None
    ) -> None:
        super().__init__()
        self.restorer, self.estimator, self.flow, self.interpolator = restorer, estimator, flow, interpolator

    @property
    def size(self) -> Architecture:
        return self.restorer.size

    def first_guess(self, first: Tensor, second: Tensor, thorough: bool = False) -> Sides[Tensor]:
        """From luma planes [n, 1, h, w], the flow back from `second` and that onward from `first`."""
        if self.flow is None:
            return dis.both_ways(first, second, self.size.flow)
        device, halvings = self.flow.prior.device, math.log(first.shape[2] * first.shape[3] / _FINEST_FLOW, 4)
        skipped = 0 if thorough else max(math.ceil(halvings), self.size.flow == "coarse")
        return self.flow(first.to(device), second.to(device), skipped)


def new_model(size: Architecture) -> Model:
    """Untrained, of format 2."""
    return Model(Branches(size), ShotEstimator(), Flow(), Interpolator())


class Stored(NamedTuple):
    tensors: dict[str, Tensor]
    metadata: dict[str, str]
    version: int


def write_tensors(path: Path, kind: str, version: int, tensors: dict[str, Tensor], **metadata: str) -> None:
    stored = {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format) for name, tensor in tensors.items()
    }
    write_whole(path, save(stored, {"format": f"vsdavsr-{kind}", "version": str(version), **metadata}))


def read_tensors(path: Path, kind: str) -> Stored:
    try:
        with safe_open(os.fspath(path), "pt") as file:
            metadata, names = file.metadata() or {}, file.keys()
            if metadata.get("format") != f"vsdavsr-{kind}":
                raise InputError(f"{path} is not a vsdavsr {kind} file")
            version = metadata.get("version", "")
            if version not in map(str, range(1, VERSION + 1)):
                raise InputError(
                    f"{path} has format version {version[:20]!r}, and we read 1 to {VERSION}: upgrade vsdavsr"
                )
            return Stored({name: file.get_tensor(name).clone() for name in names}, metadata, int(version))
    except (OSError, SafetensorError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read as safetensors ({' '.join(str(error).split())[:200]})") from error


def _halved(network: nn.Module) -> dict[str, Tensor]:
    return {name: tensor.half() for name, tensor in network.state_dict().items()}


def save_model(model: Model, path: Path, **notes: str) -> None:
    size = model.size
    # Release 1.0.0 refuses a setting that it does not know.
    architecture = size.model_dump_json(exclude_defaults=size.format == 1)
    tensors = _halved(model.restorer if size.format == 1 else model)
    write_tensors(path, "weights", size.format, tensors, architecture=architecture, **notes)


def save_estimator(estimator: Estimator, path: Path, **notes: str) -> None:
    """Of format 1, whose estimator has a file of its own."""
    write_tensors(path, "estimator", 1, _halved(estimator), **notes)


def _filled[T: nn.Module](make: Callable[[], T], tensors: dict[str, Tensor], path: Path) -> T:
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
        size = Architecture.model_validate_json(stored.metadata.get("architecture", ""))
    except ValidationError as error:
        raise InputError(f"{path} describes no architecture that this release knows") from error
    if size.format != stored.version:
        raise InputError(f"{path} describes no architecture of format {stored.version}")
    if stored.version == 1:
        return Model(_filled(lambda: Branches(size), stored.tensors, path), load_estimator(ESTIMATOR))
    return _filled(lambda: new_model(size), stored.tensors, path)


def load_estimator(path: Path) -> Estimator:
    return _filled(Estimator1, read_tensors(path, "estimator").tensors, path)
