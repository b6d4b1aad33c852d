"""Every kernel against its reference: at each instruction set, and as the code that CUDA runs."""

import pytest
import torch

from helpers import needs_gpu
from vsdavsr._model.degradation import _axis
from vsdavsr._model.resampling import resizing
from vsdavsr._ops import library, native, reference
from vsdavsr._ops.dispatch import proven

CPU = torch.device("cpu")
SIZES = [(1, 1), (2, 3), (13, 21)]


def picture(height, width, device, dtype, channels=4):
    return torch.rand(2, height, width, channels).to(device, dtype).permute(0, 3, 1, 2)


def field(channels, height, width, device, spread=1.0):
    return (torch.randn(2, channels, height, width) * spread).to(device)


def cases(h, w, scale, device=CPU, dtype=torch.float32):
    """(op, arguments, the tensors that get gradients)."""
    torch.manual_seed(h * w + scale)
    rows, columns = _axis(h, scale, 0.4, device), _axis(w, scale, 0.4, device)
    big = [picture(h * scale, w * scale, device, dtype) for _ in range(3)]
    small, dense = picture(h, w, device, dtype), picture(2 * h, 2 * w, device, dtype)
    flows, weights, offset = field(4, h, w, device, 2), field(3, h, w, device), field(4, h, w, device)
    masks, gain = field(2, h, w, device), field(1, h, w, device)
    features, planes = picture(h, w, device, dtype, 16), field(6, h, w, device).to(dtype)
    cells = picture(h, w, device, dtype, 3 * scale * scale)
    return [
        ("resample", (big[0], rows.down, columns.down, small, -1.0), [big[0], small]),
        ("resample", (small, rows.down.transposed, columns.down.transposed), [small]),
        ("blend", (big, flows, weights, offset, scale), [*big, flows, weights, offset]),
        ("blend", (big, flows, weights, offset, scale, 1, 2 - scale % 2), [*big, flows, weights, offset]),
        ("blend", (big, None, weights, None, scale), [*big, weights]),
        ("blend", ([dense], flows, masks, None, 1, 2), [dense, flows]),
        ("deform", (features, flows, masks), [features, flows, masks]),
        ("deform", (planes, flows), [planes, flows]),
        ("pack", (big[0], gain, offset, scale, dtype), [big[0]]),
        ("unpack", (cells, gain, big[0], scale), [cells, big[0]]),
        *(("project", (big[0], [50, 120, -30, 0, 16], 0, 150, to), []) for to in (torch.uint8, torch.uint16, dtype)),
        *(
            ("project", (big[0], [50, 120, -30, 5, 16], 0, 150, dtype, bands), [])
            for new in (1, 2, 3, 4)
            for bands in [[resizing(size * scale, scale, new, device, shift) for size, shift in ((h, 0), (w, -0.5))]]
        ),
        ("deform", (features, flows[:, :2]), [features]),
        ("match", (gain, masks[:, 1:], weights[:, :1].abs(), field(1, 3, 4, device, 12).round()), []),
    ]


def assert_near(actual, expected, name):
    assert actual.dtype == expected.dtype, name
    if not expected.is_floating_point():
        assert ((actual.float() - expected.float()).abs() > 0).float().mean() < 0.01, name
        return
    tolerance = {torch.float32: 1e-4, torch.float16: 2e-3, torch.bfloat16: 2e-2}[expected.dtype]
    scaled = tolerance * max(1.0, float(expected.detach().abs().max()))
    torch.testing.assert_close(actual, expected, atol=scaled, rtol=0, msg=lambda text: f"{name}: {text}")


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("scale", [1, 2, 3, 4])
def test_forward(level, scale, dtype):
    for size in SIZES:
        for name, arguments, _ in cases(*size, scale, dtype=dtype):
            assert_near(getattr(native, name)(*arguments), getattr(reference, name)(*arguments), name)


