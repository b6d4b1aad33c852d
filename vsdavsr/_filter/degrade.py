"""The paper's Eq. 1 as a filter."""

import numpy as np
import torch
import vapoursynth as vs

from .._engine.colour import blank_like, from_rgba, to_rgba
from .._engine.frames import Frame, Region
from .._errors import InputError, reported
from .._model.degradation import Degradation
from . import frames, worker


def _exposure(count: int, shutter: float, centred: bool) -> dict[int, float]:
    """How much of the exposure falls on each frame, counted from the first of `count`."""
    middle, half = (count - 1) / 2 if centred else 0, max(count * shutter / 720, 1e-3)
    overlaps = {k: min(k + 0.5, middle + half) - max(k - 0.5, middle - half) for k in range(-count, count)}
    return {k: overlap / (2 * half) for k, overlap in overlaps.items() if overlap > 1e-9}


def degrade_clip(
    clip: vs.VideoNode, scale: int, fps_factor: int, shutter: float, blur: float, sigma: float, align: str, seed: int
) -> vs.VideoNode:
    across, down = 1 << clip.format.subsampling_w, 1 << clip.format.subsampling_h
    width, height, length = (
        clip.width // (scale * across) * across,
        clip.height // (scale * down) * down,
        clip.num_frames // fps_factor,
    )
    if not (width and height and length):
        raise InputError(
            f"{clip.num_frames} frames of {clip.width}x{clip.height} are too few, or too small, to degrade so far"
        )
    exposure, whole, core = (
        _exposure(fps_factor, shutter, align == "center"),
        Region(0, 0, height, width),
        vs.core.core,
    )
    rate = clip.fps / fps_factor
    blank = clip.std.BlankClip(
        width=width, height=height, length=length, fpsnum=rate.numerator, fpsden=rate.denominator, keep=True
    )
    shifted = [(clip[0] * -k + clip if k < 0 else clip[k:])[::fps_factor] for k in exposure]

    @torch.inference_mode()
    def degrade(n: int, sharp: list[Frame]) -> Frame:
        pictures = [whole.crop(to_rgba(frame), scale) for frame in sharp]
        small = Degradation(height, width, scale, blur, pictures[0].device).forward(pictures, list(exposure.values()))
        if sigma:
            small[0, :3] += torch.from_numpy(
                np.random.default_rng([seed, n]).normal(0, sigma / 255, (3, height, width))
            )
        out = blank_like(sharp[0], height, width)
        from_rgba(small, whole, whole, 1, out)
        return out

    def deliver(n: int, f: vs.VideoFrame | list[vs.VideoFrame]) -> vs.VideoFrame:
        sources = f if isinstance(f, list) else [f]
        sharp = [frames.read(source, dict(source.props)) for source in sources]
        props = dict(sources[len(sources) // 2].props) | (
            {"_DurationNum": rate.denominator, "_DurationDen": rate.numerator} if rate else {}
        )
        return frames.write(core, worker.run(n, lambda: degrade(n, sharp)), sources[0].format, props)

    return blank.std.ModifyFrame(shifted, reported(deliver))
