"""The filter as a Python function."""

import os
from collections.abc import Iterable
from typing import Any, Literal

import vapoursynth as vs
from pydantic import ValidationError

from ._errors import InputError
from ._options import Options, explain


def _check(arguments: dict[str, Any]) -> Options:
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
        if not isinstance(guide := arguments.get("guide"), vs.VideoNode | None):
            raise InputError(f"guide must be a video clip, not {type(guide).__name__}")
        options = _check(arguments | {"guide": None if guide is None else "clip"})
        from ._filter.node import make_filter  # only now, since it loads torch
        from ._filter.trial import with_tried_device

        return make_filter(clip, with_tried_device(options), guide)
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
    prior: str | os.PathLike[str] | None = None,
    guide: vs.VideoNode | None = None,
    prior_every: int = 4,
    prior_mix: float | None = None,
    repair: float | None = None,
    grain: float = 0.0,
    deinterlace: bool = False,
    field_order: Literal["auto", "tff", "bff"] = "auto",
    deflicker: float = 0.0,
    dirt: float = 0.0,
    dedup_threshold: float | None = None,
    loop: bool = False,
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
        show: "result", "residual", "flow", "detail", or a step: "x0", "z1", "x1" and so on.
        device: Any torch device; "auto" takes CUDA where there is one, or Apple's MPS once that has matched the CPU.
        precision: Of the networks; "auto" takes the fastest that the hardware does natively.
        tile: The tile size in source pixels, or 0 for no tiles; chosen from free memory if None.
        detail: How boldly to restore lost edges and texture, from 0 to 1; what looks best if None.
        width: An exact output width. Without `height`, the picture keeps its shape.
        height: An exact output height. With `width`, the pixel aspect changes so that nothing is distorted.
        times: In place of a factor or rate, the time that each output frame shows, in source frames from 0.
        motion_blur: The output's shutter angle, from 0 to 360 degrees.
        prior: A network that draws fine detail: "photo", "photo-large", "cartoon", or a .pth or .safetensors file.
        guide: In place of `prior`, a clip with the source's frames, enlarged by any other filter.
        prior_every: The prior or guide is used on about one source frame in this many.
        prior_mix: How much of its detail to take, from 0 to 1; what looks best if None.
        repair: How much of the repair to apply, from 0 to 1; estimated if None.
        grain: Fine grain to add, from 0 to 2, where 1 is as strong as the grain that was removed.
        deinterlace: Makes a source frame of each field, so the rate doubles before `fps_factor` applies.
        field_order: "tff", "bff", or "auto" to find it from the motion, and else from the flags.
        deflicker: From 0 to 1: evens out changes of brightness that last a frame or two.
        dirt: From 0 to 1: how readily to remove specks and dropouts that last one frame.
        dedup_threshold: How far a repeat may differ from the frame before, in 8-bit code values; estimated if None.
        loop: The last frame leads on to the first.

    Raises:
        vapoursynth.Error: An argument is bad. The message names it and says what it accepts.
    """
    given = {name: value for name, value in locals().items() if name != "clip"}
    return build(
        clip, {name: os.fspath(value) if isinstance(value, os.PathLike) else value for name, value in given.items()}
    )
