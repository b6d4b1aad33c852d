"""Our convolutions against torch's, forward and backward, on each instruction set."""

import pytest
import torch

from vsdavsr._ops import convolution
from vsdavsr._ops.convolution import Form

# The form, the channels of each part, and the channels of an output pixel.
CASES = {
    "winograd": (Form(3), [32], 48),
    "winograd-activated": (Form(3, slope=0.1), [8], 24),
    "winograd-ragged": (Form(3), [16], 18),
    "pointwise": (Form(1, slope=0.1), [16, 3, 12], 32),
    "pointwise-ragged": (Form(1), [5], 7),
    "halving": (Form(2, 2, slope=0.1), [12, 8], 16),
    "spreading": (Form(1, spread=True), [24], 16),
    "spreading-ragged": (Form(1, spread=True), [24], 11),
}
sizes = pytest.mark.parametrize("size", [(1, 1), (9, 14), (20, 67), (6, 104)])


def problem(form, channels, outputs, size, with_base):
    torch.manual_seed(0)
    parts = [torch.randn(2, *size, c + 8).permute(0, 3, 1, 2)[:, :c] for c in channels]
    weight = torch.randn(outputs * (4 if form.spread else 1), sum(channels), form.size, form.size) / 8
    bias, base = torch.randn(len(weight)), None
    if with_base:
        base = torch.randn_like(convolution.reference(parts, weight, bias, form))
        base = base[..., 1:, 1:] if form.spread else base
    return parts, weight, bias, form, base


@pytest.mark.parametrize("with_base", [False, True])
@sizes
@pytest.mark.parametrize("case", CASES)
def test_values_and_gradients(vector_level, case, size, with_base):
    parts, weight, bias, form, base = arguments = problem(*CASES[case], size, with_base)
    leaves = [x.requires_grad_() for x in (*parts, weight, bias, base) if x is not None]
    assert convolution.is_native(parts, form)
    ours, theirs = convolution.differentiable(*arguments), convolution.reference(*arguments)
    torch.testing.assert_close(ours, theirs, atol=2e-4, rtol=0)
    # The activation's slope jumps at zero, where the two may round to different sides.
    push = torch.randn_like(theirs) * (theirs.abs() > 1e-3)
    for actual, expected in zip(*(torch.autograd.grad(out, leaves, push) for out in (ours, theirs)), strict=True):
        torch.testing.assert_close(actual, expected, atol=1e-4 * max(float(expected.abs().max()), 1), rtol=0)


@sizes
def test_a_centred_stride(vector_level, size):
    parts, weight, bias, form, _ = arguments = problem(Form(3, 2), [8, 4], 16, size, False)
    ours = convolution.run(parts, convolution.pack(weight, bias, form), form)
    torch.testing.assert_close(ours, convolution.reference(*arguments), atol=1e-4, rtol=0)


@sizes
def test_inputs_can_be_activated_on_the_way_in(vector_level, size):
    (x,), weight, bias, form, _ = problem(Form(3), [16], 16, size, False)
    ours = convolution.run([x], convolution.pack(weight, bias, form), form, x, input_slope=0.1)
    theirs = convolution.reference([torch.nn.functional.leaky_relu(x, 0.1)], weight, bias, form, x)
    torch.testing.assert_close(ours, theirs, atol=2e-4, rtol=0)


def test_weights_that_do_not_fit_are_refused():
    parts, weight, bias, form, _ = problem(Form(1), [8], 8, (4, 4), False)
    with pytest.raises(RuntimeError, match="floats"):
        convolution.run(parts * 2, convolution.pack(weight, bias, form), form)
