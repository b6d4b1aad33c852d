"""Writes one picture, with all that its format can say of it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO as oiio
import vapoursynth as vs

from vsdavsr._for_nodes import InputError

from ..._colour.described import chromaticities_of, is_ordinary, is_srgb, profile_of
from ..._colour.spaces import BT709
from ..._shot import Colour
from ..metadata.props import aspect_of
from ..metadata.timecode import Timecode
from . import png
from .attributes import DPX_709
from .file import last_error, open_image, pixels_of, utf8_path
from .layers import plain
from .read import FORMATS

_DTYPES = {int(format_): dtype for dtype, format_ in FORMATS.items()}
_JPEG_BYTES, _JPEG_HEADERS = 5, 16_384  # the most for each pixel, even of noise at quality 100, and for the rest


def storage(datatype: str) -> int:
    """The VapourSynth format that frames of this datatype are written from."""
    return int({"8": vs.RGB24, "half": vs.RGBH, "float": vs.RGBS}.get(datatype, vs.RGB48))


@dataclass(frozen=True)
class ImageWriter:
    datatype: str
    colour: Colour = field(default_factory=lambda: Colour(0, True))
    premultiplied: bool = False
    attributes: Mapping[str, str] = field(default_factory=dict)
    layers: tuple[str, ...] = ()  # further channels, each in the frame prop that `layer_prop` names

    def _spec(self, frame: vs.VideoFrame, suffix: str, timecode: Timecode | None) -> Any:
        names, dtype = list("RGBA" if "_Alpha" in frame.props else "RGB"), _DTYPES[frame.format.id]
        spec = oiio.ImageSpec(frame.width, frame.height, len(names) + len(self.layers), dtype)
        if self.layers:
            spec.channelnames, spec.alpha_channel = (*names, *self.layers), 3 if "A" in names else -1
            spec.channelformats = tuple(map(oiio.TypeDesc, [dtype] * len(names) + ["float"] * len(self.layers)))
        if self.datatype in ("10", "12"):
            spec.attribute("oiio:BitsPerSample", int(self.datatype))
        # Only TIFF can say either. Other writers would take "associated" as a request to divide.
        spec.attribute("oiio:UnassociatedAlpha", int(not (self.premultiplied and suffix.startswith(".tif"))))
        if aspect := aspect_of(frame.props):
            spec.attribute("PixelAspectRatio", float(aspect))
        if timecode:
            spec.attribute("smpte:TimeCode", oiio.TypeTimeCode, (timecode.pack(), 0))
        for name, value in self.attributes.items():
            spec.attribute(name, value)
        self._describe_colour(spec, suffix)
        return spec

    def _describe_colour(self, spec: Any, suffix: str) -> None:
        colour = self.colour
        if suffix == ".exr":
            if colour.primaries != BT709 and (chromaticities := chromaticities_of(colour)):
                spec.attribute("chromaticities", oiio.TypeDesc("float[8]"), chromaticities)
        elif suffix == ".dpx":
            if name := colour.log or (is_ordinary(colour) and colour.transfer == BT709 and DPX_709):
                spec.attribute("dpx:Transfer", name)
                spec.attribute("dpx:Colorimetric", name)
        elif suffix != ".png" and (profile := profile_of(colour)):
            spec.attribute("ICCProfile", oiio.TypeDesc(f"uint8[{len(profile)}]"), np.frombuffer(profile, np.uint8))

    def write(self, frame: vs.VideoFrame, path: Path, named: Path, timecode: Timecode | None = None) -> None:
        """`named` is the file that errors speak of."""
        suffix, planes = path.suffix.lower(), [np.asarray(plane) for plane in frame]
        extras = ["_Alpha"] * ("_Alpha" in frame.props) + [layer_prop(i) for i in range(len(self.layers))]
        planes += [np.asarray(frame.props[name][0]) for name in extras]
        spec = self._spec(frame, suffix, timecode)
        with utf8_path(path, reading=False) as name:
            if suffix in (".jpg", ".jpeg"):  # libjpeg ends the process when a write fails
                headers = _JPEG_HEADERS + len(self.colour.profile or b"") + 8 * sum(map(len, self.attributes.values()))
                _check_room(name, headers + _JPEG_BYTES * frame.width * frame.height)
            file: Any = oiio.ImageOutput.create(str(name))
            if not (file.open(str(name), spec) and file.write_image(np.dstack(planes)) and file.close()):
                raise OSError(f"{named}: {last_error(file)}")
            if suffix == ".png" and (self.colour.profile or self.colour.hdr or not is_srgb(self.colour)):
                png.describe(name, self.colour, profile_of(self.colour))
            # Some writers do not report a full disk when they flush, so make sure that the picture reads.
            try:
                with open_image(name) as written:
                    pixels_of(name, written, plain(written.spec()), "uint8")
            except InputError as error:
                raise OSError(f"{named} could not be written whole: is the disk full?") from error


def _check_room(path: Path, size: int) -> None:
    """Raises the OSError that writing so many bytes would."""
    with path.open("wb") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError):  # where the system lacks it, or to learn the true error
            file.write(bytes(size))


def layer_prop(index: int) -> str:
    return f"DAVSRLayer{index}"
