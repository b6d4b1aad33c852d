"""The names of image sequences, and which kinds of file hold one picture."""

import os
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
_ESCAPED = re.compile(r"<([#%])>")  # the character itself. Windows allows no name with such brackets
_MARK = re.compile(r"<[#%]>|#+|%0?([0-9]?)d")
_WEBP_ANIMATION = 0x02  # among the flags of its VP8X chunk


def is_image(path: Path) -> bool:
    """Whether it names a picture or a sequence. A file that moves is a movie, whatever its name."""
    return path.suffix.lower() in IMAGE_SUFFIXES and not (os.path.isfile(path) and _moves(path))  # noqa: PTH113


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
        """The name of a file that exists is only a name."""
        return cls(path.parent, path.name) if os.path.isfile(path) else cls._parse(path)  # noqa: PTH113 - any length

    @classmethod
    def _parse(cls, path: Path) -> "Pattern":
        marks = [found for found in _MARK.finditer(path.name) if not _ESCAPED.fullmatch(found[0])]
        if not marks:
            return cls(path.parent, _ESCAPED.sub(r"\1", path.name))
        mark = marks[-1]
        head, tail = (_ESCAPED.sub(r"\1", text) for text in (path.name[: mark.start()], path.name[mark.end() :]))
        return cls(path.parent, head, len(mark[0]) if "#" in mark[0] else int(mark[1] or 1), tail)

    @property
    def path(self) -> Path:
        """The plainest spelling that `of` reads back as this pattern."""
        head, tail = (re.sub("[#%]", r"<\g<0>>", text) for text in (self.head, self.tail))
        marks = ("#" * self.digits, f"%0{self.digits}d") if self.digits else ("",)
        names = (name for mark in marks for name in (self.head + mark + self.tail, head + mark + tail))
        return next(path for name in names if self._parse(path := self.folder / name) == self)

    def __getitem__(self, number: int) -> Path:
        return self.folder / (self.head if self.digits is None else f"{self.head}{number:0{self.digits}d}{self.tail}")

    def numbers(self) -> list[int]:
        """Of the frames on disk."""
        if self.digits is None or not self.folder.is_dir():
            return [1] if self[1].is_file() else []
        name = re.compile(re.escape(self.head) + r"(-?[0-9]+)" + re.escape(self.tail))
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
