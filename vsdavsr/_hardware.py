"""Which device and precision to use, and how much memory there is."""

import contextlib
import ctypes
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import psutil
import torch

from ._cgroups import room_in_cgroups
from ._errors import InputError
from ._options import refusal

_PRECISIONS = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}
# Ampere is the first NVIDIA generation with bf16 arithmetic.
_FIRST_BF16_CAPABILITY = (8, 0)
_FIRST_TENSOR_CORES = (7, 0)
# Turing cards without tensor cores. fp16 gains them little, and cuDNN has given NaN for it there.
_WITHOUT_TENSOR_CORES = re.compile(r"GTX 16|\bMX ?[45]50|\bT(400|500|550|600|1000|1200|2000)\b")
_DEVICE_ERROR = re.compile(r"\b(cuda|cudnn|cublas|cufft|hip|miopen|mps)(\b|_)|unable to find an engine", re.IGNORECASE)
_UNSPILLED = 0.95  # of the free memory; the rest is for what libraries allocate by themselves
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


def summary(error: BaseException, line: int = 0) -> str:
    """One line of it."""
    return (str(error).strip().splitlines() or [repr(error)])[line][:300]


def leave_device(device: torch.device | str, error: BaseException) -> torch.device:
    warnings.warn(f"vsdavsr uses the CPU, since {device} cannot run it: {summary(error)}", stacklevel=1)
    return torch.device("cpu")


def choose_device(name: str) -> torch.device:
    """A card that torch sees may still be too old for its build, or full. Then the CPU takes its place."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        probe = torch.ones(1, device=name) + 1  # filling alone may need no kernel
        probe.cpu()
    except Exception as error:  # each backend that is missing raises a type of its own
        card = re.fullmatch(r"cuda(?::(\d+))?", name)
        if card and torch.cuda.is_available() and int(card[1] or 0) < torch.cuda.device_count():
            return leave_device(name, error)
        raise InputError(f"{refusal('device', name)}: torch cannot use it here") from error
    return probe.device


def choose_precision(name: str, device: torch.device) -> torch.dtype:
    if name != "auto":
        return _PRECISIONS[name]
    if device.type == "cuda":
        if torch.version.hip or (capability := torch.cuda.get_device_capability(device)) >= _FIRST_BF16_CAPABILITY:
            return torch.bfloat16
        plain = capability < _FIRST_TENSOR_CORES or _WITHOUT_TENSOR_CORES.search(torch.cuda.get_device_name(device))
        return torch.float32 if plain else torch.float16
    # Emulated bf16 is slower than fp32.
    return torch.bfloat16 if device.type == "cpu" and torch.cpu._is_avx512_bf16_supported() else torch.float32


@contextlib.contextmanager
def true_precision(device: torch.device) -> Iterator[None]:
    """Keeps an NVIDIA GPU from rounding fp32 to TF32: flow and the estimates need fp32 at any `precision`.

    The setting is the whole process's, so it is put back.
    """
    exact = device.type == "cuda"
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
    return min([free, *room_in_cgroups()])


@cache
def _allowed_share(device: torch.device) -> float:
    """As the user's own program has set it."""
    return torch.cuda.get_per_process_memory_fraction(device)


def refuse_to_spill(device: torch.device) -> None:
    """Windows' drivers move what does not fit to system memory, and all turns slow. We would rather have the error."""
    if device.type == "cuda" and (sys.platform == "win32" or "microsoft" in platform.release().lower()):
        free, total = torch.cuda.mem_get_info(device)
        share = (_UNSPILLED * free + torch.cuda.memory_reserved(device)) / total
        torch.cuda.set_per_process_memory_fraction(min(share, _allowed_share(device)), device)


def is_device_failure(error: BaseException) -> bool:
    """Whether a GPU, its driver or one of its libraries is the cause."""
    from_torch = isinstance(error, RuntimeError | TypeError) and _DEVICE_ERROR.search(str(error))
    return bool(from_torch) or is_out_of_memory(error)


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


def release_memory(device: torch.device) -> None:
    """Gives back what the C library and torch keep for reuse."""
    release_buffers()
    with contextlib.suppress(RuntimeError):  # a device that has failed may refuse even this
        if device.type in ("cuda", "mps"):
            getattr(torch, device.type).empty_cache()


def release_threads() -> None:
    """Ends the calling thread's OpenMP team; it comes back if that thread needs it.

    With more threads than cores, idle ones included, libgomp sleeps between operations, and waking
    it hundreds of times a frame can halve the speed.
    """
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD).omp_pause_resource_all(1)
