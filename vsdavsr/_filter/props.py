"""Reads what frame props say of a frame."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import vapoursynth as vs

from .._options import MATRICES

UNSPECIFIED = 2
_LINEAR = 8


def tagged_matrix(props: Mapping[str, Any]) -> int | None:
    """The matrix of YUV, if it has one. mpv gives it as the older `_ColorSpace`."""
    tags = (props.get(name) for name in ("_Matrix", "_ColorSpace"))
    return next((int(tag) for tag in tags if isinstance(tag, int) and tag > 0 and tag not in (UNSPECIFIED, 3)), None)


def guessed_matrix(width: int, height: int) -> int:
    """What players assume of untagged video: BT.709 for HD, and BT.601 for PAL or NTSC sizes."""
    return 1 if width > 1024 or height > 576 else 5 if height == 576 else 6


def guess_notice(matrix: int) -> str:
    name = next(name for name, code in MATRICES.items() if code == matrix)
    return f'the source has no matrix, so its size decides: matrix="{name}"'


def is_full_range(props: Mapping[str, Any], format_: vs.VideoFormat) -> bool:
    if "_Range" in props:
        return bool(props["_Range"] == 1)
    if "_ColorRange" in props:
        return bool(props["_ColorRange"] == 0)
    return bool(format_.color_family == vs.RGB)


def is_linear(props: Mapping[str, Any]) -> bool:
    return bool(props.get("_Transfer") == _LINEAR)


def duration(props: Mapping[str, Any], rate: Fraction) -> Fraction | None:
    """In seconds. Containers round times to a millisecond, which does not make a rate variable."""
    numerator, denominator = props.get("_DurationNum", 0), props.get("_DurationDen", 0)
    stated = Fraction(numerator, denominator) if numerator > 0 and denominator > 0 else None
    if rate and (stated is None or abs(stated - 1 / rate) <= min(Fraction(1, 1000), 1 / rate / 4)):
        return 1 / rate
    return stated
