"""FDT's solve on our FFT kernels: at each instruction set, as the code that CUDA runs, and its fallback."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.utils._python_dispatch import TorchDispatchMode

from helpers import needs_gpu
from spectra import assert_solves, problem
from vsdavsr import _ops as ops
from vsdavsr._ops import dispatch, library, reference, spectral

# Each radix alone and mixed, and Bluestein; then real sizes; then either side of each limit of shared memory.
SIDES = [*range(1, 36), 121, 169, 1001, 180, 486, 854, 1080, 1366, 1920]
SIDES += [1536, 1540, 3067, 3072, 3079, 3080, 6144, 6160, 8191, 8192]


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    library.kernels()
    monkeypatch.setattr(spectral, "_verdicts", {})


def test_every_kind_of_side(level):
    for side in SIDES:
        for size in ((side, 5), (3, side)):
            arguments = problem(*size)
            assert_solves(spectral.solve(*arguments), arguments)


@settings(max_examples=25)
@given(st.integers(1, 8192), st.integers(1, 9), st.booleans(), st.integers(1, 3))
def test_any_size(long, short, upright, pictures):
    arguments = problem(*((long, short) if upright else (short, long)), pictures)
    assert_solves(spectral.solve(*arguments), arguments)
    assert_solves(spectral.solve_by_torch(*arguments), arguments)


@pytest.mark.parametrize("solve", [spectral.solve, spectral.solve_by_torch])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_any_layout_and_type(solve, dtype):
    residual, rows, columns, alpha = problem(12, 34)
    for picture in (residual[..., :17], residual.contiguous()[..., ::2], residual[:1, ..., :17].expand(2, -1, -1, -1)):
        arguments = picture.to(dtype), rows, columns[::2], alpha[:1]
        result = solve(*arguments)
        assert_solves(result, arguments)
        assert result.is_contiguous(memory_format=torch.channels_last)


@pytest.mark.parametrize("alphas", [1, 2])
def test_backward(level, alphas):
    for size in ((1, 1), (2, 3), (17, 21)):
        residual, rows, columns, alpha = problem(*size)
        inputs = residual.requires_grad_(), alpha[:alphas].requires_grad_()
        gradient = residual.detach().flip(1).contiguous()
        ours, theirs = (
            torch.autograd.grad(solve(inputs[0], rows, columns, inputs[1]), inputs, gradient)
            for solve in (spectral.solve, reference.solve)
        )
        torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


def test_neither_threads_nor_the_rest_of_the_batch_change_a_bit(level):
    residual, rows, columns, alpha = problem(111, 150, 3)
    before = torch.get_num_threads()
    try:
        results = []
        for threads in (1, 2, 5):
            torch.set_num_threads(threads)
            results.append(spectral.solve(residual, rows, columns, alpha))
    finally:
        torch.set_num_threads(before)
    assert all(torch.equal(result, results[0]) for result in results)
    assert torch.equal(spectral.solve(residual[1:2], rows, columns, alpha[1:2]), results[0][1:2])


def test_what_does_not_fit_is_refused():
    residual, rows, columns, alpha = problem(6, 8)
    with pytest.raises(RuntimeError, match="expected 6 floats"):
        spectral.solve(residual, columns, rows, alpha)
    with pytest.raises(RuntimeError, match="expected the shape"):
        spectral.solve(residual[:, :3], rows, columns, alpha)
    with pytest.raises(RuntimeError, match="a side must have"):
        spectral.solve(residual[:, :, :0], rows[:0], columns, alpha)
    assert spectral.solve(residual[:0], rows, columns, alpha[:0]).shape == (0, 4, 6, 8)


class Calls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.arguments = {}

    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        self.arguments[op.overloadpacket.__name__] = arguments
        return op(*arguments, **(keywords or {}))


def test_opcheck():
    with Calls() as calls:
        spectral.solve(*problem(5, 6))
    tests = "test_schema", "test_faketensor"
    torch.library.opcheck(torch.ops.vsdavsr.fft_solve, calls.arguments["fft_solve"], test_utils=tests)


@torch.no_grad()
def test_only_the_first_use_reads_from_the_device_even_if_it_is_black():
    residual, *rest = problem(9, 17)
    with Calls() as first:
        spectral.solve_checked(torch.zeros_like(residual), *rest)
    with Calls() as second:
        result = spectral.solve_checked(residual, *rest)
    assert first.arguments.keys() >= {"_local_scalar_dense", "_fft_c2c"}
    assert second.arguments.keys() <= {
        "new_empty",
        "new_empty_strided",
        "expand",
        "detach",
        "fft_scratch_bytes",
        "fft_solve",
    }
    assert_solves(result, [residual, *rest])


@pytest.mark.parametrize("fault", ["wrong", "raises"])
@torch.no_grad()
def test_a_gpu_falls_back_to_torch_fft_at_each_size_that_fails(monkeypatch, fault):
    sound = spectral.solve

    def broken_at_17(residual, *rest):
        if residual.shape[3] == 17 and fault == "raises":
            raise RuntimeError("no kernel image")
        return sound(residual, *rest) * (1.01 if residual.shape[3] == 17 else 1)

    monkeypatch.setattr(spectral, "solve", broken_at_17)
    monkeypatch.setattr(torch.Tensor, "is_cpu", False, raising=False)
    monkeypatch.setattr(dispatch, "runs_on_gpu", lambda _: True)
    good, bad = problem(9, 16), problem(9, 17)
    assert torch.equal(ops.solve(*good), sound(*good))
    with pytest.warns(UserWarning, match="plain torch for solve") as caught:
        results = [ops.solve(*bad), ops.solve(*bad)]
    assert len(caught) == 1
    assert all(torch.equal(result, spectral.solve_by_torch(*bad)) for result in results)


def test_the_fallback_stays_on_its_device():
    assert spectral.solve_by_torch(*problem(6, 7, device="meta")).is_meta


@needs_gpu
def test_on_a_gpu():
    assert library.kernels().cuda, "the kernels were built without CUDA"
    for size in [*((side, 5) for side in SIDES), *((3, side) for side in SIDES), (1080, 1920), (8191, 300)]:
        arguments = problem(*size, device="cuda")
        assert_solves(spectral.solve(*arguments), arguments)
        assert_solves(spectral.solve_by_torch(*arguments), arguments)
