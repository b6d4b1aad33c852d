"""Inputs for FDT's solve, and the check of its result."""

import torch

from vsdavsr._ops import reference


def problem(height, width, pictures=2, device="cpu"):
    """The eigenvalues are in no order, so a coefficient that is taken for another gives a wrong result."""
    generator = torch.Generator().manual_seed(height * width)
    residual = torch.randn(pictures, height, width, 4, generator=generator).permute(0, 3, 1, 2)
    rows, columns, alpha = (torch.rand(size, generator=generator) for size in (height, width, pictures))
    return [tensor.to(device) for tensor in (residual, rows, columns, 0.05 + alpha)]


def assert_solves(actual, arguments):
    expected = reference.solve(*(tensor.double() for tensor in arguments))
    assert (actual.shape, actual.dtype) == (arguments[0].shape, arguments[0].dtype)
    allowed = max(3e-6, torch.finfo(actual.dtype).eps) * expected.abs().max()
    assert (actual - expected).abs().max() <= allowed, tuple(actual.shape)
