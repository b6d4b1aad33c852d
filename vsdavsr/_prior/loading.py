"""Reads a model file that spandrel knows. Only tensors are read, so no code in the file can run."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file

from .._errors import InputError

_LARGEST_SCALE = 8
_SAFETENSORS_HEADER = 8  # bytes of length, and then JSON


def _read_tensors(path: Path) -> Any:
    with path.open("rb") as file:
        is_safetensors = file.read(_SAFETENSORS_HEADER + 1)[_SAFETENSORS_HEADER:] == b"{"
    if is_safetensors:
        return load_file(path)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if any(name.endswith("/constants.pkl") for name in archive.namelist()):
                raise ValueError("TorchScript is a program")
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # of the pickle's protocol
        return torch.load(file, map_location="cpu", weights_only=True)


def load_image_model(path: Path) -> Any:
    """spandrel's ImageModelDescriptor."""
    try:
        import spandrel
    except (ImportError, RuntimeError) as error:  # a torchvision of another build than torch raises the second
        raise InputError(
            f"prior needs vsdavsr's extra, vsdavsr[prior], with a torchvision of the same build as torch ({error})"
        ) from error
    try:
        tensors = _read_tensors(path)
    except Exception as error:  # each reader raises types of its own
        raise InputError(
            f"the prior {path} is no .pth or .safetensors file of weights alone: it is damaged, of another kind, "
            "or holds code, which is never run"
        ) from error
    try:
        with torch.random.fork_rng([]):  # loading must not move the caller's random numbers
            model = spandrel.ModelLoader().load_from_state_dict(spandrel.canonicalize_state_dict(tensors))
    except Exception as error:  # an architecture that half fits raises anything
        raise InputError(f"the prior {path} is no image model that spandrel knows") from error
    name = model.architecture.name
    if model.purpose not in ("SR", "Restoration"):
        kind = "restores only aligned faces" if model.purpose == "FaceSR" else "fills in masked areas"
        raise InputError(f"the prior {path} is {name}, which {kind}: give a model that enlarges or restores a picture")
    if model.input_channels != model.output_channels or model.input_channels not in (1, 3, 4):
        raise InputError(
            f"the prior {path} makes {model.output_channels} channels of {model.input_channels}: "
            "give a model from grey to grey, or from colour to colour"
        )
    if not 1 <= model.scale <= _LARGEST_SCALE:
        raise InputError(f"the prior {path} has a scale of {model.scale}, and must have 1 to {_LARGEST_SCALE}")
    model.eval().model.requires_grad_(False)
    return model
