"""Convolution with its bias, residual and activation: on our own kernels where they apply, and else on torch's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function
from torch.nn import functional as F

from .library import kernels
from .pool import blank

_ops = torch.ops.vsdavsr
_VECTOR = 8  # the kernels pad their columns to a multiple of this
_MOST_PARTS = 8


@dataclass(frozen=True)
class Form:
    """What a convolution does beside its weights, which are [outputs, inputs, size, size].

    An odd size is centred, and borders are zero. A stride of 2 gives half the size, rounded up.
    """

    size: int
    stride: int = 1
    spread: bool = False  # the outputs are those of 2x2 pixels, in reading order: the size doubles
    slope: float = 1.0  # of the activation below zero; 1 is none

    @property
    def winograd(self) -> bool:
        return self.size == 3 and self.stride == 1


@dataclass(frozen=True)
class Packed:
    """Weights as the kernels take them."""

    weight: Tensor  # [36 points or size², inputs, columns]
    bias: Tensor  # [columns]
    outputs: int  # channels of an output pixel


def result_size(parts: Sequence[Tensor], form: Form, base: Tensor | None) -> tuple[int, int]:
    height, width = parts[0].shape[2:] if base is None else base.shape[2:]
    if base is not None:
        return height, width
    return (2 * height, 2 * width) if form.spread else (-(-height // form.stride), -(-width // form.stride))


def reference(parts: Sequence[Tensor], weight: Tensor, bias: Tensor, form: Form, base: Tensor | None = None) -> Tensor:
    """leaky(the convolution of the parts' channels, side by side + bias + base). `base` may be a pixel short."""
    x = parts[0] if len(parts) == 1 else torch.cat(list(parts), 1)
    if form.size == 2 and (x.shape[2] % 2 or x.shape[3] % 2):
        x = F.pad(x, (0, x.shape[3] % 2, 0, x.shape[2] % 2))
    x = F.conv2d(x, weight.to(x.dtype), bias.to(x.dtype), form.stride, (form.size - 1) // 2)
    if form.spread:
        (n, _, height, width), size = x.shape, result_size(parts, form, base)
        cells = x.permute(0, 2, 3, 1).reshape(n, height, width, 2, -1).transpose(2, 3)
        x = cells.reshape(n, 2 * height, 2 * width, -1).permute(0, 3, 1, 2).narrow(2, 0, size[0]).narrow(3, 0, size[1])
    if base is not None:
        x = base + x
    return x if form.slope == 1 else F.leaky_relu(x, form.slope)


@cache
def _filter_transform() -> Tensor:
    """[36, 9]: G ⊗ G, which takes a 3x3 filter to the points of kernels/conv_winograd.h."""
    with torch.inference_mode(False):
        rows = [[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]
        along = torch.tensor(rows, dtype=torch.float64, device="cpu") / 24
        return torch.kron(along, along).float()


def pack(weight: Tensor, bias: Tensor, form: Form) -> Packed:
    outputs, inputs = weight.shape[:2]
    taps = weight.permute(2, 3, 1, 0).float()
    if padding := -outputs % _VECTOR:
        taps, bias = F.pad(taps, (0, padding)), F.pad(bias, (0, padding))
    taps = taps.reshape(form.size**2, -1)
    taps = _filter_transform() @ taps if form.winograd else taps.contiguous()
    return Packed(taps.view(len(taps), inputs, -1), bias.float(), outputs // (4 if form.spread else 1))


def built() -> bool:
    """Whether our kernels are there, with vectors to run on."""
    return bool(kernels().level) and hasattr(_ops, "conv")


def is_native(parts: Sequence[Tensor], form: Form) -> bool:
    """Whether `run` and `differentiable` can take these."""
    first = parts[0]
    if not (first.is_cpu and first.dtype == torch.float32 and built()):
        return False
    if form.winograd:
        return len(parts) == 1 and first.shape[1] % _VECTOR == 0
    return len(parts) <= _MOST_PARTS and not (form.size == 3 and torch.is_grad_enabled())


def _features(x: Tensor) -> Tensor:
    return x if x.stride(1) == 1 else x.contiguous(memory_format=torch.channels_last)


def run(
    parts: Sequence[Tensor],
    packed: Packed,
    form: Form,
    base: Tensor | None = None,
    out: Tensor | None = None,
    input_slope: float = 1.0,
) -> Tensor:
    """`reference`, without gradients. `out` may be `base` itself. A 3x3 form can activate its inputs first."""
    base = None if base is None else _features(base)
    out = _blank(parts[0], packed.outputs, result_size(parts, form, base)) if out is None else _features(out)
    geometry = form.size, form.stride, form.spread, form.slope, input_slope
    _ops.conv(list(map(_features, parts)), packed.weight, packed.bias, base, *geometry, out, kernels().level)
    return out


def _blank(like: Tensor, channels: int, size: Sequence[int]) -> Tensor:
    return blank(like, (like.shape[0], channels, *size), interleaved=True)


def _input_gradient(gradient: Tensor, weight: Tensor, form: Form, size: Sequence[int]) -> Tensor:
    """The adjoint of a convolution is one too; halving and spreading are each other's."""
    outputs, inputs = weight.shape[:2]
    if form.spread:
        weight, form = weight.reshape(2, 2, outputs // 4, inputs).permute(3, 2, 0, 1), Form(2, 2)
    elif form.size == 2:
        weight, form = weight.permute(2, 3, 1, 0).reshape(-1, outputs, 1, 1), Form(1, spread=True)
    else:
        weight, form = weight.transpose(0, 1).flip(2, 3), replace(form, slope=1.0)
    if form.winograd and outputs % _VECTOR:
        gradient, weight = (F.pad(x, (0, 0, 0, 0, 0, -outputs % _VECTOR)) for x in (gradient, weight))
    return run([gradient], pack(weight, weight.new_zeros(len(weight)), form), form, out=_blank(gradient, inputs, size))


def _weight_gradients(gradient: Tensor, parts: Sequence[Tensor], weight: Tensor, form: Form) -> tuple[Tensor, Tensor]:
    outputs, inputs = weight.shape[:2]
    rows = inputs * (36 if form.winograd else form.size**2)
    sums = weight.new_zeros(torch.get_num_threads(), rows + -rows % 4 + 1, outputs + -outputs % _VECTOR)
    _ops.conv_backward(
        gradient, list(map(_features, parts)), form.size, form.stride, form.spread, sums, kernels().level
    )
    total = sums[0] if len(sums) == 1 else sums.sum(0)
    taps = _filter_transform().T @ total[:rows].view(36, -1) if form.winograd else total[:rows]
    return taps.view(form.size, form.size, inputs, -1).permute(3, 2, 0, 1)[:outputs], total[-1, :outputs]


class _Convolution(Function):
    @staticmethod
    def forward(ctx: Any, weight: Tensor, bias: Tensor, form: Form, base: Tensor | None, *parts: Tensor) -> Tensor:
        out = run(parts, pack(weight, bias, form), form, base)
        ctx.form = form
        ctx.save_for_backward(weight, None if form.slope == 1 else out, *parts)
        return out

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (weight, out, *parts), form, gradient = ctx.saved_tensors, ctx.form, _features(gradients[0])
        if out is not None:
            gradient = torch.ops.aten.leaky_relu_backward(gradient, out, form.slope, True)
        of_weights = _weight_gradients(gradient, parts, weight, form) if ctx.needs_input_grad[0] else (None, None)
        # Each part has a product of its own, so that those of the source cost nothing.
        of_parts = [
            _input_gradient(gradient, columns, form, part.shape[2:]) if needed else None
            for part, columns, needed in zip(
                parts, weight.split([part.shape[1] for part in parts], 1), ctx.needs_input_grad[4:], strict=True
            )
        ]
        return *of_weights, None, gradient if ctx.needs_input_grad[3] else None, *of_parts


def differentiable(parts: Sequence[Tensor], weight: Tensor, bias: Tensor, form: Form, base: Tensor | None) -> Tensor:
    """`reference`, with gradients from the kernels too."""
    return _Convolution.apply(weight, bias, form, base, *parts)
