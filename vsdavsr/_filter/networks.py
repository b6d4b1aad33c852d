"""The networks that a call names, on a device. They are cached, so that reloading a script is quick."""

from functools import lru_cache
from pathlib import Path

import torch

from .._errors import InputError
from .._files import locate_weights
from .._model.weights import Model, load_model
from .._options import Options, refusal
from .._prior.catalogue import locate_prior
from .._prior.network import ImageNetwork


@lru_cache(maxsize=4)
@torch.inference_mode(False)  # whatever the caller's mode: weights made in it have no version to cache by
def _model(path: Path, version: tuple[int, int], device: torch.device, precision: str) -> tuple[Model, torch.dtype]:
    """`version` notices a file that has changed."""
    model = load_model(str(path))
    return model, model.place(device, precision)


@lru_cache(maxsize=2)
@torch.inference_mode(False)
def _prior(path: Path, version: tuple[int, int], device: torch.device, precision: str) -> ImageNetwork:
    return ImageNetwork(path, device, precision)


def _with_version(path: Path) -> tuple[Path, tuple[int, int]]:
    return path.resolve(), (path.stat().st_mtime_ns, path.stat().st_size)


def place_networks(options: Options, device: torch.device) -> tuple[Model, torch.dtype, ImageNetwork | None]:
    """The model, its precision, and any prior."""
    path = locate_weights(options.model)
    try:
        model, dtype = _model(*_with_version(path), device, options.precision)
    except InputError as error:
        raise InputError(f"{refusal('model', options.model)}: {error}") from error
    prior = _prior(*_with_version(locate_prior(options.prior)), device, options.precision) if options.prior else None
    return model, dtype, prior
