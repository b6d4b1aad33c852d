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


def _disagreement(native: Callable[[], Any], expected: Any) -> str:
    try:
        actual = native()
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as failure:
        return str(failure)
    for ours, theirs in zip(_tensors([actual]), _tensors([expected]), strict=True):
        error, size = float((ours.float() - theirs.float()).abs().max()), float(theirs.float().abs().max())
        # The reference rounds sample positions to a part in 2^24 of the frame's width.
        allowed = (2e-3 if theirs.dtype == torch.float32 else 2e-2) * size + (1e-3 if theirs.is_floating_point() else 1)
        if not error <= allowed:
            return f"it is off by {error:.3g}"
    return ""


def agrees(native: Callable[[], Any], expected: Any, name: str, device: torch.device) -> bool:
    """Whether a kernel gives what plain torch gave. It waits for the device, and warns if not."""
    if problem := _disagreement(native, expected):
        warnings.warn(f"vsdavsr uses plain torch for {name} on {device}: {problem}", stacklevel=1)
    return not problem


def runs_on_gpu(x: Tensor) -> bool:
    return x.is_cuda and kernels().cuda and not torch.version.hip


def proven[**P, R](native: Callable[P, R], reference: Callable[P, R]) -> Callable[P, R]:
    """`native`, for each device and dtype on which it has once matched `reference` on real input."""
    verdicts: dict[tuple[Any, ...], bool] = {}

    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        values = (*args, *kwargs.values())
        tensors = list(_tensors(values))
        key = (tensors[0].device, *(t.dtype for t in tensors), *(v for v in values if isinstance(v, int | torch.dtype)))
        if key not in verdicts:
            expected = reference(*args, **kwargs)
            if not any(part.float().any() for part in _tensors([expected])):  # a black frame proves nothing
                return expected
            verdicts[key] = agrees(lambda: native(*args, **kwargs), expected, reference.__name__, tensors[0].device)
        return (native if verdicts[key] else reference)(*args, **kwargs)

    return call


def dispatched[**P, R](
    native: Callable[P, R],
    reference: Callable[P, R],
    differentiable: bool = True,
    checked: Callable[P, R] | None = None,
) -> Callable[P, R]:
    """`checked` is for a kernel that brings its own first-use check and fallback for GPUs."""
    on_gpu = checked or proven(native, reference)

    @wraps(reference)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        first, built = next(_tensors(args)), kernels()
        if built.level is None or first.dtype == torch.float64:
            return reference(*args, **kwargs)
        # Only the CPU has backward kernels, and those are for fp32 and bf16.
        if first.is_cpu and (not torch.is_grad_enabled() or (differentiable and first.dtype != torch.float16)):
            return native(*args, **kwargs)
        if runs_on_gpu(first) and not torch.is_grad_enabled():
            return on_gpu(*args, **kwargs)
        return reference(*args, **kwargs)

    return call
