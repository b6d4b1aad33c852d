"""Conversions of a shot's format, colour and size."""

from dataclasses import replace

import numpy as np
import vapoursynth as vs
from vsutil import get_peak_value

from ._colour import icc, spaces
from ._colour.described import needs_profile
from ._colour.spaces import BT709, BT2020, LINEAR, SRGB, UNSPECIFIED
from ._shot import Colour, Shot, gray_like


def convert_format(shot: Shot, format_: vs.VideoFormat | int, like: Colour | None = None, dither: str = "none") -> Shot:
    """In another format, with the matrix and range of `like`, or else the usual ones."""
    target, colour = vs.core.get_video_format(format_), shot.colour
    if like is not None:
        colour = replace(colour, matrix=like.matrix, full_range=like.full_range)
    elif target.color_family == vs.RGB:
        colour = replace(colour, matrix=0, full_range=True)
    elif target.color_family == vs.YUV and shot.clip.format.color_family != vs.YUV:
        colour = replace(colour, matrix=BT2020 if colour.primaries == BT2020 else BT709, full_range=False)
    if (target.id, colour) == (shot.clip.format.id, shot.colour):
        return shot
    matrix = BT709 if target.color_family == vs.GRAY and shot.clip.format.color_family == vs.RGB else colour.matrix
    clip = shot.clip.resize.Bicubic(format=target.id, matrix=matrix, range=int(colour.full_range), dither_type=dither)
    alpha = None if shot.alpha is None else shot.alpha.resize.Point(format=gray_like(clip).id, range_in=1, range=1)
    return replace(shot, clip=colour.tag(clip), alpha=alpha, colour=colour)


def in_float(shot: Shot) -> Shot:
    return convert_format(shot, vs.RGBS)


def in_format_of(shot: Shot, model: Shot) -> Shot:
    return convert_format(set_premultiplied(shot, model.premultiplied), model.clip.format, model.colour)


def set_premultiplied(shot: Shot, premultiplied: bool | None) -> Shot:
    """With its colour multiplied by its alpha, or not. If either convention is unknown, the values stay."""
    if shot.alpha is None or premultiplied is None or shot.premultiplied in (None, premultiplied):
        return shot
    shot = in_float(shot)
    assert shot.alpha is not None
    matte = shot.alpha.std.ShufflePlanes([0, 0, 0], vs.RGB)
    clip = vs.core.std.Expr([shot.clip, matte], "x y *" if premultiplied else "y 0 > x y / x ?")
    return replace(shot, clip=clip, premultiplied=premultiplied)


def can_apply(colour: Colour) -> bool:
    """Whether it has a description beyond the codes, which `convert_colour` obeys."""
    return bool(colour.chromaticities or (needs_profile(colour) and icc.parse(colour.profile or b"")))


def _apply_profile(shot: Shot) -> Shot:
    """As linear BT.709, by its profile or its chromaticities. Colours beyond that gamut are negative."""
    colour, shot = shot.colour, in_float(shot)
    profile = icc.parse(colour.profile) if colour.profile else None
    connection = profile.connection if profile else spaces.to_connection(colour.chromaticities or ())
    matrix = np.linalg.solve(spaces.to_connection(spaces.PRIMARIES[BT709]), connection)

    def convert(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, planes = f.copy(), [np.asarray(plane) for plane in f]
        if profile:
            planes = [np.interp(p, spaces.LEVELS, light) for p, light in zip(planes, profile.curves, strict=True)]
        for index, row in enumerate(matrix.tolist()):
            np.asarray(frame[index])[:] = sum(weight * plane for weight, plane in zip(row, planes, strict=True))
        return frame

    return replace(shot, clip=shot.clip.std.ModifyFrame(shot.clip, convert), colour=Colour(0, True, LINEAR, BT709))


def convert_colour(shot: Shot, transfer: int, primaries: int | None = None, source: Colour | None = None) -> Shot:
    """As float RGB in another colour space. Untagged footage is taken for sRGB if it is RGB, and else for BT.709."""
    source = source or shot.colour
    if can_apply(source):
        shot = _apply_profile(replace(shot, colour=source))
        source = shot.colour
    guess = SRGB if shot.clip.format.color_family == vs.RGB else BT709
    old = Colour(
        0,
        True,
        guess if source.transfer == UNSPECIFIED else source.transfer,
        BT709 if source.primaries == UNSPECIFIED else source.primaries,
    )
    new, shot = Colour(0, True, transfer, primaries or old.primaries), in_float(shot)
    clip = old.tag(shot.clip).resize.Point(transfer=new.transfer, primaries=new.primaries, approximate_gamma=False)
    return replace(shot, clip=clip, colour=new)


def black(shot: Shot) -> list[int]:
    format_ = shot.clip.format
    unit = 0 if format_.sample_type == vs.FLOAT else 2 ** (format_.bits_per_sample - 8)
    level = 0 if shot.colour.full_range else 16 * unit
    return [level, 128 * unit, 128 * unit] if format_.color_family == vs.YUV else [level] * format_.num_planes


def with_alpha(shot: Shot) -> Shot:
    """Opaque, if it had none."""
    if shot.alpha is not None:
        return shot
    opaque = shot.clip.std.BlankClip(format=gray_like(shot.clip), color=get_peak_value(shot.clip), keep=True)
    return replace(shot, alpha=opaque.std.SetFrameProps(_Range=1))


def resize(shot: Shot, width: int, height: int, kernel: str = "Bicubic", **window: float) -> Shot:
    if (width, height) == (shot.clip.width, shot.clip.height) and not window:
        return shot
    return shot.each(lambda clip: getattr(clip.resize, kernel)(width, height, **window))


def transpose(shot: Shot) -> Shot:
    """Rows become columns, and so a wide pixel becomes a tall one."""

    def swap_aspect(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame = f.copy()
        if "_SARNum" in f.props and "_SARDen" in f.props:
            frame.props.update(_SARNum=f.props["_SARDen"], _SARDen=f.props["_SARNum"])
        return frame

    shot = shot.each(lambda clip: clip.std.Transpose())
    return replace(shot, clip=shot.clip.std.ModifyFrame(shot.clip, swap_aspect))


def upsample_chroma_for(shot: Shot, across: list[int], down: list[int]) -> Shot:
    """As 4:4:4, if any of these lengths would split a chroma sample."""
    format_ = shot.clip.format
    if any(x % (1 << format_.subsampling_w) for x in across) or any(y % (1 << format_.subsampling_h) for y in down):
        return convert_format(shot, format_.replace(subsampling_w=0, subsampling_h=0))
    return shot


def pad_edges(shot: Shot, right: int, bottom: int) -> Shot:
    """With its last column and row repeated."""
    if not (right or bottom):
        return shot
    width, height = shot.clip.width + right, shot.clip.height + bottom
    wider = upsample_chroma_for(shot, [1], [1]).each(
        lambda clip: vs.core.std.StackHorizontal([clip] + [clip.std.Crop(left=clip.width - 1)] * (width - clip.width))
    )
    return wider.each(
        lambda clip: vs.core.std.StackVertical([clip] + [clip.std.Crop(top=clip.height - 1)] * (height - clip.height))
    )
