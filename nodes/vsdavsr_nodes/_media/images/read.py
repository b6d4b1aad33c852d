"""Reads a picture or a sequence. All headers are checked first, and no pixels are read until they are needed."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import InputError, reported

from ..._behaviours import Behaviours
from ..._shot import Colour, Shot, steady
from ..metadata.orientation import Orientation
from . import attributes
from .file import DamageError, is_flawed, last_error, open_image, pixels_of, shown_size
from .holes import Holes
from .layers import Layer, choose, layers_in
from .sequence import Pattern

USUAL_RATE = Fraction(24)
FORMATS = {"uint8": vs.RGB24, "uint16": vs.RGB48, "half": vs.RGBH, "float": vs.RGBS}


@dataclass(frozen=True)
class _Header:
    kind: str  # OpenImageIO's name for the format
    spec: Any
    layer: Layer
    others: list[str]  # the names of its other layers
    orientation: Orientation
    size: tuple[int, int]  # once upright

    @property
    def dtypes(self) -> set[str]:
        return {str(self.spec.channelformat(channel)) for channel in self.layer.colours}


def _header(path: Path, file: Any, wanted: str | None) -> _Header:
    kind, specs = file.format_name(), [file.spec(0, 0)]
    while kind in ("openexr", "tiff") and file.seek_subimage(len(specs), 0):
        specs.append(file.spec(len(specs), 0))
    last_error(file)  # clears the one that there is no further part
    layers = layers_in(kind, specs)
    layer = choose(path, layers, wanted)
    spec = specs[layer.part]
    orientation = Orientation.of_exif(spec.get_int_attribute("Orientation", 1))
    width, height = shown_size(path, file, spec)
    others = [other.name for other in layers if other is not layer]
    return _Header(
        kind, spec, layer, others, orientation, (height, width) if orientation.transpose else (width, height)
    )


def pictures(
    load: Callable[[int], tuple[np.ndarray, bool]], blank: vs.VideoNode, colour: Colour, has_alpha: bool, first: int
) -> Shot:
    """`load` gives frame n as [h, w, 3 or 4], and whether it is missing. Where it lacks alpha, it is opaque."""
    core, gray = vs.core.core, blank.format.replace(color_family=vs.GRAY)

    def fill(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, (pixels, missing) = f.copy(), load(n)
        if missing:
            frame.props["DAVSRMissing"] = 1
        for plane in range(3):
            np.copyto(np.asarray(frame[plane]), pixels[..., plane])
        if has_alpha:
            matte = core.create_video_frame(gray, f.width, f.height)
            opaque = 1 if gray.sample_type == vs.FLOAT else 2**gray.bits_per_sample - 1
            np.asarray(matte[0])[:] = pixels[..., 3] if pixels.shape[2] > 3 else opaque
            matte.props["_Range"] = 1
            frame.props["_Alpha"] = matte
        return frame

    clip = colour.tag(blank.std.ModifyFrame(blank, reported(fill)))
    return Shot(clip, clip if has_alpha else None, colour, steady(blank.fps), first).with_clip(clip)


def blank_clip(size: tuple[int, int], dtype: str, length: int, rate: Fraction) -> vs.VideoNode:
    return vs.core.std.BlankClip(
        width=size[0],
        height=size[1],
        format=FORMATS[dtype],
        length=length,
        fpsnum=rate.numerator,
        fpsden=rate.denominator,
        keep=True,
    )


def _deepest(dtypes: set[str]) -> str:
    if dtypes == {"uint8", "uint16"}:
        return "uint16"
    return dtypes.pop() if len(dtypes) == 1 and dtypes <= FORMATS.keys() else "float"


def _first_header(pattern: Pattern, numbers: range, layer: str | None) -> tuple[Path, _Header]:
    """Of the first picture that opens."""
    errors = []
    for number in numbers[:1] if pattern.digits is None else numbers:
        try:
            with open_image(pattern[number]) as file:
                return pattern[number], _header(pattern[number], file, layer)
        except DamageError as error:
            errors.append(error)
    raise errors[0]


def read_sequence(path: Path, numbers: range, rate: Fraction | None, layer: str | None, behaviours: Behaviours) -> Shot:
    pattern = Pattern.of(path)
    first_file, first = _first_header(pattern, numbers, layer)

    def check_header(number: int, file: Any) -> _Header:
        header = _header(pattern[number], file, layer)
        if header.size != first.size:
            sizes = "it is {}x{}, and the frames before it are {}x{}".format(*header.size, *first.size)
            raise InputError(f"{pattern[number]}: {sizes}")
        return header

    dtypes, conventions, odd_one = set[str](), set[bool](), None
    for number in numbers[:1] if pattern.digits is None else numbers:
        try:
            with open_image(pattern[number]) as file:
                header = check_header(number, file)
        except DamageError:
            continue  # it is named when its frame is read
        dtypes |= header.dtypes
        if odd_one is None and attributes.description(header.spec) != attributes.description(first.spec):
            odd_one = pattern[number].name
        if header.layer.alpha is not None:
            conventions.add(attributes.is_premultiplied(header.kind, header.spec))
        if len(conventions) > 1:
            raise InputError(f"{pattern[number]}: of it and the frames before it, only some are premultiplied")
    dtype = _deepest(dtypes)

    def read(n: int) -> tuple[np.ndarray, bool]:
        with open_image(pattern[numbers[n]]) as file:
            header = check_header(numbers[n], file)
            pixels = header.orientation.upright_pixels(pixels_of(pattern[numbers[n]], file, header.layer, dtype))
            return pixels, is_flawed(file) and not behaviours.drops_damage

    if rate is None and (stated := attributes.stated_rate(first.spec)) and stated != USUAL_RATE:
        notice = f"{first_file.name} states {float(stated):.5g} fps, but is read at {USUAL_RATE}"
        warnings.warn(f"{notice}: give --source-fps, or the knob fps", stacklevel=1)
    blank = blank_clip(first.size, dtype, len(numbers), rate or USUAL_RATE)
    if aspect := attributes.aspect_of(first.spec):
        aspect = 1 / aspect if first.orientation.transpose else aspect
        blank = blank.std.SetFrameProps(_SARNum=aspect.numerator, _SARDen=aspect.denominator)
    colour = attributes.colour_of(first_file, first.kind, first.spec)
    colour = replace(colour, full_range=True) if behaviours.full_range_png else colour
    origin = attributes.origin_of(first_file, first.spec, colour, blank.fps)
    if odd_one:
        differs = f"the colour description or pixel aspect of {odd_one} differs, and the output keeps the first frame's"
        origin = replace(origin, unread=(*origin.unread, differs))
    if first.others and layer is None:
        others = f"only the layer {first.layer.name} of {path.name} is read; --layer takes {', '.join(first.others)}"
        origin = replace(origin, unread=(*origin.unread, others))
    holes = Holes(lambda n: pattern[numbers[n]], 1 if pattern.digits is None else len(numbers))
    shot = pictures(
        lambda n: holes.load(0 if pattern.digits is None else n, read), blank, colour, bool(conventions), numbers[0]
    )
    return replace(shot, premultiplied=any(conventions), origin=origin)
