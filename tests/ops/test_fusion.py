"""Fused functions against themselves in plain torch."""

from typing import NamedTuple

import pytest
import torch

from vsdavsr._ops import fused, sample, shifted, smooth, squash, to_features, to_planes


class Both(NamedTuple):
    field: torch.Tensor
    features: torch.Tensor


def everything(field, flow, features, number, dtype):
    a, b, rest = to_planes(features).split([2, 1, 6], 1)
    mixed = (sample(field, flow) - smooth(field, 2) * number + shifted(field, -3, 1)).abs().sqrt() / (2 + b.abs())
    bounded = (1 - a).clamp(-1, 1).exp().minimum(mixed).maximum(-field / 3)
    wide = to_features([bounded, number, 2 * (3 * squash(rest)) + 0.5 * b, sample(field, 0.01 * flow + 0.5)], dtype)
    return Both(torch.cat([mixed, 2 / (1 + bounded * bounded)], 1), wide)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("size", [(1, 1), (2, 3), (9, 171)])
@torch.no_grad()
def test_a_program_matches_its_function(level, size, dtype):
    torch.manual_seed(0)
    features = torch.randn(2, *size, 9).to(dtype).permute(0, 3, 1, 2)
    arguments = (torch.rand(2, 2, *size) + 4, 3 * torch.randn(2, 2, *size), features, torch.rand(2, 1, 1, 1), dtype)
    (field, packed), expected = fused(everything)(*arguments), everything(*arguments)
    torch.testing.assert_close(field, expected[0], atol=1e-4, rtol=0)
    torch.testing.assert_close(packed, expected[1], atol=1e-4, rtol=1e-2)
    assert packed.stride(1) == 1


@torch.no_grad()
def test_only_arguments_can_be_sampled(level):
    with pytest.raises(TypeError, match="only of its arguments"):
        fused(lambda x: smooth(x * 2))(torch.ones(1, 1, 4, 4))
