"""Runs the arithmetic between convolutions as one pass over memory.

Flows, masks and gates take hundreds of small operations a frame. In torch each is a trip to main
memory. A function marked `@fused` is ordinary torch code, and its own reference; without
gradients it is traced once, and then runs as a program in the kernel.

The rules of a fused function. Breaking one raises a TypeError or an AttributeError when it is traced.

- Arguments go by position. Each is a tensor [n, c, h, w] or [n, c, 1, 1], all of one size, or a hashable constant.
  A new program is made for each set of constants and channel counts. There may be 20 tensors, results included.
- Python may branch and loop on constants and channel counts, and never on a tensor's values or its other sizes.
- It may use + - * /, `abs`, `sqrt`, `exp`, `minimum`, `maximum`, `clamp` and `detach`; `narrow`, `split` and
  `torch.cat` along channels; and the functions of this module. One channel broadcasts against many.
- `sample`, `shifted` and `smooth` look at other pixels, so they take only channels of an argument. To look around in
  something computed, return it, and pass it to a second function.
- Features and pictures come in through `to_planes`, and go out through `to_features`. Any other result is a map.
- It returns a tensor or a NamedTuple of them, and has no more than 96 values alive at once.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, wraps
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from . import native, reference
from .dispatch import dispatched
from .trace import Trace, Value, compile_traces

_deform = dispatched(native.deform, reference.deform)


def fused[**P, R: Tensor | tuple[Tensor, ...]](function: Callable[P, R]) -> Callable[P, R]:
    """For a function of tensors [n, c, h, w] or [n, c, 1, 1], and of constants, all given by position."""

    @lru_cache(maxsize=32)
    def compile_for(device: torch.device, *described: Any) -> tuple[Tensor, list[Trace], Any]:
        arguments, tensors = [], 0
        for channels, constant in described:
            arguments.append(
                Trace([Value("load", source=(tensors, c)) for c in range(channels)]) if channels else constant
            )
            tensors += bool(channels)
        result: Any = function(*arguments)  # type: ignore[call-arg, arg-type]
        outputs = list(result) if isinstance(result, tuple) else [result]
        return (
            torch.tensor(compile_traces(outputs, tensors), dtype=torch.int32, device=device),
            outputs,
            type(result) if isinstance(result, tuple) else None,
        )

    def run(*arguments: Any) -> Any:
        tensors = [argument for argument in arguments if isinstance(argument, Tensor)]
        described = (
            (argument.shape[1], None) if isinstance(argument, Tensor) else (0, argument) for argument in arguments
        )
        code, outputs, record = compile_for(tensors[0].device, *described)
        results = native.program(code, tensors, [(len(output.values), output.interleaved) for output in outputs])
        return record(*results) if record else results[0]

    return wraps(function)(dispatched(run, function, differentiable=False))


def to_features(maps: list[Tensor], dtype: torch.dtype) -> Tensor:
    """Maps side by side, channels-last: what a convolution takes, or with four channels a picture."""
    if isinstance(maps[0], Trace):
        return Trace(torch.cat(maps, 1).values, dtype)
    size = max(plane.shape[2:] for plane in maps)
    joined = torch.cat([plane.expand(-1, -1, *size) for plane in maps], 1)
    return joined.to(dtype).contiguous(memory_format=torch.channels_last)


def to_planes(features: Tensor) -> Tensor:
    if isinstance(features, Trace):
        return features
    return features.to(torch.float32, memory_format=torch.contiguous_format).contiguous()


def sample(plane: Tensor, flow: Tensor) -> Tensor:
    """plane(pixel + flow), bilinearly."""
    return plane.sample(flow) if isinstance(plane, Trace) else _deform(plane, flow)


def squash(plane: Tensor) -> Tensor:
    """x / (1 + |x|): it keeps the sign and small values, and stays within ±1."""
    return plane.squash() if isinstance(plane, Trace) else F.softsign(plane)


def shifted(plane: Tensor, x: int, y: int) -> Tensor:
    """plane(pixel + (x, y)), with the border repeated."""
    if isinstance(plane, Trace):
        return plane.shifted(x, y)
    padded = F.pad(plane, (max(-x, 0), max(x, 0), max(-y, 0), max(y, 0)), "replicate")
    return padded.narrow(2, max(y, 0), plane.shape[2]).narrow(3, max(x, 0), plane.shape[3])


def shifted_each(plane: Tensor, offsets: Sequence[tuple[int, int]]) -> list[Tensor]:
    """`shifted` by each (x, y). In plain torch they share one padded copy."""
    if isinstance(plane, Trace):
        return [plane.shifted(x, y) for x, y in offsets]
    (height, width), reach = plane.shape[2:], max(abs(step) for offset in offsets for step in offset)
    padded = F.pad(plane, (reach,) * 4, "replicate")
    return [padded.narrow(2, reach + y, height).narrow(3, reach + x, width) for x, y in offsets]


def smooth(plane: Tensor, step: int = 1) -> Tensor:
    """The mean of 3x3 pixels that lie `step` apart, with the border repeated."""
    if isinstance(plane, Trace):
        columns = [plane.shifted(x, -step) + plane.shifted(x, 0) + plane.shifted(x, step) for x in (-step, 0, step)]
    else:
        height, width = plane.shape[2:]
        padded = F.pad(plane, (step,) * 4, "replicate")
        if not plane.is_cpu and not torch.is_grad_enabled():  # one launch in place of five
            *outer, down, across = padded.stride()
            strides = *outer, down, across, step * down, step * across
            return padded.as_strided((*plane.shape, 3, 3), strides).mean((4, 5))
        rows = padded.narrow(2, 0, height) + padded.narrow(2, step, height) + padded.narrow(2, 2 * step, height)
        columns = [rows.narrow(3, x, width) for x in (0, step, 2 * step)]
    return (columns[0] + columns[1] + columns[2]) * (1 / 9)
