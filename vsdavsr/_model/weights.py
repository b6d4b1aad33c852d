"""Weight files: safetensors, with a format version and the architecture in the metadata."""

import os
from pathlib import Path

import torch
from pydantic import ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from .._errors import InputError
from .._files import locate_weights, write_whole
from .architecture import Architecture
from .davsr import DAVSR
from .estimator import Estimator

VERSION = 1


def write_tensors(path: Path, kind: str, tensors: dict[str, Tensor], **metadata: str) -> None:
    stored = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    write_whole(path, save(stored, {"format": f"vsdavsr-{kind}", "version": str(VERSION), **metadata}))


def read_tensors(path: Path, kind: str) -> tuple[dict[str, Tensor], dict[str, str]]:
    try:
        with safe_open(os.fspath(path), "pt") as file:
            metadata, names = file.metadata() or {}, file.keys()
            if metadata.get("format") != f"vsdavsr-{kind}":
                raise InputError(f"{path} is not a vsdavsr {kind} file")
            if metadata.get("version") != str(VERSION):
                raise InputError(f"{path} has format version {metadata.get('version')}, not {VERSION}: upgrade vsdavsr")
            return {name: file.get_tensor(name).clone() for name in names}, metadata
    except (OSError, SafetensorError) as error:
        raise InputError(f"{path} cannot be read as safetensors ({error})") from error


def save_weights(network: DAVSR | Estimator, path: Path, **notes: str) -> None:
    tensors = {name: tensor.half() for name, tensor in network.state_dict().items()}
    if isinstance(network, Estimator):
        write_tensors(path, "estimator", tensors, **notes)
    else:
        write_tensors(path, "weights", tensors, architecture=network.size.model_dump_json(), **notes)


def _filled[T: nn.Module](network: T, tensors: dict[str, Tensor], path: Path) -> T:
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise InputError(f"{path} holds weights that are not finite")
    try:
        network.load_state_dict({name: tensor.float() for name, tensor in tensors.items()})
    except RuntimeError as error:
        raise InputError(f"{path} holds tensors that do not fit its architecture") from error
    return network.to(memory_format=torch.channels_last)


def load_model(name: str) -> DAVSR:
    """`default`, `fast` or a path."""
    path = locate_weights(name)
    tensors, metadata = read_tensors(path, "weights")
    try:
        size = Architecture.model_validate_json(metadata.get("architecture", ""))
    except ValidationError as error:
        raise InputError(f"{path} describes no architecture that this release knows") from error
    with torch.random.fork_rng([]):  # loading must not move the caller's random numbers
        return _filled(DAVSR(size), tensors, path)


def load_estimator(path: Path) -> Estimator:
    with torch.random.fork_rng([]):
        return _filled(Estimator(), read_tensors(path, "estimator")[0], path)
