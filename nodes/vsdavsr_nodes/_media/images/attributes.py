"""What a picture's attributes say, in OpenImageIO's terms and in ours."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from ..._colour import spaces
from ..._colour.described import with_chromaticities, with_profile
from ..._colour.spaces import BT709, LINEAR
from ..._shot import Colour
from ..metadata.origin import Origin
from ..metadata.tags import as_text
from ..metadata.timecode import Timecode
from . import png

DPX_709 = "ITU-R 709-4"
_DPX_LOG = ("Printing density", "Logarithmic")
# The gamuts in the Color Interop Forum's names, such as lin_ap1_scene.
_GAMUTS = {
    "ap0": spaces.ACES_AP0,
    "ap1": spaces.ACES_AP1,
    "rec2020": spaces.PRIMARIES[spaces.BT2020],
    "p3d65": spaces.PRIMARIES[12],
}
_ATTRIBUTES = {"title": "DocumentName", "artist": "Artist", "copyright": "Copyright", "comment": "ImageDescription"}
_CAMERA = {"Artist", "Copyright", "ImageDescription", "Make", "Model"}
# The text that each format has a place for. PNG and EXR take any.
_TEXT = {
    ".tif": {*_CAMERA, "DocumentName"},
    ".tiff": {*_CAMERA, "DocumentName"},
    ".jpg": _CAMERA,
    ".jpeg": _CAMERA,
    ".webp": _CAMERA,
    ".dpx": {"DocumentName", "Copyright", "ImageDescription"},
}
# Attributes that tell how one file is stored or was made, or that are read elsewhere.
_NOT_TAGS = (
    *("oiio:", "tiff:", "openexr:", "jpeg", "png:", "dpx:", "bmp:", "targa:", "webp:", "pnm:", "ICCProfile", "CICP"),
    *("compression", "planarconfig", "Software", "DateTime", "Orientation", "PixelAspectRatio", "ResolutionUnit"),
    *("XResolution", "YResolution", "screenWindow", "chromaticities", "colorInteropID", "acesImageContainerFlag"),
    *("mdcv_", "clli_", "FramesPerSecond", "framesPerSecond", "gamma", "smpte:"),
    *("Exif:YCbCr", "Exif:ColorSpace", "Exif:Pixel", "Exif:ExifVersion", "Exif:FlashPix"),
)
_EXR_PART = ("name", "type", "version", "view", "multiView")
_TGA_PREMULTIPLIED = 4
_ICC_HEADER = 128  # bytes


def is_premultiplied(kind: str, spec: Any) -> bool:
    """EXR always is, TIFF and TGA say, and the rest never are."""
    if kind == "tiff":
        return not spec.get_int_attribute("tiff:UnassociatedAlpha")
    return kind == "openexr" or spec.get_int_attribute("targa:alpha_type") == _TGA_PREMULTIPLIED


def aspect_of(spec: Any) -> Fraction | None:
    ratio = spec.get_float_attribute("PixelAspectRatio", 0.0)
    # It is stored as a float, or as two rounded densities.
    return Fraction(ratio).limit_denominator(200) if 1 / 16 <= ratio <= 16 else None


def _numbers(spec: Any, name: str, count: int) -> tuple[Any, ...]:
    """Empty unless it is that many numbers: an EXR may give an attribute any type."""
    value = spec.getattribute(name)
    valid = isinstance(value, tuple) and len(value) == count and all(isinstance(item, int | float) for item in value)
    return tuple(value) if valid else ()


def _profile(spec: Any) -> bytes | None:
    profile = spec.getattribute("ICCProfile")
    return None if profile is None else bytes(profile)


def description(spec: Any) -> tuple[object, ...]:
    """What says how a picture's values and pixels are to be shown, for comparing frames."""
    names = "oiio:ColorSpace", "CICP", "chromaticities", "colorInteropID", "dpx:Transfer"
    # A profile's header has the date on which it was made.
    return aspect_of(spec), (_profile(spec) or b"")[_ICC_HEADER:], *(repr(spec.getattribute(name)) for name in names)


def colour_of(path: Path, kind: str, spec: Any) -> Colour:
    colour = Colour(0, True)
    if kind == "png":
        return png.colour_of(path, _profile(spec))
    if kind == "openexr":
        gamut = _GAMUTS.get(spec.get_string_attribute("colorInteropID").removeprefix("lin_").partition("_")[0])
        stated = _numbers(spec, "chromaticities", 8) or gamut
        colour = replace(colour, transfer=LINEAR)
        return with_chromaticities(colour, stated) if stated else colour
    if kind == "dpx":  # "Linear" says nothing, since FFmpeg writes it on everything
        transfer = spec.get_string_attribute("dpx:Transfer")
        if transfer == DPX_709:
            return replace(colour, transfer=BT709, primaries=BT709)
        return replace(colour, log=transfer if transfer in _DPX_LOG else None)
    profile = _profile(spec)
    return with_profile(colour, profile) if profile else colour


def stated_rate(spec: Any) -> Fraction | None:
    if (rate := _numbers(spec, "FramesPerSecond", 2)) and min(rate) > 0:
        return Fraction(rate[0]) / Fraction(rate[1])
    dpx = spec.get_float_attribute("dpx:FrameRate", 0.0)
    return Fraction(dpx).limit_denominator(1001) if 1 <= dpx <= 1000 else None


def _attributes(spec: Any) -> Iterator[tuple[str, Any]]:
    def read(attribute: Any, part: str) -> Any:
        try:
            return getattr(attribute, part)
        except UnicodeDecodeError as error:  # PNG's own text is Latin-1, and so is that of older cameras
            return error.object.decode("latin-1")

    return ((read(attribute, "name"), read(attribute, "value")) for attribute in spec.extra_attribs)


def origin_of(path: Path, spec: Any, colour: Colour, rate: Fraction) -> Origin:
    found = {name: value for name, value in _attributes(spec) if not (name.startswith(_NOT_TAGS) or name in _EXR_PART)}
    names = {attribute: name for name, attribute in _ATTRIBUTES.items()}
    text = {
        name: value
        for name, value in found.items()
        if isinstance(value, str) and not name.startswith(("Exif:", "GPS:", "IPTC:", "xmp", "stRef:", "stEvt:"))
    }
    unread = []
    if others := sorted({name.partition(":")[0] for name in found.keys() - text.keys()}):
        unread.append(f"these attributes of {path.name} are left out: {', '.join(others)}")
    if _profile(spec) and colour == Colour(0, True):
        unread.append(f"the colour profile of {path.name} is left out: it does not describe RGB")
    code = _numbers(spec, "smpte:TimeCode", 2)
    return Origin(
        # FFmpeg signs a JPEG in its comment.
        tags={
            names.get(name, name): as_text(value)
            for name, value in text.items()
            if value and not value.startswith("Lavc")
        },
        timecode=Timecode.unpack(int(code[0]), rate) if code and int(code[0]) >> 24 != 0xFF else None,
        unread=tuple(unread),
    )


def attributes_for(suffix: str, tags: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """The attributes that keep `tags` in this format, and the names of those that it has no place for."""
    kept, lost = {}, []
    for name, value in tags.items():
        attribute = _ATTRIBUTES.get(name.lower(), name)
        fits = attribute in _TEXT[suffix] if suffix in _TEXT else attribute.isascii() and len(attribute) < 80
        if fits and not attribute.startswith(_NOT_TAGS) and attribute not in _EXR_PART:
            kept[attribute] = value
        else:
            lost.append(name)
    return kept, lost
