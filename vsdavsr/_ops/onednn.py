"""oneDNN's fused convolution, for bf16 on the CPU and for builds without our own kernels.

torch keeps these operations private, so they are used only after a trial has shown that they still work.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor

from .convolution import Form, reference


def pack(parts: Sequence[Tensor], weight: Tensor, bias: Tensor, form: Form) -> tuple[Any, ...]:
    """oneDNN's arguments, with the weights in its own layout, which it would otherwise make on each call."""
    first, geometry = parts[0], ([form.size // 2] * 2, [form.stride] * 2, [1, 1], 1)
    shape = first.shape[0], weight.shape[1], *first.shape[2:]
    packed = torch.ops.mkldnn._reorder_convolution_weight(weight.to(first.dtype), *geometry, shape)
    return packed, bias.to(first.dtype), *geometry


def run(parts: Sequence[Tensor], packed: tuple[Any, ...], form: Form, base: Tensor | None) -> Tensor:
    x, operation = parts[0] if len(parts) == 1 else torch.cat(list(parts), 1), torch.ops.mkldnn._convolution_pointwise
    if base is not None:
        return operation.binary(x, base, *packed, "add", None, None, [], None)
    return operation(x, *packed, *(("none", []) if form.slope == 1 else ("leaky_relu", [form.slope])), "")


@cache
def _works(dtype: torch.dtype) -> bool:
    x = torch.arange(128, device="cpu").cos().view(1, 4, 4, 8).permute(0, 3, 1, 2).to(dtype)
    weight, bias = torch.arange(576, device="cpu").sin().view(8, 8, 3, 3) / 8, torch.ones(8, device="cpu")
    try:
        pairs = [
            (run([x], pack([x], weight, bias, form), form, base), reference([x], weight, bias, form, base))
            for form, base in ((Form(3), x), (Form(3, slope=0.5), None))
        ]
    except (AttributeError, RuntimeError, TypeError):
        return False
    return all(torch.allclose(ours, theirs, atol=0.05) for ours, theirs in pairs)


def suits(x: Tensor, form: Form, base: Tensor | None) -> bool:
    plain = form.size != 2 and not form.spread and (base is None or form.slope == 1)
    return plain and x.is_cpu and x.dtype in (torch.float32, torch.bfloat16) and _works(x.dtype)
