"""The names of image sequences, and which kinds of file hold one picture."""

import re
from dataclasses import dataclass
from pathlib import Path

from vsdavsr._for_nodes import InputError

from . import png

# What each format can store; the last is for sources deeper than the others hold.
DATATYPES = {
    ".png": ("8", "16"),
    ".tif": ("8", "16", "float"),
    ".tiff": ("8", "16", "float"),
    ".dpx": ("8", "10", "12", "16"),
    ".exr": ("half", "float"),
    ".jpg": ("8",),
    ".jpeg": ("8",),
    ".webp": ("8",),
}
IMAGE_SUFFIXES = {*DATATYPES, ".bmp", ".jfif", ".jp2", ".jxl", ".pgm", ".ppm", ".sgi", ".tga"}
_PATTERN = re.compile(r"(.*?)(#+|%0?(\d?)d)(?!.*(?:#|%\d*d))(.*)", re.DOTALL)
_WEBP_ANIMATION = 0x02  # among the flags of its VP8X chunk


def is_image(path: Path) -> bool:
    """Whether it names a picture or a sequence. A file that moves is a movie, whatever its name."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not (path.is_file() and _moves(path))


def _moves(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(32).ljust(32)
        if head.startswith(png.SIGNATURE):
            return int.from_bytes(png.header(path).get(b"acTL", b"")[:4]) > 1
    except OSError:
        return False  # reading it will say why
    if head[8:16] == b"WEBPVP8X":
        return bool(head[20] & _WEBP_ANIMATION)
    return head.startswith((b"GIF8", b"\x1a\x45\xdf\xa3")) or head[4:8] == b"ftyp"  # or Matroska, or MP4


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
