"""What each kernel computes, in plain torch. This runs on any device, and has gradients."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from .band import Band

MATCH_BLOCK, MATCH_RADIUS = 16, 24  # as in kernels/args.h
MATCH_SHIFTS = 2 * MATCH_RADIUS + 1


def _exact(x: Tensor) -> Tensor:
    return x if x.dtype == torch.float64 else x.float()


def _picture(x: Tensor, like: Tensor) -> Tensor:
    return x.to(like.dtype).contiguous(memory_format=torch.channels_last)


def _along(x: Tensor, band: Band, dim: int) -> Tensor:
    """A product of small dense matrices, so that the number of operations does not grow with the taps."""
    (columns, weight), turned = band.blocks, x.movedim(1, 3).movedim(dim - 1, 1)
    reached = turned.index_select(1, columns).reshape(len(x), len(weight), weight.shape[2], -1)
    out = (weight.to(x.dtype) @ reached).view(len(x), -1, *turned.shape[2:]).narrow(1, 0, band.rows)
    return out.movedim(1, dim - 1).movedim(3, 1)


def resample(source: Tensor, rows: Band, columns: Band, base: Tensor | None = None, gain: float = 1.0) -> Tensor:
    """base + gain * (rows ⊗ columns) source."""
    out = _along(_along(_exact(source), columns, 3), rows, 2)
    return _picture((out if gain == 1 else gain * out) if base is None else base.add(out, alpha=gain), source)


@lru_cache(maxsize=128)
@torch.inference_mode(False)
def _grid(size: torch.Size, source: torch.Size, stride: int, device: torch.device, dtype: torch.dtype) -> list[Tensor]:
    """In grid_sample's units: (0, y) of each row, (x, 0) of each column, and the step from pixel to pixel."""
    y, x = ((2 * stride * np.arange(count) + 1) / side - 1 for count, side in zip(size, source, strict=True))
    terms = np.outer(y, [0, 1])[:, None], np.outer(x, [1, 0]), 2 * stride / np.array(source[::-1])
    return [torch.from_numpy(term).to(dtype).to(device) for term in terms]


def _sample(source: Tensor, flow: Tensor, mode: str, stride: int = 1) -> Tensor:
    source = _exact(source)
    rows, columns, step = _grid(flow.shape[2:], source.shape[2:], stride, flow.device, source.dtype)
    grid = torch.addcmul(columns, flow.permute(0, 2, 3, 1), step).add_(rows)
    return F.grid_sample(source, grid, mode, "border", align_corners=False)


