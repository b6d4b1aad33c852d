"""Devices and C libraries that this machine lacks, as mocks."""

import ctypes
from types import SimpleNamespace

import pytest
import torch

from vsdavsr import _hardware as hardware

FIRST, SECOND = torch.device("cuda:0"), torch.device("cuda:1")


def test_what_torch_has_cached_counts_as_free(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", {SECOND: (100, 1000)}.get)
    monkeypatch.setattr(torch.cuda, "memory_reserved", {SECOND: 700}.get)
    monkeypatch.setattr(torch.cuda, "memory_allocated", {SECOND: 200}.get)
    assert hardware.free_memory(SECOND) == 600


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("CUDA error: out of memory", True),
        ("MPS backend out of memory (MPS allocated: 5.1 GB)", True),
        ("DefaultCPUAllocator: not enough memory: you tried to allocate 9 bytes.", True),
        ("cuFFT error: CUFFT_INTERNAL_ERROR", True),
        ("cuFFT error: CUFFT_ALLOC_FAILED", True),
        ("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`", True),
        ("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED", True),
        ("CUDA error: an illegal memory access was encountered", False),
        ("cuFFT error: CUFFT_INVALID_SIZE", False),
    ],
)
def test_each_way_to_run_out_of_memory(text, expected):
    assert hardware.is_out_of_memory(RuntimeError(text)) == expected


def test_precision_follows_the_chosen_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", {FIRST: (8, 6), SECOND: (7, 5)}.get)
    monkeypatch.setattr(torch.cuda, "get_device_name", {SECOND: "NVIDIA GeForce RTX 2060"}.get)
    assert hardware.choose_precision("auto", FIRST) == torch.bfloat16
    assert hardware.choose_precision("auto", SECOND) == torch.float16


@pytest.mark.parametrize(
    ("name", "capability"), [("GeForce GTX 1660 SUPER", (7, 5)), ("NVIDIA T1000 8GB", (7, 5)), ("GTX 1080", (6, 1))]
)
def test_a_card_without_tensor_cores_gets_fp32(monkeypatch, name, capability):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: name)
    assert hardware.choose_precision("auto", FIRST) == torch.float32


def test_fp32_is_not_tf32():
    def settings():
        return torch.backends.cudnn.conv.fp32_precision, torch.backends.cuda.matmul.fp32_precision

    before = settings()
    assert "tf32" in before
    with hardware.true_precision(torch.device("cpu")):
        assert settings() == before
    with pytest.raises(KeyError), hardware.true_precision(FIRST):
        assert settings() == ("ieee", "ieee")
        raise KeyError
    assert settings() == before


@pytest.mark.parametrize(("limit", "threshold"), [(1 << 40, 64 << 20), (32 << 20, 32 << 20), (512 << 10, None)])
def test_the_largest_threshold_that_glibc_takes(monkeypatch, limit, threshold):
    accepted = {}

    def mallopt(parameter, value):
        if parameter == hardware._MMAP_THRESHOLD and value > limit:
            return 0
        accepted[parameter] = value
        return 1

    monkeypatch.setattr(ctypes, "CDLL", lambda _: SimpleNamespace(mallopt=mallopt))
    hardware.reuse_buffers.__wrapped__()
    assert accepted.get(hardware._MMAP_THRESHOLD) == threshold
    assert len(accepted) == (3 if threshold else 0)
