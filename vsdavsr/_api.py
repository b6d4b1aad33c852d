"""The filter as a Python function."""

import os
from collections.abc import Iterable
from typing import Any, Literal

import vapoursynth as vs
from pydantic import ValidationError

from ._errors import InputError
from ._options import Options, explain


def _checked(arguments: dict[str, Any]) -> Options:
    """None means left out."""
    try:
        return Options(**{name: value for name, value in arguments.items() if value is not None})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def build(clip: vs.VideoNode, arguments: dict[str, Any]) -> vs.VideoNode:
    """Makes the filter, and raises as a plugin does."""
    try:
        if not isinstance(clip, vs.VideoNode):
            raise InputError(f"clip must be a video clip, not {type(clip).__name__}")
        options = _checked(arguments)
        from ._filter.node import restored  # only now, since it loads torch
        from ._filter.trial import with_tried_device

        return restored(clip, with_tried_device(options))
    except InputError as error:
        raise vs.Error(f"STVSR: {error}") from None


def stvsr(
    clip: vs.VideoNode,
    scale: int | None = None,
    fps_factor: float | None = None,
    fps_num: int | None = None,
    fps_den: int | None = None,
    shutter: float | None = None,
    sigma: float | None = None,
    blur: float | None = None,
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
    detail: float | None = None,
    width: int | None = None,
    height: int | None = None,
    times: Iterable[float] | None = None,
    motion_blur: float = 0.0,
) -> vs.VideoNode:
    """Upscales, deblurs and interpolates a clip in one pass: the same filter as `core.davsr.STVSR`.

    Args:
        clip: YUV, RGB or Gray, of 8 to 16 bits, half or float. The result has the same format.
        scale: How many times larger: 1, 2, 3 or 4. If None it is 4, or the smallest that covers `width` and `height`.
        fps_factor: How many times more frames, from 1 to 16; 5 unless `fps_num` or `times` is given.
        fps_num: An exact target rate, in place of `fps_factor`. It may be below the clip's.
        fps_den: The target rate's denominator.
        shutter: The source's shutter angle, from 0 to 360 degrees; estimated if None.
        sigma: The source's noise and compression level, in 8-bit code values; estimated if None.
        blur: Lens blur to undo: a Gaussian's standard deviation, in source pixels; estimated if None.
        align: "center" divides each source frame's time evenly; "start" puts a frame on each source frame.
        model: "default", "fast", or the path of a .safetensors file.
        iterations: Rounds of FDT and RVE; the model's own number if None.
        scene_cuts: "auto" detects cuts and obeys frame props, "props" only obeys, "off" does neither.
        dedup: Treats a repeated frame as a missing one, so that animation on twos moves evenly.
        matrix: The matrix of untagged or wrongly tagged YUV, as a name such as "709" or an H.273 code.
        show: "result", "residual", "flow", or a step: "x0", "z1", "x1" and so on.
        device: Any torch device; "auto" takes CUDA where there is one, or Apple's MPS once that has matched the CPU.
        precision: Of the networks; "auto" takes the fastest that the hardware does natively.
        tile: The tile size in source pixels, or 0 for no tiles; chosen from free memory if None.
        detail: How boldly to restore lost edges and texture, from 0 to 1; what looks best if None.
        width: An exact output width. Without `height`, the picture keeps its shape.
        height: An exact output height. With `width`, the pixel aspect changes so that nothing is distorted.
        times: In place of a factor or rate, the time that each output frame shows, in source frames from 0.
        motion_blur: The output's shutter angle, from 0 to 360 degrees.

    Raises:
        vapoursynth.Error: An argument is bad. The message names it and says what it accepts.
    """
    if isinstance(model, os.PathLike):
        model = os.fspath(model)
    return build(clip, {name: value for name, value in locals().items() if name != "clip"})
