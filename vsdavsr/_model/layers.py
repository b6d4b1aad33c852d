"""Small building blocks of the networks.

The functions of fields use only what a `@fused` function can.
"""

from functools import cache, reduce
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

LEAK = 0.1


@cache
def _onednn_types() -> tuple[torch.dtype, ...]:
    if not (torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_convolution_pointwise")):
        return ()
    return (torch.float32, torch.bfloat16) if torch.ops.mkldnn._is_mkldnn_bf16_supported() else (torch.float32,)


def _fusable(x: Tensor) -> bool:
    """Whether oneDNN can finish a convolution's result while it is still in registers."""
    return x.is_cpu and not torch.is_grad_enabled() and x.dtype in _onednn_types()


class Conv(nn.Conv2d):
    """A convolution that runs in the precision of its input, whatever that of its weights."""

    def __init__(self, inputs: int, outputs: int, size: int = 3, stride: int = 1, gain: float = 1.0) -> None:
        super().__init__(inputs, outputs, size, stride, size // 2)
        assert self.bias is not None
        nn.init.normal_(self.weight, std=gain / (inputs * size * size) ** 0.5)
        nn.init.zeros_(self.bias)
        self._cache: list[Any] = [None, None]

    def forward(self, input: Tensor) -> Tensor:
        if _fusable(input):
            return torch.ops.mkldnn._convolution_pointwise(input, *self._packed(input), "none", [], "")
        return self._conv_forward(input, *self._terms(input))

    def activated(self, x: Tensor) -> Tensor:
        if _fusable(x):
            return torch.ops.mkldnn._convolution_pointwise(x, *self._packed(x), "leaky_relu", [LEAK], "")
        return F.leaky_relu_(self(x), LEAK)

    def added(self, x: Tensor, other: Tensor) -> Tensor:
        if _fusable(x):
            return torch.ops.mkldnn._convolution_pointwise.binary(
                x, other, *self._packed(x), "add", None, None, [], None
            )
        return self(x).add_(other)

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        assert self.bias is not None
        return self.weight.to(x.dtype), self.bias.to(x.dtype)

    def _packed(self, x: Tensor) -> tuple[Any, ...]:
        """oneDNN's arguments, with the weights in its own layout, which it would otherwise make on each call."""
        key = x.dtype, x.shape, self.weight._version
        if self._cache[0] != key:
            (weight, bias), geometry = self._terms(x), (self.padding, self.stride, (1, 1), 1)
            packed = torch.ops.mkldnn._reorder_convolution_weight(weight, *geometry, x.shape)
            self._cache[:] = key, (packed, bias, *geometry)
        return self._cache[1]


class ResidualBlock(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = Conv(channels, channels), Conv(channels, channels, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        return self.second.added(self.first.activated(x), x)


def blocks(channels: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(ResidualBlock(channels) for _ in range(count)))


class HalfSize(nn.Module):
    """Residual blocks at half size, where a wide view costs a quarter as much."""

    def __init__(self, inputs: int, channels: int, count: int, outputs: int, gain: float) -> None:
        super().__init__()
        self.down, self.blocks = Conv(inputs, channels, stride=2), blocks(channels, count)
        self.up = Conv(channels, 4 * outputs, 1, gain=gain)

    def forward(self, x: Tensor, base: Tensor | None = None) -> Tensor:
        cells = self.up(self.blocks(self.down.activated(x))).permute(0, 2, 3, 1)
        n, height, width, _ = cells.shape
        # Rows of cells, split into their upper and lower halves, are the rows of the result.
        rows = cells.reshape(n, height, width, 2, -1).transpose(2, 3)
        if base is not None and base.shape[2:] == (2 * height, 2 * width):
            rows, base = base.permute(0, 2, 3, 1).reshape(rows.shape) + rows, None
        full = (
            rows.reshape(n, 2 * height, 2 * width, -1)
            .permute(0, 3, 1, 2)
            .narrow(2, 0, x.shape[2])
            .narrow(3, 0, x.shape[3])
        )
        return full if base is None else base + full


def _cell_map(scale: int) -> Tensor:
    """[48, 3 * scale²]: how much of each of 4x4 subpixels lies in each of scale x scale."""
    along = torch.eye(scale).repeat_interleave(4, 0).view(4, scale, scale).mean(1)
    return torch.kron(torch.kron(along, along), torch.eye(3))


class Cells(nn.Module):
    """Turns features into the subpixels of each source pixel, at any scale.

    Every scale resamples the weights of scale 4, so all of them learn from every step.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(channels, 48))
        self.extra = nn.ParameterList(torch.zeros(channels, 3 * scale**2) for scale in (1, 2, 3))
        for scale in (1, 2, 3):
            self.register_buffer(f"map{scale}", _cell_map(scale), persistent=False)

    def forward(self, features: Tensor, scale: int) -> Tensor:
        weight: Tensor = self.weight
        if scale < 4:
            weight = weight @ self.get_buffer(f"map{scale}") * (scale / 4) ** 2 + self.extra[scale - 1]
        return F.conv2d(features, weight.t().unflatten(1, (-1, 1, 1)).to(features.dtype))


def sigmoid(x: Tensor) -> Tensor:
    return 1 / (1 + (-x).clamp(-20, 20).exp())


def softmax(x: Tensor) -> Tensor:
    top = reduce(lambda a, b: a.maximum(b), x.detach().split(1, 1))
    powers = (x - top).clamp(-30, 1).exp()
    return powers * (1 / channel_sum(powers))


def channel_sum(x: Tensor) -> Tensor:
    first, *rest = x.split(1, 1)
    return sum(rest, first)


def length(x: Tensor) -> Tensor:
    return channel_sum(x.abs())


def squash(x: Tensor) -> Tensor:
    """Keeps the sign and small values, and stays within ±1."""
    return x / (1 + x.abs())


def each(values: Tensor) -> Tensor:
    """Values for each frame of a batch, shaped to go with fields."""
    return values.reshape(values.shape[0], -1, 1, 1)
