"""Turns what files say of their colours into a `Colour`, and back."""

from dataclasses import replace

from .._shot import Colour
from . import icc, spaces
from .spaces import BT709, PRIMARIES, SRGB, UNSPECIFIED


def with_profile(colour: Colour, data: bytes) -> Colour:
    """With codes too, where they say the same. A profile that cannot describe RGB changes nothing."""
    profile = icc.parse(data)
    if profile is None:
        return replace(colour, profile=data) if icc.is_rgb(data) else colour
    transfer, primaries = profile.codes()
    data = data if icc.is_rgb(data) else profile.encode()
    return replace(colour, transfer=transfer, primaries=primaries, profile=data)


def with_chromaticities(colour: Colour, chromaticities: spaces.Chromaticities) -> Colour:
    if not spaces.are_sound(chromaticities):
        return colour
    code = spaces.primaries_code(spaces.to_connection(chromaticities))
    return replace(colour, primaries=code, chromaticities=chromaticities if code == UNSPECIFIED else None)


def chromaticities_of(colour: Colour) -> spaces.Chromaticities | None:
    return colour.chromaticities or PRIMARIES.get(colour.primaries)


def is_ordinary(colour: Colour) -> bool:
    """Whether the pictures look right with no description at all."""
    return (
        colour.transfer in spaces.ORDINARY_TRANSFERS
        and colour.primaries in (BT709, UNSPECIFIED)
        and not (colour.chromaticities or needs_profile(colour))
    )


def is_srgb(colour: Colour) -> bool:
    return colour.transfer in (SRGB, UNSPECIFIED) and is_ordinary(colour)


def needs_profile(colour: Colour) -> bool:
    """Whether the profile says something that the codes do not."""
    return colour.profile is not None and colour.transfer == UNSPECIFIED


def profile_of(colour: Colour) -> bytes | None:
    """Its own, or else one made from its codes, if it needs one and ICC can say it."""
    if colour.profile or is_ordinary(colour):
        return colour.profile
    light = spaces.curve(colour.transfer)
    known = colour.primaries == UNSPECIFIED or colour.primaries in PRIMARIES
    return icc.make(chromaticities_of(colour) or PRIMARIES[BT709], light) if known and light is not None else None