@pytest.mark.parametrize("scale", [1, 2, 3, 4])
def test_backward(level, scale):
    for size in SIZES:
        for name, arguments, inputs in cases(*size, scale):
            if not inputs:
                continue
            for tensor in inputs:
                tensor.requires_grad_()
            ours, theirs = getattr(native, name)(*arguments), getattr(reference, name)(*arguments)
            gradient = torch.randn_like(theirs)
            pairs = (torch.autograd.grad(out, inputs, gradient) for out in (ours, theirs))
            for actual, expected in zip(*pairs, strict=True):
                assert_near(actual, expected, name)
            for tensor in inputs:
                tensor.requires_grad_(False)


def test_wild_flows_stay_inside_the_picture(level):
    source = picture(8, 8, CPU, torch.float32)
    flows = torch.tensor([float("nan"), float("inf"), -1e30, 1e9]).view(1, 4, 1, 1).repeat(2, 1, 8, 8)
    assert native.blend([source], flows, torch.ones(2, 2, 8, 8)).isfinite().all()
    assert native.deform(source, flows).isfinite().all()
    assert native.match(*source.split(1, 1)[:3], flows.permute(0, 2, 3, 1)[:, :1]).isfinite().all()


def test_a_block_finds_where_it_has_gone(level):
    here = torch.rand(1, 1, 64, 80)
    costs = native.match(here, here.roll((-7, 25), (2, 3)), torch.ones_like(here), torch.tensor([[[[16.0, 32, 3, 1]]]]))
    assert divmod(int(costs.argmin()), reference.MATCH_SHIFTS) == (24 - 7 - 1, 24 + 25 - 3)


def test_a_wrong_shape_is_refused():
    library.kernels()
    with pytest.raises(RuntimeError, match="expected the shape"):
        native.blend([picture(8, 8, CPU, torch.float32)], None, torch.ones(2, 1, 4, 5), None, 2)


def test_opcheck(monkeypatch):
    level, calls = library.kernels().level, {}

    class Recorder:
        def __getattr__(self, name):
            return lambda *arguments: calls.setdefault(name, arguments)

    monkeypatch.setattr(native, "_ops", Recorder())
    for name, arguments, _ in cases(5, 6, 2):
        getattr(native, name)(*arguments)
    assert len(calls) == 7
    for name, arguments in calls.items():
        assert arguments[-1] == level
        arguments[-2].zero_()
        torch.library.opcheck(
            getattr(torch.ops.vsdavsr, name), arguments, test_utils=("test_schema", "test_faketensor")
        )


@pytest.mark.parametrize("fault", ["wrong", "nan", "raises"])
def test_a_kernel_that_fails_its_first_use_is_replaced(fault):
    def broken(x):
        if fault == "raises":
            raise RuntimeError("no kernel image")
        return x * (2.1 if fault == "wrong" else float("nan"))

    def double(x):
        return x * 2

    op, x = proven(broken, double), torch.ones(3)
    assert torch.equal(op(torch.zeros(3)), torch.zeros(3))
    with pytest.warns(UserWarning, match="plain torch for double") as caught:
        results = [op(x), op(x)]
    assert len(caught) == 1
    assert all(torch.equal(result, x * 2) for result in results)


def test_a_kernel_that_passes_is_compared_once():
    compared = []
    op = proven(lambda x: x + 1, lambda x: compared.append(1) or x + 1)
    assert [float(op(torch.ones(1))) for _ in range(3)] == [2, 2, 2]
    assert len(compared) == 1


@needs_gpu
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("scale", [1, 2, 3, 4])
def test_on_a_gpu(scale, dtype):
    assert library.kernels().cuda, "the kernels were built without CUDA"
    for size in [*SIZES, (180, 320)]:
        for name, arguments, _ in cases(*size, scale, torch.device("cuda", 0), dtype):
            assert_near(getattr(native, name)(*arguments), getattr(reference, name)(*arguments), name)
