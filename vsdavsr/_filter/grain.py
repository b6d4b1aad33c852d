"""Puts fine grain on finished frames, at their final size."""

import math

import cv2
import numpy as np
import vapoursynth as vs

from .._engine.colour import LINEAR_GAIN
from .._errors import reported
from . import props as tags

PROFILE = "DAVSRGrain"  # the standard deviation of what was removed, at even steps from black to white
_SOFTNESS = 0.45  # pixels. White noise would not survive an encoder
_BLACK = 2 / 255  # grain fades out below this, so bars stay clean


def _noise(n: int, height: int, width: int) -> np.ndarray:
    """With a standard deviation of 1. It depends on the frame's number alone."""
    kernel = cv2.getGaussianKernel(3, _SOFTNESS, cv2.CV_32F)
    kernel = kernel / np.linalg.norm(kernel)
    white = np.random.default_rng(n).standard_normal((height + 2, width + 2), np.float32)
    return cv2.sepFilter2D(white, -1, kernel, kernel)[1:-1, 1:-1]


def add_grain(clip: vs.VideoNode, strength: float) -> vs.VideoNode:
    format_ = clip.format
    count, is_float = 3 if format_.color_family == vs.RGB else 1, format_.sample_type == vs.FLOAT

    def add(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, unit, peak = f.copy(), 2.0 ** (format_.bits_per_sample - 8), 2.0**format_.bits_per_sample - 1
        black, span = (
            (0, 1) if is_float else (0, peak) if tags.is_full_range(f.props, format_) else (16 * unit, 219 * unit)
        )
        planes = [np.asarray(frame[k]) for k in range(count)]
        level = slope = ((np.mean(planes, 0, np.float32) - black) / span).clip(0)
        if tags.is_linear(f.props):  # the profile was measured through the curve of colour.py
            level = np.log1p(level * LINEAR_GAIN) / math.log1p(LINEAR_GAIN)
        profile = np.array(f.props[PROFILE])
        deviation = np.interp(level, np.linspace(0, 1, len(profile)), profile) * np.minimum(level / _BLACK, 1)
        if tags.is_linear(f.props):
            deviation *= (slope + 1 / LINEAR_GAIN) * math.log1p(LINEAR_GAIN)
        grain = _noise(n, clip.height, clip.width) * deviation * (strength * span)
        for plane in planes:
            plane[:] = plane + grain if is_float else (plane + grain).round().clip(0, peak)
        return frame

    return clip.std.ModifyFrame(clip, reported(add, "STVSR: ")) if strength else clip
