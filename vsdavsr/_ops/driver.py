"""Loads the CUDA kernels through NVIDIA's driver, which is all that they need: the same fatbin serves every system."""

import ctypes
import sys
import warnings
from functools import cache

import torch

from .library import FATBIN

# In the order of `Driver` in kernels/launch.cpp.
_FUNCTIONS = ("cuModuleGetFunction", "cuCtxPushCurrent_v2", "cuCtxPopCurrent_v2", "cuLaunchKernel", "cuGetErrorString")


def open_driver() -> ctypes.CDLL:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


def load_kernels(driver: ctypes.CDLL, ordinal: int) -> list[int]:
    """Into a device's primary context, which is torch's. Gives what `torch.ops.vsdavsr.attach` takes."""

    def call(name: str, *arguments: object) -> None:
        if status := getattr(driver, name)(*arguments):
            text = ctypes.c_char_p()
            driver.cuGetErrorString(status, ctypes.byref(text))
            raise RuntimeError(f"{name} failed: {text.value.decode() if text.value else status}")

    device, context, module = ctypes.c_int(), ctypes.c_void_p(), ctypes.c_void_p()
    call("cuInit", 0)
    call("cuDeviceGet", ctypes.byref(device), ordinal)
    call("cuDevicePrimaryCtxRetain", ctypes.byref(context), device)
    call("cuCtxPushCurrent_v2", context)
    try:
        call("cuModuleLoadData", ctypes.byref(module), _image())
    finally:
        call("cuCtxPopCurrent_v2", ctypes.byref(ctypes.c_void_p()))
    functions = (ctypes.cast(getattr(driver, name), ctypes.c_void_p) for name in _FUNCTIONS)
    return [handle.value or 0 for handle in (context, module, *functions)]


@cache
def _image() -> bytes:
    """Kept, since the driver may load each kernel only when it is first used."""
    return FATBIN.read_bytes()


@cache
def problem(ordinal: int) -> str:
    """Loads the kernels on a device. If they cannot run there, it warns, and says why."""
    try:
        torch.ops.vsdavsr.attach(ordinal, load_kernels(open_driver(), ordinal))
    except (OSError, AttributeError, RuntimeError) as error:
        warnings.warn(
            f"vsdavsr runs plain torch on cuda:{ordinal}, which is slower: its kernels did not load ({error}). "
            "Those of a wheel need a GTX 16 or RTX card, and a driver from 580 on",
            stacklevel=1,
        )
        return str(error)
    return ""
