"""Gives Apple's GPU to `device="auto"` once it has matched the CPU: what MPS can run varies with torch and macOS."""

import warnings
from functools import cache

import numpy as np
import torch
import vapoursynth as vs

from .._options import Options
from .node import restored

_APPLE_GPU = "mps"
_WIDTH, _HEIGHT, _LENGTH = 48, 32, 3
# In 8-bit code values, as a root mean square. Rounding differs by far less, and a broken operation by far more.
_TOLERANCE = 1.0


def _drifting_waves() -> vs.VideoNode:
    blank = vs.core.std.BlankClip(width=_WIDTH, height=_HEIGHT, format=vs.RGBS, length=_LENGTH)
    y, x = np.mgrid[:_HEIGHT, :_WIDTH]

    def fill(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, across = f.copy(), x + 1.3 * n
        for plane in range(3):
            np.copyto(np.asarray(frame[plane]), 0.5 + 0.4 * np.sin(across**2 / 70 + plane) * np.cos(y**2 / 50))
        return frame

    return blank.std.ModifyFrame(blank, fill)


def _picture(device: str, model: str) -> np.ndarray:
    options = Options(device=device, model=model, precision="fp32", scale=2, fps_factor=2, shutter=360, sigma=1)
    frame = restored(_drifting_waves(), options).get_frame(_LENGTH)
    return 255 * np.array([np.asarray(plane) for plane in frame])


@cache
def fault(device: str, model: str) -> str:
    """How the device fails to restore a small clip as the CPU does, if it does fail."""
    expected = _picture("cpu", model)
    try:
        error = float(np.sqrt(np.mean((_picture(device, model) - expected) ** 2)))
    except Exception as failure:  # a missing operation, type or device each raise their own
        return (str(failure).strip().splitlines() or [repr(failure)])[-1]
    return "" if error <= _TOLERANCE else f"its picture is off by {error:.3g} code values"


def with_tried_device(options: Options) -> Options:
    if options.device != "auto" or not torch.backends.mps.is_available():
        return options
    if problem := fault(_APPLE_GPU, options.model):
        warnings.warn(f"vsdavsr uses the CPU, since Apple's GPU failed its check: {problem}", stacklevel=1)
        return options
    return options.model_copy(update={"device": _APPLE_GPU})
