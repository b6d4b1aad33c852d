"""Which device and precision to use, and how much memory there is."""

import contextlib
import ctypes
import os
from functools import cache
from pathlib import Path

import psutil
import torch

from .._errors import InputError
from .._options import refusal

_PRECISIONS = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}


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
        return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
    # Emulated bf16 is slower than fp32.
    return torch.bfloat16 if device.type == "cpu" and torch.cpu._is_avx512_bf16_supported() else torch.float32


def free_memory(device: torch.device) -> int:
    if device.type == "cuda":
        return torch.cuda.mem_get_info(device)[0]
    free = psutil.virtual_memory().available
    # psutil sees the host, but a container or a farm's job has a limit of its own.
    with contextlib.suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss)
    return free


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower()
    return (
        isinstance(error, MemoryError | torch.OutOfMemoryError)
        or "out of memory" in text
        or "can't allocate memory" in text
    )


@cache
def reuse_buffers() -> None:
    """Has glibc keep freed blocks. It would unmap each large tensor, and fault it in again page by page."""
    trim_threshold, top_pad, mmap_threshold = -1, -2, -3
    with contextlib.suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(mmap_threshold, 64 << 20)
        mallopt(top_pad, 64 << 20)
        mallopt(trim_threshold, 1 << 30)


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
