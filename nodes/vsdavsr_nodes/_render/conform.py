"""Conforms a shot to what a kind of file can say of its pictures. What it cannot say is applied, or else named."""

from dataclasses import dataclass, replace
from fractions import Fraction

import vapoursynth as vs

from .._colour.described import is_ordinary, needs_profile, profile_of
from .._colour.spaces import BT709, HDR_NAMES, LINEAR, ORDINARY_TRANSFERS, SRGB, UNSPECIFIED
from .._convert import can_apply, convert_colour, convert_format, resize, set_premultiplied
from .._media.metadata.props import aspect_of, is_opaque
from .._media.metadata.timecode import Timecode
from .._shot import Shot


@dataclass(frozen=True)
class Holds:
    """What a kind of file can state."""

    alpha: bool
    premultiplied: bool | None = False  # None if it can say which
    curve: int | None = SRGB  # what linear light is encoded with; LINEAR if all is made linear; None if any stays
    codes: bool = False  # any transfer and primaries of H.273
    profile: bool = False
    mastering: bool = False
    log: bool = False
    layers: bool = False
    srgb_only: bool = False  # other colours are converted, since its viewers assume these


def _target(shot: Shot, holds: Holds) -> tuple[int, int | None] | None:
    """The transfer and the primaries to convert to, if it must be converted."""
    colour = shot.colour
    if holds.curve == LINEAR:
        # Untagged floats are taken for linear already.
        untagged = shot.clip.format.sample_type == vs.FLOAT and colour.transfer == UNSPECIFIED and not can_apply(colour)
        return None if colour.transfer == LINEAR or untagged else (LINEAR, None)
    primaries = BT709 if holds.srgb_only else None
    if colour.transfer == LINEAR:
        return (holds.curve, primaries) if holds.curve else None
    if can_apply(colour) and not holds.profile:
        return SRGB, primaries
    plain = is_ordinary(colour) or needs_profile(colour) or colour.transfer in HDR_NAMES
    return (SRGB, BT709) if holds.srgb_only and not plain else None


def conform(shot: Shot, holds: Holds, raw: bool) -> Shot:
    """With `raw`, no value changes. A shot that states no alpha convention keeps its own."""
    if not holds.alpha:
        shot = replace(shot, alpha=None)
    if raw:
        return shot
    wanted = shot.premultiplied if holds.premultiplied is None else holds.premultiplied
    if target := _target(shot, holds):
        # A curve applies to the colour itself, not to its product with alpha.
        shot = convert_colour(set_premultiplied(shot, False), *target)
    return set_premultiplied(shot, wanted)


def in_square_pixels(shot: Shot) -> Shot:
    """Stretched, for a file whose viewers know no pixel aspect. This renders a frame, to learn it."""
    aspect, clip = aspect_of(shot.clip.get_frame(0).props) or Fraction(1), shot.clip
    if aspect == 1:
        return shot
    square = resize(
        convert_format(shot, vs.RGBS), round(clip.width * max(aspect, 1)), round(clip.height / min(aspect, 1))
    )
    return replace(square, clip=square.clip.std.RemoveFrameProps(["_SARNum", "_SARDen"]))


def colour_losses(source: Shot, shot: Shot, holds: Holds, name: str) -> list[str]:
    """`shot` is `source` once conformed, and `name` is that of the kind of file."""
    colour, lost = shot.colour, []
    in_profile = holds.profile and profile_of(colour) is not None
    if needs_profile(colour) and not holds.profile:
        lost.append("the colour profile")
    elif not (holds.codes or in_profile):
        if colour.transfer in HDR_NAMES:
            lost.append(f"the HDR transfer ({HDR_NAMES[colour.transfer]})")
        elif colour.transfer not in (*ORDINARY_TRANSFERS, LINEAR):
            lost.append("the transfer")
        if holds.curve != LINEAR and (colour.primaries not in (BT709, UNSPECIFIED) or colour.chromaticities):
            lost.append("the primaries")
    if source.colour.hdr and not (holds.mastering and colour.hdr):
        lost.append("the HDR mastering data")
    if source.colour.log and not (holds.log and colour.log):
        lost.append("the logarithmic transfer")
    return [f"{name} cannot state {' or '.join(lost)}, so the colours may be shown wrongly"] * bool(lost)


def picture_losses(source: Shot, shot: Shot, holds: Holds, name: str, advice: str) -> list[str]:
    """`advice` names outputs that hold alpha."""
    lost = []
    had_alpha = source.alpha is not None and shot.alpha is None
    if had_alpha and (source.source_alpha is None or not is_opaque(source.source_alpha)):
        lost.append(f"alpha is left out: {name} cannot hold it; try {advice}")
    if source.layers and not holds.layers:
        lost.append(f"the channels {', '.join(dict(source.layers))} are left out: only .exr holds them")
    return lost + colour_losses(source, shot, holds, name) + list(source.origin.unread)


def timecode_at(shot: Shot, index: int) -> Timecode | None:
    """Of a frame, if the source has one and it still applies."""
    if shot.origin.timecode is None or not (shot.in_step and shot.speed == 1 and shot.clip.fps):
        return None
    return shot.origin.timecode.after(shot.clock(Fraction(index)) - shot.origin.start, shot.clip.fps)


def timecode_losses(shot: Shot, name: str, fastest: int) -> list[str]:
    """`fastest` is the highest rate that the file's timecode can count, and 0 if it has none."""
    if shot.origin.timecode is None or (timecode_at(shot, 0) and 1 <= round(shot.clip.fps) <= fastest):
        return []
    if not fastest:
        reason = f"{name} cannot hold it"
    elif not shot.clip.fps:
        reason = "the rate is variable"
    else:
        reason = f"{name} counts 1 to {fastest} frames a second" if timecode_at(shot, 0) else "the picture was retimed"
    return [f"the timecode {shot.origin.timecode} is left out: {reason}"]
