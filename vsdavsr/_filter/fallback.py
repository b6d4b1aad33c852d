"""What a filter goes on with when its GPU gives NaN, reports an error, or has no memory left."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import torch

from .._engine.setup import Setup
from .._engine.transfers import NotFiniteError
from .._hardware import is_device_failure, summary
from .networks import place_networks

_CPU = torch.device("cpu")
falls_back = ContextVar("falls_back", default=True)


@contextmanager
def without_fallback() -> Iterator[None]:
    """Filters that are made meanwhile fail with their device, so that a check of it cannot pass on the CPU."""
    token = falls_back.set(False)
    try:
        yield
    finally:
        falls_back.reset(token)


def can_fall_back(setup: Setup, error: Exception) -> bool:
    return setup.device.type != "cpu" and (isinstance(error, NotFiniteError) or is_device_failure(error))


def fall_back(setup: Setup, error: Exception) -> Setup:
    """NaN is tried again in fp32, and all else on the CPU. The strategy stays, and so do the frames that it needs."""
    options = setup.options
    if (
        isinstance(error, NotFiniteError)
        and options.precision != "fp32"
        and (setup.dtype != torch.float32 or setup.prior)
    ):
        options, device, remedy = options.model_copy(update={"precision": "fp32"}), setup.device, "fp32"
    else:
        precision = "fp32" if options.precision == "fp32" else "auto"
        options, device, remedy = options.model_copy(update={"precision": precision}), _CPU, "the CPU"
    warnings.warn(
        f"vsdavsr goes on with {remedy}, which is slower, since {setup.device} failed: {summary(error)}", stacklevel=1
    )
    model, dtype, prior = place_networks(options, device)
    strategy = replace(setup.strategy, flow_device=_CPU) if device == _CPU else setup.strategy
    return replace(setup, model=model, options=options, strategy=strategy, device=device, dtype=dtype, prior=prior)
