"""Image sequences: their names, and reading and writing them through OpenImageIO."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO as oiio
import vapoursynth as vs

from vsdavsr._for_nodes import InputError, replacing

from .._convert import LINEAR, UNSPECIFIED
from .._shot import Colour, Shot, steady

# What each format can store; the last is for sources deeper than the others hold.
DATATYPES = {
    ".png": ("8", "16"),
    ".tif": ("8", "16", "float"),
    ".tiff": ("8", "16", "float"),
    ".dpx": ("8", "10", "12", "16"),
    ".exr": ("half", "float"),
}
IMAGE_SUFFIXES = {*DATATYPES, ".jpg", ".jpeg", ".bmp", ".tga"}
_PATTERN = re.compile(r"(.*?)(#+|%0?(\d?)d)(?!.*(?:#|%\d*d))(.*)", re.DOTALL)
_FORMATS = {"uint8": vs.RGB24, "uint16": vs.RGB48, "half": vs.RGBH}
_DTYPES = {vs.RGB24: "uint8", vs.RGB48: "uint16", vs.RGBH: "half", vs.RGBS: "float"}


def is_image(path: Path) -> bool:
    return path.suffix.lower() in IMAGE_SUFFIXES


@dataclass(frozen=True)
class Pattern:
    """`shot.####.exr` or `shot.%04d.exr`; with no `digits`, the name of a single picture."""

    folder: Path
    head: str
    digits: int | None = None
    tail: str = ""

    @classmethod
    def of(cls, path: Path) -> "Pattern":
        match = _PATTERN.fullmatch(path.name)
        if match is None or path.is_file():
            return cls(path.parent, path.name)
        return cls(path.parent, match[1], len(match[2]) if "#" in match[2] else int(match[3] or 1), match[4])

    def __getitem__(self, number: int) -> Path:
        return self.folder / (self.head if self.digits is None else f"{self.head}{number:0{self.digits}d}{self.tail}")

    def numbers(self) -> list[int]:
        """Of the frames on disk."""
        if self.digits is None or not self.folder.is_dir():
            return [1] if self[1].is_file() else []
        name = re.compile(re.escape(self.head) + r"(-?\d+)" + re.escape(self.tail))
        found = ((name.fullmatch(path.name), path) for path in self.folder.iterdir())
        return sorted(int(match[1]) for match, path in found if match and self[int(match[1])] == path)


def frame_numbers(path: Path, first: int | None, last: int | None) -> range:
    pattern = Pattern.of(path)
    present = pattern.numbers()
    if not present:
        raise InputError(f"{path}: no such file" if pattern.digits is None else f"{path}: no file matches")
    first = present[0] if first is None else first
    last = max(present[-1], first) if last is None else last
    if pattern.digits is not None:
        known = set(present)
        missing = next((number for number in range(first, last + 1) if number not in known), None)
        if missing is not None:
            raise InputError(f"{path}: frame {missing} is missing ({pattern[missing].name}), of {first}-{last}")
    return range(first, last + 1)


def _load(path: Path, dtype: str | None = None) -> tuple[np.ndarray, np.ndarray | None, str]:
    """RGB [h, w, 3], alpha and the type of their samples. Values stay as they are in the file."""
    if path.suffix.lower() == ".png" and b"IEND" not in path.read_bytes()[-4096:]:  # libpng would print its own errors
        raise InputError(f"{path}: the picture is damaged or cut short")
    hints = oiio.ImageSpec()
    hints.attribute("oiio:UnassociatedAlpha", 1)
    file = oiio.ImageInput.open(str(path), hints)
    if file is None:
        raise InputError(f"{path}: not a picture that can be read ({' '.join(oiio.geterror().split())})")
    try:
        spec = file.spec()
        dtype = dtype or (str(spec.format) if str(spec.format) in _FORMATS else "float")
        pixels: Any = file.read_image(dtype)
        if pixels is None:
            raise InputError(f"{path}: the picture is damaged or cut short ({' '.join(file.geterror().split())})")
    finally:
        file.close()
    if path.suffix.lower() == ".exr" and spec.roi != spec.roi_full:
        # EXR stores only its data window, which may differ from frame to frame.
        buffer = oiio.ImageBuf(spec)
        buffer.set_pixels(spec.roi, pixels)
        pixels = buffer.get_pixels(dtype, spec.roi_full)
    colours = [c for c in range(spec.nchannels) if c != spec.alpha_channel]
    alpha = pixels[..., spec.alpha_channel] if spec.alpha_channel >= 0 and colours else None
    return pixels[..., colours[:3] if len(colours) >= 3 else [0] * 3], alpha, dtype


def read_sequence(path: Path, numbers: range, rate: Fraction) -> Shot:
    pattern = Pattern.of(path)
    rgb, alpha, dtype = _load(pattern[numbers[0]])
    shape, has_alpha, core = rgb.shape, alpha is not None, vs.core.core
    blank = core.std.BlankClip(
        width=shape[1],
        height=shape[0],
        format=_FORMATS.get(dtype, vs.RGBS),
        length=len(numbers),
        fpsnum=rate.numerator,
        fpsden=rate.denominator,
        keep=True,
    )
    gray = blank.format.replace(color_family=vs.GRAY)

    def fill(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        rgb, alpha, _ = _load(pattern[numbers[n]], dtype)
        if rgb.shape != shape or (alpha is not None) != has_alpha:
            raise InputError(f"{pattern[numbers[n]]}: its size or channels differ from those of the first frame")
        frame = f.copy()
        for plane in range(3):
            np.copyto(np.asarray(frame[plane]), rgb[..., plane])
        if alpha is not None:
            matte = core.create_video_frame(gray, shape[1], shape[0])
            np.copyto(np.asarray(matte[0]), alpha)
            matte.props["_Range"] = 1
            frame.props["_Alpha"] = matte
        return frame

    colour = Colour(0, True, LINEAR if path.suffix.lower() == ".exr" else UNSPECIFIED)
    clip = colour.tag(blank.std.ModifyFrame(blank, fill))
    return replace(Shot(clip, clip if has_alpha else None, colour, steady(rate)).parted(clip), first=numbers[0])


def storage(datatype: str) -> int:
    """The VapourSynth format that frames of this datatype are written from."""
    return int({"8": vs.RGB24, "half": vs.RGBH, "float": vs.RGBS}.get(datatype, vs.RGB48))


def write_image(frame: vs.VideoFrame, path: Path, datatype: str, scratch: Path) -> None:
    planes = [np.asarray(frame[plane]) for plane in range(3)]
    if "_Alpha" in frame.props:
        planes.append(np.asarray(frame.props["_Alpha"][0]))
    spec = oiio.ImageSpec(frame.width, frame.height, len(planes), _DTYPES[frame.format.id])
    if datatype in ("10", "12"):
        spec.attribute("oiio:BitsPerSample", int(datatype))
    spec.attribute("oiio:UnassociatedAlpha", 1)
    if frame.props.get("_SARNum") and frame.props.get("_SARDen"):
        spec.attribute("PixelAspectRatio", frame.props["_SARNum"] / frame.props["_SARDen"])
    with replacing(path, scratch) as temporary:
        file: Any = oiio.ImageOutput.create(str(temporary))
        if not (file.open(str(temporary), spec) and file.write_image(np.dstack(planes)) and file.close()):
            raise OSError(f"{path}: {' '.join(file.geterror().split())}")
        # Some writers do not report a full disk when they flush, so make sure that the picture reads.
        try:
            _load(temporary)
        except InputError as error:
            raise OSError(f"{path} could not be written whole: is the disk full?") from error
