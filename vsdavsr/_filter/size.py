"""The arguments `width` and `height`: which scale serves them, and the plain resize that follows it."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import vapoursynth as vs

from .._errors import InputError
from .._options import MAX_OUTPUT_SIDE, MAX_SCALE, Options

_COLOUR_TAGS = ["_Matrix", "_Transfer", "_Primaries", "_Range", "_ColorRange"]
_SMALLEST_PLANE = 4  # that std.Minimum takes
_EXACT_ALPHA = "1.00002 * 0.00001 - 0 max 1 min"  # stretched by a hair, so that opaque stays exactly opaque


@dataclass(frozen=True)
class Size:
    scale: int  # of the restored picture
    width: int  # of the output
    height: int
    stretch: Fraction = Fraction(1)  # how much wider than the source's its pixels are

    def aspect(self, props: Mapping[str, Any]) -> dict[str, int]:
        """The props that keep the picture undistorted."""
        if self.stretch == 1:
            return {}
        across, down = props.get("_SARNum", 0), props.get("_SARDen", 0)
        ratio = self.stretch * (Fraction(across, down) if across > 0 and down > 0 else 1)
        return {"_SARNum": ratio.numerator, "_SARDen": ratio.denominator}


def output_size(clip: vs.VideoNode, options: Options) -> Size:
    across, down = 1 << clip.format.subsampling_w, 1 << clip.format.subsampling_h
    for name, side, step in (("width", options.width, across), ("height", options.height, down)):
        if side and side % step:
            raise InputError(f"{name} must be a multiple of {step} for {clip.format.name}, not {side}")
    zooms = [Fraction(new, old) for new, old in ((options.width, clip.width), (options.height, clip.height)) if new]
    largest = min(MAX_SCALE, MAX_OUTPUT_SIDE // max(clip.width, clip.height))
    scale = options.scale or next((s for s in range(1, largest) if s >= max(zooms)), largest)
    zoom = zooms[0] if zooms else scale
    width = options.width or max(round(clip.width * zoom / across), 1) * across
    height = options.height or max(round(clip.height * zoom / down), 1) * down
    if zooms and max(width, height) > MAX_OUTPUT_SIDE:
        raise InputError(f"width and height may be up to {MAX_OUTPUT_SIDE}, and would be {width}x{height}")
    return Size(scale, width, height, zooms[1] / zooms[0] if len(zooms) == 2 else Fraction(1))


def _resize_planes(clip: vs.VideoNode, size: Size, finish: str = "") -> vs.VideoNode:
    """`finish` is the end of an expression for floats."""
    bare, format_ = clip.std.RemoveFrameProps(_COLOUR_TAGS), clip.format  # the resizer refuses some tags
    smallest = min(clip.width >> format_.subsampling_w, clip.height >> format_.subsampling_h)
    if format_.sample_type == vs.INTEGER:
        return bare.resize.Spline36(size.width, size.height).std.CopyFrameProps(clip)
    if smallest < _SMALLEST_PLANE:
        return bare.resize.Bilinear(size.width, size.height).std.CopyFrameProps(clip)
    # Beside a highlight the kernel would ring far below black, so floats stay within their local range.
    bare = bare.resize.Point(format=format_.replace(bits_per_sample=32))
    bounds = [bound.resize.Bilinear(size.width, size.height) for bound in (bare.std.Minimum(), bare.std.Maximum())]
    limited = vs.core.std.Expr([bare.resize.Spline36(size.width, size.height), *bounds], f"x y max z min {finish}")
    return limited.resize.Point(format=format_).std.CopyFrameProps(clip)


def resize_output(clip: vs.VideoNode, size: Size) -> vs.VideoNode:
    """With its `_Alpha`, which only a frame can tell of."""
    if (clip.width, clip.height) == (size.width, size.height):
        return clip
    picture = _resize_planes(clip, size)

    @cache
    def with_alpha(format_id: int) -> vs.VideoNode:
        alpha = clip.std.BlankClip(format=format_id, keep=True).std.ModifyFrame(clip, lambda n, f: f.props["_Alpha"])
        return picture.std.ClipToProp(_resize_planes(alpha, size, _EXACT_ALPHA))

    def choose(n: int, f: vs.VideoFrame) -> vs.VideoNode:
        alpha = f.props.get("_Alpha")
        return with_alpha(alpha.format.id) if isinstance(alpha, vs.VideoFrame) else picture

    return picture.std.FrameEval(choose, prop_src=clip, clip_src=[picture])
