"""The filter's estimates of a clip, without restoring it."""

from collections.abc import Sequence
from statistics import median

import torch
import vapoursynth as vs

from .._options import Options
from . import frames
from .setup import prepare


@torch.inference_mode()
def median_estimates(clips: Sequence[vs.VideoNode]) -> dict[str, float]:
    """Over short clips, by the names and in the units of the filter's arguments."""
    found = []
    for clip in clips:
        footage = prepare(clip, Options(scale=1, fps_factor=2, device="cpu", tile=0))[0].footage
        sources = (clip.get_frame(i) for i in range(clip.num_frames))
        footage.frames = {i: frames.read(frame, dict(frame.props)) for i, frame in enumerate(sources)}
        found.append(footage.analysis.conditions(max(clip.num_frames - 3, 0)))
    shutter, sigma, blur, repair = (median(values) for values in zip(*found, strict=True))
    return {
        "sigma": round(sigma, 1),
        "blur": round(blur, 2),
        "shutter": round(360 * shutter),
        "repair": round(repair, 2),
    }
