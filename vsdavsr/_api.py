"""The filter as a Python function."""

import os
from typing import Any, Literal

import vapoursynth as vs
from pydantic import ValidationError

from ._errors import InputError
from ._options import Options, explain


def build(clip: vs.VideoNode, arguments: dict[str, Any]) -> vs.VideoNode:
    """Checks the arguments, of which None means left out, and makes the filter."""
    try:
        if not isinstance(clip, vs.VideoNode):
            raise InputError(f"clip must be a video clip, not {type(clip).__name__}")
        options = Options(**{name: value for name, value in arguments.items() if value is not None})
        from ._filter.node import restored  # only now, since it loads torch

        return restored(clip, options)
    except ValidationError as error:
        raise vs.Error(f"STVSR: {explain(error)}") from None
    except InputError as error:
        raise vs.Error(f"STVSR: {error}") from None


def stvsr(
    clip: vs.VideoNode,
    scale: int = 4,
    fps_factor: float | None = None,
    fps_num: int | None = None,
    fps_den: int | None = None,
    shutter: float | None = None,
    sigma: float | None = None,
    blur: float = 0.0,
    align: Literal["center", "start"] = "center",
    model: str | os.PathLike[str] = "default",
    iterations: int | None = None,
    scene_cuts: Literal["auto", "props", "off"] = "auto",
    dedup: bool = False,
    matrix: str | int | None = None,
    show: str = "result",
    device: str = "auto",
    precision: Literal["auto", "fp32", "bf16", "fp16"] = "auto",
    tile: int | None = None,
) -> vs.VideoNode:
    """Upscales, deblurs and interpolates a clip in one pass: the same filter as `core.davsr.STVSR`.

    Args:
        clip: YUV, RGB or Gray, of 8 to 16 bits, half or float. The result has the same format.
        scale: How many times larger: 1, 2, 3 or 4.
        fps_factor: How many times more frames, from 1 to 16; 5 unless `fps_num` is given.
        fps_num: An exact target rate, in place of `fps_factor`.
        fps_den: The target rate's denominator.
        shutter: The source's shutter angle, from 0 to 360 degrees; estimated if None.
        sigma: The source's noise and compression level, in 8-bit code values; estimated if None.
        blur: Lens blur to undo: a Gaussian's standard deviation, in source pixels.
        align: "center" divides each source frame's time evenly; "start" puts a frame on each source frame.
        model: "default", "fast", or the path of a .safetensors file.
        iterations: Rounds of FDT and RVE; the model's own number if None.
        scene_cuts: "auto" detects cuts and obeys frame props, "props" only obeys, "off" does neither.
        dedup: Treats a repeated frame as a missing one, so that animation on twos moves evenly.
        matrix: The matrix of untagged or wrongly tagged YUV, as a name such as "709" or an H.273 code.
        show: "result", "residual", "flow", or a step: "x0", "z1", "x1" and so on.
        device: Any torch device; "auto" takes CUDA where there is one.
        precision: Of the networks; "auto" takes the fastest that the hardware does natively.
        tile: The tile size in source pixels, or 0 for no tiles; chosen from free memory if None.

    Raises:
        vapoursynth.Error: An argument is bad. The message names it and says what it accepts.
    """
    if isinstance(model, os.PathLike):
        model = os.fspath(model)
    return build(clip, {name: value for name, value in locals().items() if name != "clip"})
