"""Opens one picture through OpenImageIO, and reads its pixels."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import OpenImageIO as oiio

from vsdavsr._for_nodes import InputError

from ..limits import check_size
from . import png
from .layers import Layer

# libjpeg fills in what it lacks, and only warns. It also warns of harmless things, such as padding.
_JPEG_DAMAGE = re.compile(r"premature end|bad huffman|bad arithmetic|instead of RST", re.IGNORECASE)


class DamageError(InputError):
    """A picture does not decode."""


def is_flawed(file: Any) -> bool:
    """After its pixels have been read: whether some of them were made up."""
    return bool(_JPEG_DAMAGE.search(last_error(file)))


def last_error(source: Any) -> str:
    """Of a file or of the library, in one line. It may quote damaged bytes."""
    try:
        return " ".join(source.geterror().split())
    except UnicodeDecodeError as error:
        return " ".join(error.object.decode(errors="replace").split())


@contextmanager
def utf8_path(path: Path, reading: bool) -> Iterator[Path]:
    """A temporary copy of a file whose name is not UTF-8, which OpenImageIO cannot take."""
    if not any("\ud800" <= character <= "\udfff" for character in str(path)):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"picture{path.suffix}")
        if reading:
            shutil.copyfile(path, copy)
        yield copy
        if not reading:
            shutil.copyfile(copy, path)


@contextmanager
def open_image(path: Path) -> Iterator[Any]:
    """It gives values as they are in the file."""
    try:
        if png.is_cut_short(path):  # libpng would print its own errors
            raise DamageError(f"{path}: the picture is damaged or cut short")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    hints = oiio.ImageSpec()
    hints.attribute("oiio:UnassociatedAlpha", 1)
    with utf8_path(path, reading=True) as name:
        file = oiio.ImageInput.open(str(name), hints)
        if file is None:
            raise DamageError(f"{path}: not a picture that can be read ({last_error(oiio)})")
        try:
            yield file
        except UnicodeDecodeError as error:
            raise DamageError(f"{path}: the picture is damaged (a name in its header is not text)") from error
        finally:
            file.close()


def shown_size(path: Path, file: Any, spec: Any) -> tuple[int, int]:
    """Width and height, checked. EXR stores only its data window, which may differ from frame to frame."""
    if spec.deep or spec.depth > 1:
        raise InputError(f"{path}: a deep or volume image is not a picture: flatten it first")
    size = (spec.full_width, spec.full_height) if file.format_name() == "openexr" else (spec.width, spec.height)
    for width, height in (size, (spec.width, spec.height), (spec.tile_width, spec.tile_height)):
        check_size(path, width, height)
    return size


def pixels_of(path: Path, file: Any, layer: Layer, dtype: str) -> np.ndarray:
    """[h, w, 3], or 4 with alpha."""
    spec = file.spec(layer.part, 0)
    width, height = shown_size(path, file, spec)

    def read(first: int, end: int) -> np.ndarray:
        pixels = file.read_image(layer.part, 0, first, end, dtype)
        if pixels is None:
            raise DamageError(f"{path}: the picture is damaged or cut short ({last_error(file)})")
        return np.asarray(pixels)

    channels = [*layer.colours, *([] if layer.alpha is None else [layer.alpha])]
    first, end = min(channels), max(channels) + 1
    if end - first <= 2 * len(channels):
        pixels = read(first, end)[..., [channel - first for channel in channels]]
    else:  # many other layers lie between them
        pixels = np.dstack([read(channel, channel + 1) for channel in channels])
    if file.format_name() != "openexr" or spec.roi == spec.roi_full:
        return pixels
    shown = np.zeros((height, width, len(channels)), pixels.dtype)
    top, left = spec.y - spec.full_y, spec.x - spec.full_x
    inside = pixels[max(-top, 0) : max(height - top, 0), max(-left, 0) : max(width - left, 0)]
    shown[max(top, 0) :, max(left, 0) :][: inside.shape[0], : inside.shape[1]] = inside
    return shown
