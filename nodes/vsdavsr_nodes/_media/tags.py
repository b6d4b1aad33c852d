"""Turns a source's clip into a shot."""

import warnings

import vapoursynth as vs

from vsdavsr._for_nodes import props as tags

from .._shot import Clock, Colour, Shot


def describe(clip: vs.VideoNode, clock: Clock) -> Shot:
    """Reads the first frame. Untagged YUV gets its matrix now, before a resize hides its size."""
    props, yuv = clip.get_frame(0).props, clip.format.color_family == vs.YUV
    matrix = tags.tagged_matrix(props) if yuv else 0 if clip.format.color_family == vs.RGB else tags.UNSPECIFIED
    if matrix is None:
        matrix = tags.guessed_matrix(clip.width, clip.height)
        warnings.warn(tags.guess_notice(matrix), stacklevel=1)
    colour = Colour(
        matrix, tags.is_full_range(props, clip.format), int(props.get("_Transfer", 2)), int(props.get("_Primaries", 2))
    )
    shot = Shot(
        colour.tag(clip),
        clip if "_Alpha" in props else None,
        colour,
        clock,
        interlaced=props.get("_FieldBased") in (1, 2),
    )
    return shot.parted(shot.clip)