def blend(
    sources: Sequence[Tensor],
    flows: Tensor | None,
    weights: Tensor,
    offset: Tensor | None = None,
    scale: int = 1,
    stride: int = 1,
    cell: int = 1,
) -> Tensor:
    """offset + Σ weights[j] * sources[j](stride * (pixel + scale * flows[j])), sampled bicubically.

    The maps are enlarged bilinearly by `scale`. Sources past the last flow stay where they are,
    and a single source serves every weight. With a `cell` of 2, which needs an even scale, 2x2 pixels share a flow.
    """

    def enlarge(plane: Tensor, cell: int = 1) -> Tensor:
        plane = F.interpolate(plane, scale_factor=scale // cell, mode="bilinear") if scale > cell else plane
        return F.interpolate(plane, scale_factor=cell) if cell > 1 else plane

    moves = [] if flows is None else (flows if scale == 1 else scale * flows).split(2, 1)
    out = None if offset is None else enlarge(offset)
    for j, weight in enumerate(weights.split(1, 1)):
        term = sources[j % len(sources)]
        if j < len(moves):
            term = _sample(term, enlarge(moves[j], cell), "bicubic", stride)
        out = term * enlarge(weight) if out is None else torch.addcmul(out, term, enlarge(weight))
    assert out is not None
    return _picture(out, sources[0])


def deform(source: Tensor, flows: Tensor, masks: Tensor | None = None) -> Tensor:
    """masks[g] * source(pixel + flows[g]), sampled bilinearly, for each group g of channels."""
    size = source.shape[2:]
    grouped = source.reshape(flows.shape[0] * flows.shape[1] // 2, -1, *size)
    out = _sample(grouped, flows.reshape(-1, 2, *size), "bilinear")
    if masks is not None:
        out = out * masks.reshape(-1, 1, *size)
    return out.reshape(source.shape).to(source.dtype)


def pack(picture: Tensor, gain: Tensor, centre: Tensor | None, scale: int, dtype: torch.dtype) -> Tensor:
    """gain * (RGB - centre) of each scale x scale cell, as 3 * scale² channels."""
    n, _, height, width = gain.shape
    cells = _exact(picture).narrow(1, 0, 3).reshape(n, 3, height, scale, width, scale)
    cells = cells.permute(0, 3, 5, 1, 2, 4).reshape(n, -1, height, width)
    if centre is not None:
        cells = cells - centre.narrow(1, 0, 3).repeat(1, scale * scale, 1, 1)
    return (cells * gain).to(dtype).contiguous(memory_format=torch.channels_last)


def unpack(cells: Tensor, gain: Tensor, base: Tensor, scale: int) -> Tensor:
    """base + gain * cells, put back in place: the adjoint of `pack`."""
    n, _, height, width = gain.shape
    detail = (cells * gain).reshape(n, scale, scale, 3, height, width).permute(0, 3, 4, 1, 5, 2)
    detail = detail.reshape(n, 3, height * scale, width * scale)
    return _picture(base + F.pad(detail, (0, 0, 0, 0, 0, 1)), base)


def solve(residual: Tensor, rows: Tensor, columns: Tensor, alpha: Tensor) -> Tensor:
    """Divides by rows[v] * columns[u] + alpha in the DCT-II basis: the FFT of the mirrored picture."""
    height, width = residual.shape[2:]
    mirrored = torch.cat([_exact(residual), _exact(residual).flip(2)], 2)
    mirrored = torch.cat([mirrored, mirrored.flip(3)], 3)
    # A mirrored signal has nothing at the Nyquist frequency, so any eigenvalue serves there.
    rows = torch.cat([rows, rows.new_ones(1), rows.narrow(0, 1, height - 1).flip(0)])
    columns = torch.cat([columns, columns.new_ones(1)])
    spectrum = torch.fft.rfft2(mirrored) / (torch.outer(rows, columns) + alpha.view(-1, 1, 1, 1))
    return _picture(torch.fft.irfft2(spectrum).narrow(2, 0, height).narrow(3, 0, width), residual)


def project(
    picture: Tensor, terms: Sequence[float], low: float, high: float, dtype: torch.dtype, bands: Sequence[Band] = ()
) -> Tensor:
    """One plane of samples: four weights times RGBA, resized by any `bands`, plus the fifth term; clamped, rounded."""
    first, *rest = _exact(picture).split(1, 1)
    plane = first * terms[0]
    for channel, weight in zip(rest, terms[1:4], strict=True):
        plane = plane.add(channel, alpha=weight) if weight else plane
    for dim, band in enumerate(bands, 2):
        plane = _along(plane, band, dim)
    plane = (plane + terms[4]).clamp(low, high).contiguous()
    return plane.to(dtype) if dtype.is_floating_point else (plane + 0.5).int().to(dtype)


def match(here: Tensor, there: Tensor, weight: Tensor, places: Tensor) -> Tensor:
    """Σ weight * (there(pixel + shift) - here)² over a block, for each whole shift, plus a little for its length.

    `places` [n, 1, blocks, 4] has x and y of each block's corner, and of the middle of its search. The result,
    [n, 1, blocks * MATCH_SHIFTS, MATCH_SHIFTS], has their costs one below the other.
    """
    (n, _, height, width), window = here.shape, MATCH_BLOCK + 2 * MATCH_RADIUS
    corner, centre = places.select(1, 0).long().split(2, 2)

    def patches(planes: Tensor, start: Tensor, first: int, side: int) -> Tensor:
        x, y = (start.unsqueeze(3) + torch.arange(first, first + side, device=start.device)).unbind(2)
        index = x.clamp(0, width - 1).unsqueeze(2).add(y.clamp(0, height - 1).unsqueeze(3), alpha=width)
        found = planes.flatten(2).gather(2, index.view(n, 1, -1).expand(-1, planes.shape[1], -1))
        return found.view(n, -1, *index.shape[1:])

    weighted = weight * here
    block = patches(torch.cat([weight, -2 * weighted, weighted * here], 1), corner, 0, MATCH_BLOCK)
    area = patches(torch.cat([there * there, there], 1), corner + centre, -MATCH_RADIUS, window)
    # Σ w (b - a)² is Σ w b² - 2 Σ w a b + Σ w a². The first two sums are correlations.
    products = torch.fft.rfft2(area) * torch.fft.rfft2(block.narrow(1, 0, 2), (window, window)).conj_physical()
    costs = torch.fft.irfft2(products.select(1, 0) + products.select(1, 1))
    weights, _, constant = block.sum((3, 4), keepdim=True).unbind(1)
    # Of equal matches, as along a straight edge, the nearest wins: rounding must not decide.
    distance = (torch.arange(MATCH_SHIFTS, device=here.device) - MATCH_RADIUS + 0.1).square()
    toll = torch.addcmul(constant, distance.unsqueeze(1) + distance, 1e-6 * weights + 1e-6)
    return (costs.narrow(2, 0, MATCH_SHIFTS).narrow(3, 0, MATCH_SHIFTS) + toll).reshape(n, 1, -1, MATCH_SHIFTS)
