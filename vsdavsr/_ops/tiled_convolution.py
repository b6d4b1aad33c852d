"""The CUDA kernel of convolution (kernels/block_conv.h), which takes one launch where torch takes up to five."""

import os
from collections.abc import Sequence
from functools import cache

import torch
from torch import Tensor
from torch.nn import functional as F

from . import native
from .convolution import Form, Packed, reference, result_size
from .dispatch import agrees, runs_on_gpu
from .library import kernels
from .pool import blank

_ops = torch.ops.vsdavsr
_PACKET_BYTES, _COLUMNS, _SIDE = 16, 32, 16  # as in the kernel
_MOST_PARTS = 8
SWITCH = "VSDAVSR_CUDNN"
FORMS = (Form(3, slope=0.1), Form(3, 2), Form(2, 2), Form(1), Form(1, spread=True))


def pack(weight: Tensor, bias: Tensor, form: Form, channels: Sequence[int], dtype: torch.dtype) -> Packed:
    """For parts that have so many channels each."""
    packet, outputs = _PACKET_BYTES // dtype.itemsize, len(weight)
    parts = weight.to(dtype).flatten(2).split(list(channels), 1)
    taps = torch.cat([F.pad(part, (0, 0, 0, -part.shape[1] % packet)) for part in parts], 1)
    taps = F.pad(taps, (0, 0, 0, -taps.shape[1] % (2 * packet), 0, -outputs % _COLUMNS))
    panel = _SIDE if dtype.itemsize == 2 else _COLUMNS
    taps = taps.reshape(len(taps) // _COLUMNS, _COLUMNS // panel, panel, -1, 2 * packet, form.size**2)
    return Packed(
        taps.permute(0, 3, 5, 1, 4, 2).flatten(),
        F.pad(bias.float(), (0, -outputs % _COLUMNS)),
        outputs // (4 if form.spread else 1),
    )


def run(
    parts: Sequence[Tensor], packed: Packed, form: Form, base: Tensor | None = None, out: Tensor | None = None
) -> Tensor:
    """As `convolution.run`."""
    if out is None:
        out = blank(parts[0], (len(parts[0]), packed.outputs, *result_size(parts, form, base)), interleaved=True)
    geometry = form.size, form.stride, form.spread, form.slope
    _ops.conv_tiles(list(parts), packed.weight, packed.bias, base, *geometry, out, native.target(out))
    return out


@cache
def is_trusted(device: torch.device, dtype: torch.dtype) -> bool:
    """Whether every form gives on this device what torch gives on the CPU, in fp32."""
    generator, channels = torch.Generator().manual_seed(0), (16, 5)

    def noise(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, device="cpu").to(dtype).float()

    def matches(form: Form) -> bool:
        parts = [noise(2, 9, 19, count).permute(0, 3, 1, 2) for count in channels]
        weight, bias = noise(40, sum(channels), form.size, form.size) / 8, noise(40)
        base = noise(*reference(parts, weight, bias, form).shape)
        packed = pack(weight.to(device), bias.to(device), form, channels, dtype)
        return agrees(
            lambda: run([part.to(device, dtype) for part in parts], packed, form, base.to(device, dtype)).cpu(),
            reference(parts, weight, bias, form, base).to(dtype),
            "convolution",
            device,
        )

    return all(map(matches, FORMS))


def suits(parts: Sequence[Tensor]) -> bool:
    first = parts[0]
    if torch.is_grad_enabled() or len(parts) > _MOST_PARTS or first.dtype == torch.float64:
        return False
    if first.is_cpu:
        return kernels().name == "portable"
    return runs_on_gpu(first) and os.environ.get(SWITCH) != "1" and is_trusted(first.device, first.dtype)
