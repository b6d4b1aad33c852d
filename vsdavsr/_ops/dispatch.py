"""Chooses between a native kernel and its reference."""

import warnings
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import torch
from torch import Tensor

from .library import kernels


def _tensors(values: Any) -> Iterator[Tensor]:
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def _disagreement(native: Callable[[], Tensor], expected: Tensor) -> str:
    try:
        error = float((native().float() - expected.float()).abs().max())
    except RuntimeError as failure:
        if isinstance(failure, torch.OutOfMemoryError):
            raise
        return str(failure)
    # The reference rounds sample positions to a part in 2^24 of the frame's width.
    tolerance = 2e-3 if expected.dtype == torch.float32 else 2e-2
    return "" if error <= tolerance * float(expected.abs().max()) + 1e-5 else f"it is off by {error:.3g}"


def proven[**P](native: Callable[P, Tensor], reference: Callable[P, Tensor]) -> Callable[P, Tensor]:
    """`native`, for each device and dtype on which it has once matched `reference` on real input."""
    verdicts: dict[tuple[Any, ...], bool] = {}

    def call(*args: P.args, **kwargs: P.kwargs) -> Tensor:
        values = (*args, *kwargs.values())
        tensors = list(_tensors(values))
        key = (tensors[0].device, *(t.dtype for t in tensors), *(v for v in values if isinstance(v, int | torch.dtype)))
        if key not in verdicts:
            expected = reference(*args, **kwargs)
            if not expected.any():  # a black frame proves nothing
                return expected
            problem = _disagreement(lambda: native(*args, **kwargs), expected)
            verdicts[key] = not problem
            if problem:
                warnings.warn(f"vsdavsr uses plain torch for {reference.__name__} on {key[0]}: {problem}", stacklevel=1)
        return (native if verdicts[key] else reference)(*args, **kwargs)

    return call


def dispatched[**P](native: Callable[P, Tensor], reference: Callable[P, Tensor]) -> Callable[P, Tensor]:
    on_gpu = proven(native, reference)

    @wraps(reference)
    def call(*args: P.args, **kwargs: P.kwargs) -> Tensor:
        first, built = next(_tensors(args)), kernels()
        # Only the CPU has backward kernels, and those are for fp32 and bf16.
        if built.level is not None and first.dtype != torch.float64:
            if first.is_cpu and not (first.dtype == torch.float16 and torch.is_grad_enabled()):
                return native(*args, **kwargs)
            if first.is_cuda and built.cuda and not torch.is_grad_enabled():
                return on_gpu(*args, **kwargs)
        return reference(*args, **kwargs)

    return call
