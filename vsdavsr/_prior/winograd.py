"""Runs another network's 3x3 convolutions on our Winograd kernel, which needs a quarter of the multiplications."""

from functools import cached_property

import torch
from torch import Tensor, nn

from .._ops import Form, convolution

_FORM = Form(3)
_LEAST_CHANNELS = 16  # with fewer, the transforms cost more than they save


class _WinogradConv(nn.Conv2d):
    @cached_property
    def _packed(self) -> convolution.Packed:
        return convolution.pack(
            self.weight, self.weight.new_zeros(self.out_channels) if self.bias is None else self.bias, _FORM
        )

    def forward(self, input: Tensor) -> Tensor:
        if input.dim() != 4 or not convolution.is_native([input], _FORM):
            return super().forward(input)
        return convolution.run([input.contiguous(memory_format=torch.channels_last)], self._packed, _FORM)


def _suits(module: nn.Module) -> bool:
    if type(module) not in (nn.Conv2d, _WinogradConv):
        return False
    assert isinstance(module, nn.Conv2d)
    geometry = module.kernel_size, module.stride, module.dilation, module.groups, module.padding_mode
    plain = geometry == ((3, 3), (1, 1), (1, 1), 1, "zeros") and module.padding in ((1, 1), "same")
    return plain and module.in_channels >= _LEAST_CHANNELS and module.in_channels % 8 == 0


def winograd_share(network: nn.Module) -> float:
    """Of its weights, those that the kernel can take."""
    taken = sum(p.numel() for module in network.modules() if _suits(module) for p in module.parameters())
    return convolution.built() * taken / sum(p.numel() for p in network.parameters())


def use_winograd(network: nn.Module, enabled: bool = True) -> None:
    """In place, since architectures hold their layers in many ways."""
    for module in filter(_suits, network.modules()):
        module.__class__ = _WinogradConv if enabled else nn.Conv2d
