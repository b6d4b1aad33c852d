"""Chooses between a native kernel and its reference."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any

import torch
from torch import Tensor

from . import driver
from .library import kernels


def _tensors(values: Any) -> Iterator[Tensor]:
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def disagreement(native: Callable[[], Any], expected: Any) -> str:
    try:
        actual = native()
    except torch.OutOfMemoryError:
        raise
    except (RuntimeError, TypeError) as failure:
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
    if problem := disagreement(native, expected):
        warnings.warn(f"vsdavsr uses plain torch for {name} on {device}: {problem}", stacklevel=1)
    return not problem


def runs_on_gpu(x: Tensor) -> bool:
    return x.is_cuda and kernels().cuda and not torch.version.hip and not driver.problem(x.device.index)


def _is_flat(result: Any) -> bool:
    return all(part.float().min() == part.float().max() for part in _tensors([result]))


def _has_pixels(x: Tensor) -> bool:
    """Unlike a value for a whole frame, such as a time."""
    return x.dim() == 4 and x.shape[2:] != (1, 1)


def _with_noise(value: Any, generator: torch.Generator) -> Any:
    if isinstance(value, list):
        return [_with_noise(item, generator) for item in value]
    if not isinstance(value, Tensor) or not _has_pixels(value):
        return value
    return value.clone().add_(torch.rand(value.shape, generator=generator, device="cpu").to(value.device))


def proven[**P, R](native: Callable[P, R], reference: Callable[P, R]) -> Callable[P, R]:
    """`native`, for each device and dtype on which it has once matched `reference`.

    A flat result proves nothing: that of a black frame, or the flow of a still. Then the check is on the same input
    with noise, so that the host does not wait for the device again on every frame of a lead-in.
    """
    verdicts: dict[tuple[Any, ...], bool] = {}
    undecided = Counter[tuple[Any, ...]]()

    def verdict(device: torch.device, *args: Any, **kwargs: Any) -> bool | None:
        if _is_flat(expected := reference(*args, **kwargs)) and any(map(_has_pixels, _tensors(args))):
            generator = torch.Generator().manual_seed(0)
            args = tuple(_with_noise(value, generator) for value in args)
            expected = reference(*args, **kwargs)
        parts = [part.float() for part in _tensors([expected])]
        if not any(part.any() for part in parts) or not all(part.isfinite().all() for part in parts):
            return None
        return agrees(lambda: native(*args, **kwargs), expected, reference.__name__, device)

    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        values = (*args, *kwargs.values())
        tensors = list(_tensors(values))
        key = (tensors[0].device, *(t.dtype for t in tensors), *(v for v in values if isinstance(v, int | torch.dtype)))
        if key not in verdicts:
            undecided[key] += 1
            # A mask may leave nothing even of noise, and NaN may come in. Then the check comes again, ever more seldom.
            if undecided[key].bit_count() == 1 and (found := verdict(tensors[0].device, *args, **kwargs)) is not None:
                verdicts[key] = found
        return (native if verdicts.get(key) else reference)(*args, **kwargs)

    return call


def dispatched[**P, R](
    native: Callable[P, R],
    reference: Callable[P, R],
    differentiable: bool = True,
    checked: Callable[P, R] | None = None,
    plain: Callable[P, R] | None = None,
) -> Callable[P, R]:
    """`checked` is for a kernel that brings its own first-use check and fallback for GPUs.

    `plain` is a quicker form in plain torch, without gradients, for a GPU that has no kernels.
    """
    on_gpu, without_kernels = checked or proven(native, reference), proven(plain, reference) if plain else reference

    @wraps(reference)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        first, built, learning = next(_tensors(args)), kernels(), torch.is_grad_enabled()
        if first.dtype == torch.float64:
            return reference(*args, **kwargs)
        if not first.is_cpu and not learning:
            return (on_gpu if runs_on_gpu(first) else without_kernels)(*args, **kwargs)
        # Only the CPU has backward kernels, and those are for fp32 and bf16.
        if (
            first.is_cpu
            and built.level is not None
            and (not learning or (differentiable and first.dtype != torch.float16))
        ):
            return native(*args, **kwargs)
        return reference(*args, **kwargs)

    return call
