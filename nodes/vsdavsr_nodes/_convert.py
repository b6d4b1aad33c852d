"""Conversions of a shot's format, colour and size."""

from dataclasses import replace

import vapoursynth as vs
from vsutil import get_peak_value

from ._shot import Colour, Shot, gray_like

LINEAR, SRGB, BT709, UNSPECIFIED = 8, 13, 1, 2
_BT2020 = 9


def converted(shot: Shot, format_: vs.VideoFormat | int, like: Colour | None = None) -> Shot:
    """In another format, with the matrix and range of `like`, or else the usual ones."""
    target, colour = vs.core.get_video_format(format_), shot.colour
    if like is not None:
        colour = replace(colour, matrix=like.matrix, full_range=like.full_range)
    elif target.color_family == vs.RGB:
        colour = replace(colour, matrix=0, full_range=True)
    elif target.color_family == vs.YUV and shot.clip.format.color_family != vs.YUV:
        colour = replace(colour, matrix=_BT2020 if colour.primaries == _BT2020 else BT709, full_range=False)
    if (target.id, colour) == (shot.clip.format.id, shot.colour):
        return shot
    matrix = BT709 if target.color_family == vs.GRAY and shot.clip.format.color_family == vs.RGB else colour.matrix
    clip = shot.clip.resize.Bicubic(format=target.id, matrix=matrix, range=int(colour.full_range))
    alpha = None if shot.alpha is None else shot.alpha.resize.Point(format=gray_like(clip).id, range_in=1, range=1)
    return replace(shot, clip=colour.tag(clip), alpha=alpha, colour=colour)


def in_float(shot: Shot) -> Shot:
    return converted(shot, vs.RGBS)


def in_format_of(shot: Shot, model: Shot) -> Shot:
    return converted(shot, model.clip.format, model.colour)


def recoloured(shot: Shot, transfer: int, primaries: int | None = None, source: Colour | None = None) -> Shot:
    """As float RGB in another colour space. Untagged footage is taken for sRGB if it is RGB, and else for BT.709."""
    source = source or shot.colour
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


def resized(shot: Shot, width: int, height: int, kernel: str = "Bicubic", **window: float) -> Shot:
    if (width, height) == (shot.clip.width, shot.clip.height) and not window:
        return shot
    return shot.each(lambda clip: getattr(clip.resize, kernel)(width, height, **window))
