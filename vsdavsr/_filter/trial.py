"""Gives Apple's GPU to `device="auto"` once it has matched and beaten the CPU: MPS varies with torch and macOS."""

import time
import warnings
from functools import cache
from typing import Any

import numpy as np
import torch
import vapoursynth as vs

from .._hardware import summary
from .._options import Options
from .fallback import without_fallback
from .node import make_filter

_APPLE_GPU = "mps"
_CHECKED_SIZE, _LENGTH = (48, 32), 3
_TIMED_SIZE = (384, 216)  # on a smaller frame a GPU only waits for its launches
# In 8-bit code values, as a root mean square. Rounding differs by far less, and a broken operation by far more.
_TOLERANCE = 1.0
_ROUNDS: dict[str, Any] = {"scale": 2, "fps_factor": 2, "shutter": 360, "sigma": 1}
# Between them: floats and both sizes of integer, the rounds, the estimates, the repair, and the interpolator.
_JOBS: list[tuple[int, dict[str, Any]]] = [
    (vs.RGBS, _ROUNDS),
    (vs.YUV420P8, {"scale": 2, "fps_factor": 2, "shutter": 180, "sigma": 8, "iterations": 1}),
    (vs.YUV420P10, {"scale": 1, "fps_factor": 2, "shutter": 0, "sigma": 0, "blur": 0}),
]


def drifting_waves(width: int, height: int, length: int, format_: int = vs.RGBS) -> vs.VideoNode:
    blank = vs.core.std.BlankClip(width=width, height=height, format=vs.RGBS, length=length)
    y, x = np.mgrid[:height, :width]

    def fill(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, across = f.copy(), (x + 1.3 * n) % 48
        for plane in range(3):
            np.copyto(np.asarray(frame[plane]), 0.5 + 0.4 * np.sin(across**2 / 70 + plane) * np.cos((y % 32) ** 2 / 50))
        return frame

    clip = blank.std.ModifyFrame(blank, fill)
    return clip if format_ == vs.RGBS else clip.resize.Bicubic(format=format_, matrix=1)


def code_values(frame: vs.VideoFrame) -> np.ndarray:
    """All of its samples, on the scale of 8 bits."""
    peak = 2**frame.format.bits_per_sample - 1 if frame.format.sample_type == vs.INTEGER else 1
    return np.concatenate([np.asarray(plane).ravel() * (255 / peak) for plane in frame])


def _pictures(device: str, model: str) -> list[np.ndarray]:
    clips = (
        make_filter(drifting_waves(*_CHECKED_SIZE, _LENGTH, format_), Options(device=device, model=model, **job))
        for format_, job in _JOBS
    )
    return [code_values(clip.get_frame(_LENGTH)) for clip in clips]


def _seconds(device: str, model: str) -> float:
    """Of a second run, since a GPU compiles for each size of tensor in the first."""
    for _ in range(1 if device == "cpu" else 2):
        clip = make_filter(drifting_waves(*_TIMED_SIZE, 2), Options(device=device, model=model, **_ROUNDS))
        start = time.perf_counter()
        clip.get_frame(1)
    return time.perf_counter() - start


@cache
def fault(device: str, model: str) -> str:
    """How the device fails to restore small clips as the CPU does, if it does fail."""
    expected = _pictures("cpu", model)
    try:
        with without_fallback():
            pairs = zip(_pictures(device, model), expected, strict=True)
        error = float(np.max([np.sqrt(np.mean((ours - theirs) ** 2)) for ours, theirs in pairs]))
    except Exception as failure:  # a missing operation, type or device each raise their own
        return summary(failure, line=-1)
    return "" if error <= _TOLERANCE else f"its picture is off by {error:.3g} code values"


@cache
def is_quicker(device: str, model: str) -> bool:
    return _seconds(device, model) < _seconds("cpu", model)


def with_tried_device(options: Options) -> Options:
    if options.device != "auto" or not torch.backends.mps.is_available():
        return options
    if problem := fault(_APPLE_GPU, options.model):
        warnings.warn(f"vsdavsr uses the CPU, since Apple's GPU failed its check: {problem}", stacklevel=1)
        return options
    # A prior's large convolutions are what a GPU is best at.
    if options.prior or is_quicker(_APPLE_GPU, options.model):
        return options.model_copy(update={"device": _APPLE_GPU})
    return options
