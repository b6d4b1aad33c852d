"""Walks a GIF's blocks. FFmpeg passes over broken ones in silence."""

import os
import re
from pathlib import Path

_IMAGE, _EXTENSION, _TRAILER, _CONTROL = b",", b"!", b";", b"\xf9"
# How a frame starts. Inside another's data, it shows that a damaged length has swallowed frames.
_FRAME_START = re.compile(rb"\0!\xf9\x04.{4}\0,", re.DOTALL)


def _palette_size(flags: bytes) -> int:
    return 3 << (flags[0] & 7) + 1 if flags and flags[0] & 0x80 else 0


def find_break(path: Path) -> tuple[float, bool] | None:
    """The seconds at which the blocks stop making sense, and whether that is the end of the file."""
    seconds = 0.0
    with path.open("rb") as file:
        file.seek(_palette_size(file.read(13)[10:11]), os.SEEK_CUR)
        while (kind := file.read(1)) in (_IMAGE, _EXTENSION):
            label = file.read(1) if kind == _EXTENSION else b""
            if kind == _IMAGE:
                file.seek(_palette_size(file.read(9)[8:]) + 1, os.SEEK_CUR)
            blocks = bytearray()
            while size := int.from_bytes(file.read(1)):
                data = file.read(size)
                blocks += bytes([size]) + data
                seconds += int.from_bytes(data[1:3], "little") / 100 * (label == _CONTROL)
            if kind == _IMAGE and _FRAME_START.search(blocks):
                return seconds, False
        return None if kind == _TRAILER else (seconds, not kind)
