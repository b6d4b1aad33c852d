"""Which device and precision to use, and how much memory there is."""

import contextlib
import ctypes
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import psutil
import torch

from ._errors import InputError
from ._options import refusal

_PRECISIONS = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}
# Ampere is the first NVIDIA generation with bf16 arithmetic.
_FIRST_BF16_CAPABILITY = (8, 0)
# Only CUDA's own allocator raises a typed error. The others say so in a RuntimeError, in these words.
_OUT_OF_MEMORY = (
    "out of memory",  # CUDA and MPS
    "can't allocate memory",  # the CPU
    "not enough memory",  # the CPU, on Windows
    "bad_alloc",
    "bad allocation",
    "_alloc_failed",  # cuBLAS, cuDNN and cuFFT
    "_allocation_failed",  # cuDNN 9
    "cufft_internal_error",  # cuFFT, when a plan does not fit
)
# glibc's mallopt parameters.
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
# Before 2.35, glibc refuses a threshold above the second.
_MMAP_THRESHOLDS = (64 << 20, 32 << 20)


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        probe = torch.zeros(1, device=name)
        probe.cpu()
    except Exception as error:  # each backend that is missing raises a type of its own
        raise InputError(f"{refusal('device', name)}: torch cannot use it here") from error
    return probe.device


def choose_precision(name: str, device: torch.device) -> torch.dtype:
    if name != "auto":
        return _PRECISIONS[name]
    if device.type == "cuda":
        native = torch.version.hip or torch.cuda.get_device_capability(device) >= _FIRST_BF16_CAPABILITY
        return torch.bfloat16 if native else torch.float16
    # Emulated bf16 is slower than fp32.
    return torch.bfloat16 if device.type == "cpu" and torch.cpu._is_avx512_bf16_supported() else torch.float32


@contextlib.contextmanager
def true_precision(device: torch.device, precision: torch.dtype) -> Iterator[None]:
    """Keeps an NVIDIA GPU from rounding fp32 to TF32. The setting is the whole process's, so it is put back."""
    exact = device.type == "cuda" and precision == torch.float32
    backends: list[Any] = [torch.backends.cudnn.conv, torch.backends.cuda.matmul] if exact else []  # type: ignore[attr-defined]
    with contextlib.ExitStack() as stack:
        for backend in backends:
            stack.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
            backend.fp32_precision = "ieee"
        yield


def free_memory(device: torch.device) -> int:
    if device.type == "cuda":
        # The driver counts as taken the blocks that torch keeps for reuse.
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    free = psutil.virtual_memory().available
    # psutil sees the host, but a container or a farm's job has a limit of its own.
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss)
    return free


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower()
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or any(words in text for words in _OUT_OF_MEMORY)


@cache
def reuse_buffers() -> None:
    """Has glibc keep freed blocks. It would unmap each large tensor, and fault it in again page by page."""
    with contextlib.suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        # Setting either of the others stops glibc from raising the threshold by itself.
        if any(mallopt(_MMAP_THRESHOLD, size) for size in _MMAP_THRESHOLDS):
            mallopt(_TOP_PAD, 64 << 20)
            mallopt(_TRIM_THRESHOLD, 1 << 30)


def release_buffers() -> None:
    """Gives back the blocks that `reuse_buffers` has kept."""
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def release_threads() -> None:
    """Ends the calling thread's OpenMP team; it comes back if that thread needs it.

    With more threads than cores, idle ones included, libgomp sleeps between operations, and waking
    it hundreds of times a frame can halve the speed.
    """
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD).omp_pause_resource_all(1)
