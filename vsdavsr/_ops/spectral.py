"""`reference.solve` on our own FFT kernels (kernels/fft_line.h), and around torch.fft for a GPU without them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function

from . import native
from .dispatch import agrees
from .pool import blank

_ops = torch.ops.vsdavsr
_SIZES_KEPT = 64  # more than the tiles of a frame, or the crops of a training run, come in


@lru_cache(maxsize=_SIZES_KEPT)
def _tables(size: int, device: torch.device) -> Tensor:
    tables = torch.empty(_ops.fft_table_bytes(size), dtype=torch.uint8, device="cpu")
    _ops.fft_tables(size, tables)
    return tables.to(device)


def _solve(residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> Tensor:
    n, _, height, width = residual.shape
    source = residual.float().contiguous(memory_format=torch.channels_last)
    out = blank(source, source.shape, interleaved=True)
    scratch = source.new_empty(_ops.fft_scratch_bytes(n, height, width), dtype=torch.uint8)
    tables = _tables(height, out.device), _tables(width, out.device)
    _ops.fft_solve(source, rows, columns, alpha.expand(n).contiguous(), *tables, scratch, out, native.target(out))
    return out.to(residual.dtype)


class _Solve(Function):
    @staticmethod
    def forward(ctx: Any, residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> Tensor:
        out = _solve(residual, rows, columns, alpha)
        ctx.save_for_backward(out, rows, columns, alpha)
        return out

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        out, rows, columns, alpha = ctx.saved_tensors
        solved = _solve(gradients[0], rows, columns, alpha)
        return solved, None, None, -(solved * out).sum((1, 2, 3)).sum_to_size(alpha.shape)


def solve(residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> Tensor:
    return (_Solve.apply if torch.is_grad_enabled() else _solve)(
        residual, rows.contiguous(), columns.contiguous(), alpha
    )


@dataclass(frozen=True)
class _Reordering:
    """What makes a DCT-II of an FFT along one axis (Makhoul, 1980). Each field has an entry for each index."""

    order: Tensor  # the even samples, then the odd ones backwards
    back: Tensor  # undoes `order`
    mirror: Tensor  # the opposite frequency
    turn: Tensor  # exp(-iπk / 2 size)
    back_turn: Tensor  # its conjugate
    mirror_turn: Tensor  # what the opposite coefficient adds on the way back


@lru_cache(maxsize=_SIZES_KEPT)
def _reordering(size: int, device: torch.device) -> _Reordering:
    index = torch.arange(size, device=device)
    order = torch.where(2 * index < size, 2 * index, 2 * (size - index) - 1)
    turn = torch.exp(index * (-0.5j * math.pi / size))
    back_turn = torch.exp(index * (0.5j * math.pi / size))
    return _Reordering(order, order.argsort(), -index % size, turn, back_turn, -1j * back_turn * (index > 0))


def solve_by_torch(residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> Tensor:
    """With torch.fft, which is cuFFT on CUDA, and no kernel of ours. A quarter of the reference's work."""
    n, _, height, width = residual.shape
    down, across = _reordering(height, residual.device), _reordering(width, residual.device)
    # The solve is linear, so four real channels go through the FFT as two complex ones.
    pixels = residual.float().permute(0, 2, 3, 1)[:, down.order.unsqueeze(1), across.order].contiguous()
    x = torch.fft.fftn(torch.view_as_complex(pixels.view(n, height, width, 2, 2)), dim=(1, 2))
    axes = (1, down, (-1, 1, 1)), (2, across, (-1, 1))
    for dim, axis, shape in axes:
        x = torch.addcmul(x * axis.turn.view(shape), x.index_select(dim, axis.mirror), axis.back_turn.view(shape))
    x = x * (0.25 / (torch.outer(rows, columns) + alpha.view(-1, 1, 1))).unsqueeze(3)
    for dim, axis, shape in axes:
        mirrored = x.index_select(dim, axis.mirror)
        x = torch.addcmul(x * axis.back_turn.view(shape), mirrored, axis.mirror_turn.view(shape))
    pixels = torch.view_as_real(torch.fft.ifftn(x, dim=(1, 2)))[:, down.back.unsqueeze(1), across.back]
    return pixels.flatten(3).contiguous().permute(0, 3, 1, 2).to(residual.dtype)


_verdicts: dict[tuple[object, ...], bool] = {}


def is_trusted(residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> bool:
    """Whether `solve` matches `solve_by_torch` on this device and at this size, which decides what code runs.

    The check is on noise, which has every frequency. So it is over at the first use, even if the clip starts black,
    and the host never waits for the device again.
    """
    key = (residual.device, residual.dtype, *residual.shape[2:])
    if key not in _verdicts:
        noise = torch.randn(residual.shape, generator=torch.Generator().manual_seed(0), device="cpu")
        probe = noise.to(residual.device, residual.dtype), rows, columns, alpha
        _verdicts[key] = agrees(lambda: solve(*probe), solve_by_torch(*probe), "solve", residual.device)
    return _verdicts[key]


def solve_checked(residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> Tensor:
    arguments = residual, rows, columns, alpha
    return solve(*arguments) if is_trusted(*arguments) else solve_by_torch(*arguments)
