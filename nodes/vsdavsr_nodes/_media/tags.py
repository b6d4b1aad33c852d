"""Turns a source's clip into a shot."""

import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import props as tags

from .._shot import Clock, Colour, Shot
from . import mastering


def aspect_of(props: Mapping[str, Any]) -> Fraction | None:
    """A pixel's width over its height."""
    return Fraction(props["_SARNum"], props["_SARDen"]) if props.get("_SARNum") and props.get("_SARDen") else None


def describe(clip: vs.VideoNode, clock: Clock) -> Shot:
    """Reads the first frame. Untagged YUV gets its matrix now, before a resize hides its size."""
    props, yuv = clip.get_frame(0).props, clip.format.color_family == vs.YUV
    matrix = tags.tagged_matrix(props) if yuv else 0 if clip.format.color_family == vs.RGB else tags.UNSPECIFIED
    if matrix is None:
        matrix = tags.guessed_matrix(clip.width, clip.height)
        warnings.warn(tags.guess_notice(matrix), stacklevel=1)
    colour = Colour(
        matrix,
        tags.is_full_range(props, clip.format),
        int(props.get("_Transfer", 2)),
        int(props.get("_Primaries", 2)),
        hdr=mastering.of_props(props),
    )
    shot = Shot(
        colour.tag(clip),
        clip if "_Alpha" in props else None,
        colour,
        clock,
        interlaced=props.get("_FieldBased") in (1, 2),
    )
    return shot.parted(shot.clip)


def is_opaque(alpha: vs.VideoNode) -> bool:
    """Reads frames until one is not. A lossy codec may leave the top code value one short."""
    format_ = alpha.format
    least = 254 / 255 if format_.sample_type == vs.FLOAT else (2**format_.bits_per_sample - 1) * 254 // 255
    return all(np.asarray(alpha.get_frame(n)[0]).min() >= least for n in range(alpha.num_frames))
