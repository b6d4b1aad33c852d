"""A call of every kernel, with the plain torch that it must match."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from .._model.resampling import resizing
from .._ops import convolution, fused, native, reference, sample, smooth, spectral, squash, tiled_convolution
from .._ops.convolution import Form
from .._ops.library import kernels

_SPILLED_WIDTH = 6250  # a line that no block's shared memory holds


class Case(NamedTuple):
    name: str
    ours: Callable[[], Tensor]
    plain: Callable[[], Tensor]


def _arithmetic(planes: Tensor, flow: Tensor) -> Tensor:
    mixed = squash(sample(planes, flow) - smooth(planes, 2)) * (planes.abs() + 1).sqrt()
    return mixed.clamp(-1, 0.5).exp() / (2 + planes * planes)


def _convolution(name: str, parts: list[Tensor], weight: Tensor, bias: Tensor, form: Form) -> Case:
    plain, first = partial(convolution.reference, parts, weight, bias, form), parts[0]
    if first.is_cpu and kernels().name != "portable":
        return Case(name, partial(convolution.run, parts, convolution.pack(weight, bias, form), form), plain)
    packed = tiled_convolution.pack(weight, bias, form, [part.shape[1] for part in parts], first.dtype)
    return Case(name, partial(tiled_convolution.run, parts, packed, form), plain)


def cases(height: int, width: int, device: torch.device, dtypes: list[torch.dtype]) -> Iterator[Case]:
    """With the same numbers on any device. `dtypes` are those of the convolutions."""
    generator = torch.Generator().manual_seed(0)

    def noise(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator, device="cpu").to(device)

    def features(channels: int, scale: int = 1) -> Tensor:
        return noise(1, height * scale, width * scale, channels).permute(0, 3, 1, 2)

    def maps(channels: int) -> Tensor:
        return noise(1, channels, height, width)

    def case(name: str, op: str, *arguments: object) -> Case:
        return Case(name, partial(getattr(native, op), *arguments), partial(getattr(reference, op), *arguments))

    small, large, terms = features(4), features(4, 2), [30.0, 20.0, -10.0, 0.0, 128.0]
    down, up = ([resizing(side * old, old, 3 - old, device) for side in (height, width)] for old in (2, 1))
    yield case("resample down", "resample", large, *down, small, -1.0)
    yield case("resample up", "resample", small, *up)
    yield case("blend", "blend", [large, features(4, 2)], 2 * maps(4), maps(2), maps(4), 2, 1, 2)
    yield case("deform", "deform", features(16), 2 * maps(4), maps(2))
    yield case("pack", "pack", large, maps(1), maps(4), 2, torch.float32)
    yield case("unpack", "unpack", features(12), maps(1), large, 2)
    yield case("project", "project", large, terms, 0, 255, torch.uint8)
    yield case("project resized", "project", large, terms, 0, 255, torch.uint16, down)
    places = (noise(1, 1, 5, 4) * 20).round()
    yield case("match", "match", maps(1), maps(1), maps(1).abs(), places)
    given = maps(3), 2 * maps(2)
    yield Case("program", partial(fused(_arithmetic), *given), partial(_arithmetic, *given))
    for name, residual in (("solve", small), ("solve, long lines", noise(1, 2, _SPILLED_WIDTH, 4).permute(0, 3, 1, 2))):
        problem = residual, *(0.5 + noise(size).abs() for size in (*residual.shape[2:], 1))
        yield Case(name, partial(spectral.solve, *problem), partial(spectral.solve_by_torch, *problem))
    for dtype in dtypes:
        for form in tiled_convolution.FORMS:
            parts = [features(channels).to(dtype) for channels in ([32] if form.winograd else [32, 12])]
            weight = noise(32, sum(part.shape[1] for part in parts), form.size, form.size) / 16
            name = f"convolution {form.size}x{form.size}{', halving' * (form.stride > 1)}{', doubling' * form.spread}"
            precision = str(dtype).removeprefix("torch.")
            yield _convolution(f"{name}, {precision}", parts, weight.to(dtype), noise(32).to(dtype), form)
