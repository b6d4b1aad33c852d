"""Turns a source's clip into a shot."""

import warnings
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import props as tags

from ..._shot import Clock, Colour, Shot
from . import mastering

_ALPHA_NOISE = 1.5  # code values of 8 bits: a lossy codec may leave opaque one short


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
    return shot.with_clip(shot.clip)


def _mattes(alpha: vs.VideoNode) -> Iterator[np.ndarray]:
    """In 8-bit code values."""
    peak = 1 if alpha.format.sample_type == vs.FLOAT else 2**alpha.format.bits_per_sample - 1
    return (np.asarray(alpha.get_frame(n)[0], np.float32) * (255 / peak) for n in range(alpha.num_frames))


def is_opaque(alpha: vs.VideoNode) -> bool:
    """Reads frames until one is not."""
    return all(matte.min() > 255 - _ALPHA_NOISE for matte in _mattes(alpha))


def is_all_or_nothing(alpha: vs.VideoNode) -> bool:
    return all(np.minimum(matte, 255 - matte).max() < _ALPHA_NOISE for matte in _mattes(alpha))
