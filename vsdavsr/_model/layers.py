"""Small building blocks of the networks.

The functions avoid torch's sigmoid and softmax, whose last bit depends on how threads split a tensor.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

LEAK = 0.1


class Conv(nn.Conv2d):
    """A convolution that runs in the precision of its input, whatever that of its weights."""

    def __init__(self, inputs: int, outputs: int, size: int = 3, stride: int = 1, gain: float = 1.0) -> None:
        super().__init__(inputs, outputs, size, stride, size // 2)
        assert self.bias is not None
        nn.init.normal_(self.weight, std=gain / (inputs * size * size) ** 0.5)
        nn.init.zeros_(self.bias)

    def forward(self, input: Tensor) -> Tensor:
        assert self.bias is not None
        return self._conv_forward(input, self.weight.to(input.dtype), self.bias.to(input.dtype))


def activate(x: Tensor) -> Tensor:
    return F.leaky_relu_(x, LEAK)


class ResidualBlock(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = Conv(channels, channels), Conv(channels, channels, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(activate(self.first(x))).add_(x)


def blocks(channels: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(ResidualBlock(channels) for _ in range(count)))


class HalfSize(nn.Module):
    """Residual blocks at half size, where a wide view costs a quarter as much."""

    def __init__(self, inputs: int, channels: int, count: int, outputs: int, gain: float) -> None:
        super().__init__()
        self.down, self.blocks = Conv(inputs, channels, stride=2), blocks(channels, count)
        self.up = Conv(channels, 4 * outputs, 1, gain=gain)

    def forward(self, x: Tensor) -> Tensor:
        cells = self.up(self.blocks(activate(self.down(x)))).permute(0, 2, 3, 1)
        n, height, width, _ = cells.shape
        full = cells.reshape(n, height, width, 2, -1).transpose(2, 3).reshape(n, 2 * height, 2 * width, -1)
        return full.permute(0, 3, 1, 2).narrow(2, 0, x.shape[2]).narrow(3, 0, x.shape[3])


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


def to_features(fields: list[Tensor], dtype: torch.dtype) -> Tensor:
    return torch.cat(fields, 1).to(dtype).contiguous(memory_format=torch.channels_last)


def to_fields(features: Tensor) -> Tensor:
    return features.to(torch.float32, memory_format=torch.contiguous_format).contiguous()


def sigmoid(x: Tensor) -> Tensor:
    return 1 / (1 + x.clamp(-20, 20).neg().exp())


def softmax(x: Tensor) -> Tensor:
    powers = (x - x.detach().amax(1, keepdim=True)).clamp(min=-30).exp()
    return powers / channel_sum(powers)


def channel_sum(x: Tensor, size: int = 1) -> Tensor:
    """The sum of the groups of `size` channels, in a fixed order."""
    first, *rest = x.split(size, 1)
    return sum(rest, first)


def squash(x: Tensor) -> Tensor:
    """Keeps the sign and small values, and stays within ±1."""
    return x / (1 + x.abs())


def smooth(x: Tensor, step: int = 1) -> Tensor:
    """The mean of 3x3 pixels that lie `step` apart, with the border repeated."""
    height, width = x.shape[2:]
    x = F.pad(x, (step,) * 4, "replicate")
    x = x.narrow(2, 0, height) + x.narrow(2, step, height) + x.narrow(2, 2 * step, height)
    return (x.narrow(3, 0, width) + x.narrow(3, step, width) + x.narrow(3, 2 * step, width)) * (1 / 9)


def each(values: Tensor) -> Tensor:
    """[n] or [n, c] values, shaped to multiply fields."""
    return values.reshape(values.shape[0], -1, 1, 1)


def spread(values: Tensor, like: Tensor) -> Tensor:
    return each(values).expand(-1, -1, *like.shape[2:])
