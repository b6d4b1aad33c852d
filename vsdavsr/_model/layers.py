"""Small building blocks of the networks.

The functions of maps at the end use only what a `@fused` function can.
"""

from collections.abc import Hashable
from functools import reduce
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .._ops import Form, convolution, onednn, tiled_convolution

LEAK = 0.1  # the slope of every activation below zero
RESIDUAL_GAIN = 0.3  # a new branch starts small beside what it adds to, which keeps a deep stack stable


class Conv(nn.Conv2d):
    """A convolution that runs in the precision of its input, whatever that of its weights."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int = 3,
        stride: int = 1,
        *,
        gain: float = 1.0,
        activated: bool = False,
        spread: bool = False,
    ) -> None:
        """`gain` scales the first weights. With `spread`, each pixel makes 2x2 pixels of `outputs` channels."""
        super().__init__(inputs, outputs * (4 if spread else 1), size, stride)
        assert self.bias is not None
        nn.init.normal_(self.weight, std=gain / (inputs * size * size) ** 0.5)
        nn.init.zeros_(self.bias)
        self.form = Form(size, stride, spread, LEAK if activated else 1.0)
        self._packed: dict[Hashable, Any] = {}

    def forward(self, *parts: Tensor, base: Tensor | None = None, inplace: bool = False) -> Tensor:
        """The parts' channels count side by side. `base` is added before the activation; `inplace` lets the result
        overwrite it, which saves memory and its traffic.
        """
        assert self.bias is not None
        first, learning = parts[0], torch.is_grad_enabled()
        if convolution.is_native(parts, self.form):
            if learning:
                return convolution.differentiable(parts, self.weight, self.bias, self.form, base)
            packed = self._packed_weights(None, convolution.pack, self.weight, self.bias, self.form)
            return convolution.run(parts, packed, self.form, base, base if inplace else None)
        if tiled_convolution.suits(parts):
            kind = tuple(part.shape[1] for part in parts), first.dtype
            packed = self._packed_weights(kind, tiled_convolution.pack, self.weight, self.bias, self.form, *kind)
            return tiled_convolution.run(parts, packed, self.form, base, base if inplace else None)
        if not learning and onednn.suits(first, self.form, base):
            packed = self._packed_weights(
                (first.dtype, first.shape), onednn.pack, parts, self.weight, self.bias, self.form
            )
            return onednn.run(parts, packed, self.form, base)
        return convolution.reference(parts, self.weight, self.bias, self.form, base)

    def residual(self, x: Tensor) -> Tensor:
        """x + self(leaky(x)). It may overwrite x."""
        if torch.is_grad_enabled():
            return self(F.leaky_relu(x, LEAK), base=x)
        if convolution.is_native([x], self.form):
            packed = self._packed_weights(None, convolution.pack, self.weight, self.bias, self.form)
            return convolution.run([x], packed, self.form, x, input_slope=LEAK)
        return self(F.leaky_relu(x, LEAK), base=x, inplace=True)

    def _packed_weights(self, purpose: Hashable, pack: Any, *arguments: Any) -> Any:
        """The weights in a kernel's own layout, packed again only when they change."""
        key = purpose, self.weight._version
        if key not in self._packed:
            self._packed = {key: pack(*arguments)}
        return self._packed[key]


class ResidualBlock(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = Conv(channels, channels, activated=True)
        self.second = Conv(channels, channels, gain=RESIDUAL_GAIN)

    def forward(self, x: Tensor) -> Tensor:
        """It may overwrite x."""
        return self.second(self.first(x), base=x, inplace=True)


def blocks(channels: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(ResidualBlock(channels) for _ in range(count)))


class HalfSize(nn.Module):
    """Residual blocks at half size."""

    def __init__(self, inputs: int, channels: int, count: int, outputs: int, gain: float) -> None:
        super().__init__()
        self.down, self.blocks = Conv(inputs, channels, stride=2, activated=True), blocks(channels, count)
        self.up = Conv(channels, outputs, 1, gain=gain, spread=True)

    def forward(self, *parts: Tensor, base: Tensor | None = None, inplace: bool = False) -> Tensor:
        return crop_like(self.up(self.blocks(self.down(*parts)), base=base, inplace=inplace), parts[0])


class Halved(nn.Module):
    """Adds to features what residual blocks see at half their size, where a wide view costs a quarter as much."""

    def __init__(self, outer: int, channels: int, count: int) -> None:
        super().__init__()
        self.down, self.blocks = Conv(outer, channels, 2, 2, activated=True), blocks(channels, count)
        self.up = Conv(channels, outer, 1, gain=RESIDUAL_GAIN, spread=True)

    def forward(self, x: Tensor) -> Tensor:
        return self.up(self.blocks(self.down(x)), base=x, inplace=True)


class MapNet(nn.Module):
    """From inputs to a few fields, which start at zero. It works at half size, and for `wide` blocks at a quarter."""

    def __init__(self, inputs: int, channels: int, count: int, wide: int, outputs: int) -> None:
        super().__init__()
        self.down, self.blocks = Conv(inputs, channels, 2, 2, activated=True), blocks(channels, count)
        self.wide = Halved(channels, channels + 16, wide) if wide else nn.Identity()
        self.up = Conv(channels, outputs, 1, gain=0.0, spread=True)

    def features(self, *parts: Tensor) -> Tensor:
        """At half size."""
        return self.blocks(self.wide(self.down(*parts)))

    def forward(self, *parts: Tensor) -> Tensor:
        return crop_like(self.up(self.features(*parts)), parts[0])


def crop_like(x: Tensor, like: Tensor) -> Tensor:
    """Halving rounds an odd size up, so doubling it again leaves a line too many."""
    return x if x.shape[2:] == like.shape[2:] else x.narrow(2, 0, like.shape[2]).narrow(3, 0, like.shape[3])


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
        weight, form = weight.t().unflatten(1, (-1, 1, 1)), Form(1)
        if tiled_convolution.suits([features]):
            packed = tiled_convolution.pack(
                weight, weight.new_zeros(len(weight)), form, [weight.shape[1]], features.dtype
            )
            return tiled_convolution.run([features], packed, form)
        convolve = convolution.differentiable if convolution.is_native([features], form) else convolution.reference
        return convolve([features], weight, weight.new_zeros(len(weight)), form, None)


def _on_plain_gpu(x: Tensor) -> bool:
    """Whether a fused function runs as itself where each operation is a launch, and so should take as few as it can."""
    return isinstance(x, Tensor) and not x.is_cpu and not torch.is_grad_enabled()


def sigmoid(x: Tensor) -> Tensor:
    """The clamps here and in `softmax` keep exp and its gradient finite, and change no result that fp32 can tell."""
    return x.sigmoid() if _on_plain_gpu(x) else 1 / (1 + (-x).clamp(-20, 20).exp())


def softmax(x: Tensor) -> Tensor:
    if _on_plain_gpu(x):
        return x.softmax(1)
    top = reduce(lambda a, b: a.maximum(b), x.detach().split(1, 1))
    powers = (x - top).clamp(-30, 1).exp()
    return powers * (1 / channel_sum(powers))


def channel_sum(x: Tensor) -> Tensor:
    if _on_plain_gpu(x):
        return x.sum(1, keepdim=True)
    first, *rest = x.split(1, 1)
    return sum(rest, first)


def length(x: Tensor) -> Tensor:
    """The L1 norm over channels."""
    return channel_sum(x.abs())


def each(values: Tensor) -> Tensor:
    """Values for each frame of a batch, shaped to go with maps."""
    return values.reshape(values.shape[0], -1, 1, 1)
