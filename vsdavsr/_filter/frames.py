"""Between VapourSynth's frames and the engine's."""

from fractions import Fraction
from typing import Any, Literal

import numpy as np
import vapoursynth as vs

from .._engine.frames import Encoding, Frame
from . import props as tags

_FAMILIES: dict[int, Literal["yuv", "rgb", "gray"]] = {vs.YUV: "yuv", vs.RGB: "rgb", vs.GRAY: "gray"}


def _bits(format_: vs.VideoFormat) -> int:
    return int(format_.bits_per_sample) if format_.sample_type == vs.INTEGER else 0


def in_host_memory(clip: vs.VideoNode) -> vs.VideoNode:
    """From R81 on, a clip may live on the core's Vulkan device, where Python cannot read it."""
    return clip.std.GPUDownload() if getattr(clip, "gpu_resident", False) else clip


def read(source: vs.VideoFrame, props: dict[str, Any], duration: Fraction = Fraction(1)) -> Frame:
    format_, alpha = source.format, props.get("_Alpha")
    encoding = Encoding(
        _FAMILIES[format_.color_family],
        _bits(format_),
        (1 << format_.subsampling_h, 1 << format_.subsampling_w),
        (format_.color_family == vs.YUV and tags.tagged_matrix(props)) or 1,
        tags.is_full_range(props, format_),
        int(props.get("_ChromaLocation", 0)) % 6,
        tags.is_linear(props),
    )
    return Frame(
        tuple(np.array(source[plane]) for plane in range(format_.num_planes)),
        encoding,
        None if alpha is None else np.array(alpha[0]),
        0 if alpha is None else _bits(alpha.format),
        duration,
        bool(props.get("_SceneChangePrev")),
        bool(props.get("_SceneChangeNext")),
        bool(props.get("DAVSRMissing")),
        props.get("_FieldBased") == 1,
    )


def write(core: vs.Core, frame: Frame, format_: vs.VideoFormat, props: dict[str, Any]) -> vs.VideoFrame:
    def new_frame(format_: vs.VideoFormat, planes: tuple[np.ndarray, ...], props: dict[str, Any]) -> vs.VideoFrame:
        result = core.create_video_frame(format_, planes[0].shape[1], planes[0].shape[0])
        for index, plane in enumerate(planes):
            np.copyto(np.asarray(result[index]), plane)
        result.props.update(props)
        return result

    if frame.alpha is not None:
        props = props | {"_Alpha": new_frame(props["_Alpha"].format, (frame.alpha,), dict(props["_Alpha"].props))}
    return new_frame(format_, frame.planes, props)
