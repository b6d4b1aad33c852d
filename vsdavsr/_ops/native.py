"""The native kernels behind the signatures of reference.py, with their backward passes."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function

from .band import Band
from .library import kernels
from .pool import blank
from .reference import MATCH_SHIFTS

_ops = torch.ops.vsdavsr


def target(x: Tensor) -> int | None:
    """The last argument of every kernel: the stream on CUDA, and the instruction set on the CPU."""
    return torch.cuda.current_stream(x.device).cuda_stream if x.is_cuda else kernels().level


def _as_channels_last(x: Tensor) -> Tensor:
    return x.contiguous(memory_format=torch.channels_last)


def _planes(x: Tensor | None) -> Tensor | None:
    return x if x is None or x.stride(3) == 1 else x.contiguous()


def _new(like: Tensor, channels: int, height: int, width: int, dtype: torch.dtype | None = None) -> Tensor:
    return blank(like, (like.shape[0], channels, height, width), dtype, interleaved=True)


def _zeros(like: Tensor | None) -> Tensor | None:
    return None if like is None else like.new_zeros(like.shape)


def _check_fit(picture: Tensor, bands: Sequence[Band]) -> None:
    if bands and picture.shape[2:] != tuple(band.columns for band in bands):
        raise ValueError(f"the bands do not fit a picture of shape {tuple(picture.shape)}")


class _Resample(Function):
    @staticmethod
    def forward(ctx: Any, source: Tensor, rows: Band, columns: Band, base: Tensor | None, gain: float) -> Tensor:
        _check_fit(source, (rows, columns))
        ctx.rest = rows, columns, gain, base is not None
        out = _new(source, source.shape[1], rows.rows, columns.rows)
        base = None if base is None else _as_channels_last(base)
        bands = rows.start, rows.weight, columns.start, columns.weight
        _ops.resample(_as_channels_last(source), *bands, base, gain, out, target(out))
        return out

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        rows, columns, gain, has_base = ctx.rest
        source = resample(gradients[0], rows.transposed, columns.transposed, gain=gain)
        return source, None, None, gradients[0] if has_base else None, None


def resample(source: Tensor, rows: Band, columns: Band, base: Tensor | None = None, gain: float = 1.0) -> Tensor:
    return _Resample.apply(source, rows, columns, base, gain)


class _Blend(Function):
    @staticmethod
    def forward(
        ctx: Any,
        flows: Tensor | None,
        weights: Tensor,
        offset: Tensor | None,
        scale: int,
        stride: int,
        cell: int,
        *sources: Tensor,
    ) -> Tensor:
        ctx.save_for_backward(flows, weights, offset, *sources)
        ctx.rest = scale, stride, cell
        out = _new(sources[0], 4, weights.shape[2] * scale, weights.shape[3] * scale)
        _ops.blend(list(sources), flows, weights, offset, scale, stride, cell, out, target(out))
        return out

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        flows, weights, offset, *sources = ctx.saved_tensors
        d_sources = [_new(source, *source.shape[1:]).zero_() for source in sources]
        d_maps = _zeros(flows), _zeros(weights), _zeros(offset)
        gradient = _as_channels_last(gradients[0])
        _ops.blend_backward(gradient, sources, flows, weights, *ctx.rest, d_sources, *d_maps, target(gradient))
        return *d_maps, None, None, None, *d_sources


def blend(
    sources: Sequence[Tensor],
    flows: Tensor | None,
    weights: Tensor,
    offset: Tensor | None = None,
    scale: int = 1,
    stride: int = 1,
    cell: int = 1,
) -> Tensor:
    return _Blend.apply(
        _planes(flows), _planes(weights), _planes(offset), scale, stride, cell, *map(_as_channels_last, sources)
    )


class _Deform(Function):
    @staticmethod
    def forward(ctx: Any, source: Tensor, flows: Tensor, masks: Tensor | None) -> Tensor:
        ctx.save_for_backward(source, flows, masks)
        out = _new(source, *source.shape[1:]) if source.stride(1) == 1 else blank(source, source.shape)
        _ops.deform(source, flows, masks, out, target(out))
        return out

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        source, flows, masks = ctx.saved_tensors
        layout = torch.channels_last if source.stride(1) == 1 else torch.contiguous_format
        source, gradient = (source.contiguous(memory_format=layout), gradients[0].contiguous(memory_format=layout))
        d_source, d_flows = torch.zeros_like(source, dtype=torch.float32), _zeros(flows)
        d_masks = _zeros(flows.narrow(1, 0, flows.shape[1] // 2))
        _ops.deform_backward(gradient, source, flows, masks, d_source, d_flows, d_masks, target(gradient))
        return d_source.to(source.dtype), d_flows, None if masks is None else d_masks


def deform(source: Tensor, flows: Tensor, masks: Tensor | None = None) -> Tensor:
    return _Deform.apply(source, _planes(flows), _planes(masks))


def _pack(picture: Tensor, gain: Tensor, centre: Tensor | None, scale: int, dtype: torch.dtype) -> Tensor:
    out = _new(gain, 3 * scale * scale, gain.shape[2], gain.shape[3], dtype)
    _ops.pack(_as_channels_last(picture), gain, centre, scale, out, target(out))
    return out


def _unpack(cells: Tensor, gain: Tensor, base: Tensor | None, scale: int) -> Tensor:
    out = _new(gain, 4, gain.shape[2] * scale, gain.shape[3] * scale, None if base is None else base.dtype)
    _ops.unpack(_as_channels_last(cells), gain, base, scale, out, target(out))
    return out


# Gains and centres come from the source alone, so neither of these gives them a gradient.
class _Pack(Function):
    @staticmethod
    def forward(
        ctx: Any, picture: Tensor, gain: Tensor, centre: Tensor | None, scale: int, dtype: torch.dtype
    ) -> Tensor:
        ctx.rest = gain, scale
        return _pack(picture, gain, centre, scale, dtype)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gain, scale = ctx.rest
        return _unpack(gradients[0], gain, None, scale), None, None, None, None


class _Unpack(Function):
    @staticmethod
    def forward(ctx: Any, cells: Tensor, gain: Tensor, base: Tensor, scale: int) -> Tensor:
        ctx.rest = gain, None, scale, cells.dtype
        return _unpack(cells, gain, _as_channels_last(base), scale)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return _pack(gradients[0], *ctx.rest), None, gradients[0], None


def pack(picture: Tensor, gain: Tensor, centre: Tensor | None, scale: int, dtype: torch.dtype) -> Tensor:
    return _Pack.apply(picture, _planes(gain), _planes(centre), scale, dtype)


def unpack(cells: Tensor, gain: Tensor, base: Tensor, scale: int) -> Tensor:
    return _Unpack.apply(cells, _planes(gain), base, scale)


def project(
    picture: Tensor, terms: Sequence[float], low: float, high: float, dtype: torch.dtype, bands: Sequence[Band] = ()
) -> Tensor:
    _check_fit(picture, bands)
    out = picture.new_empty((picture.shape[0], 1, *([band.rows for band in bands] or picture.shape[2:])), dtype=dtype)
    _ops.project(picture, list(terms), low, high, [x for b in bands for x in (b.start, b.weight)], out, target(out))
    return out


def match(here: Tensor, there: Tensor, weight: Tensor, places: Tensor) -> Tensor:
    out = blank(here, (len(here), 1, places.shape[2] * MATCH_SHIFTS, MATCH_SHIFTS))
    _ops.match(here, there, weight, places, out, target(out))
    return out


def program(code: Tensor, inputs: list[Tensor], outputs: list[tuple[int, torch.dtype | None]]) -> list[Tensor]:
    """Each output is its channels and, if it is channels-last, its dtype."""
    like = max(inputs, key=lambda x: (x.shape[2], x.shape[3], x.shape[0]))
    n, _, height, width = like.shape
    results = [blank(like, (n, c, height, width), dtype or torch.float32, bool(dtype)) for c, dtype in outputs]
    _ops.program(code, inputs, results, target(like))
    return results
