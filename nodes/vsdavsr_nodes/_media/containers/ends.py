"""Whether a file ends where its container says that it does."""

import os
import struct
from pathlib import Path
from typing import BinaryIO

from ..images import png
from . import matroska

_TAIL = 512  # bytes
_TS_SYNC, _TS_PACKETS = 0x47, ((188, 0), (192, 4), (204, 0))  # each size of packet, and where its sync byte is
_OGG_LAST_PAGE, _LONGEST_OGG_PAGE = 0x04, 65307
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_DV_BLOCKS = 12_000  # bytes in each sequence of a frame


def _riff_size(file: BinaryIO) -> int:
    """A long AVI is several RIFF chunks in a row."""
    end = 0
    while (head := _read(file, end, 8))[:4] == b"RIFF":
        end += 8 + int.from_bytes(head[4:], "little")
    return end


def _mp4_size(file: BinaryIO) -> int:
    end = 0
    while len(head := _read(file, end, 16)) == 16 and head[4:8].isalnum():
        size, _, large = struct.unpack(">I4sQ", head)
        if (size := large if size == 1 else size) < 8:
            break
        end += min(size, 2**48)
    return end


def _read(file: BinaryIO, start: int, length: int) -> bytes:
    file.seek(min(max(start, 0), os.fstat(file.fileno()).st_size))
    return file.read(length)


def stated_size(path: Path) -> int:
    """In bytes, or 0 if it states none."""
    with path.open("rb") as file:
        head = file.read(4096)
        if head.startswith(b"RIFF"):
            return _riff_size(file)
        if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide"):
            return _mp4_size(file)
        if (at := head.find(_ASF_PROPERTIES)) > 0:
            return int.from_bytes(head[at + 40 : at + 48], "little")
        return matroska.segment_end(head) if head.startswith(matroska.SIGNATURE) else 0


def lacks_its_end(path: Path, kind: str, reached: int) -> bool:
    """For containers that state no size. `kind` is FFmpeg's name, and the last packet ends at the byte `reached`."""
    size = path.stat().st_size
    with path.open("rb") as file:
        tail = _read(file, size - _TAIL, _TAIL)
        match kind:
            case "apng":
                return png.is_cut_short(path)
            case "mpegts":
                last = (tail[-step + at :: -step][:2] for step, at in _TS_PACKETS)
                return bytes([_TS_SYNC] * 2) not in last
            case "mpeg":
                return not any(tail)  # room that a download had not filled yet
            case "ogg":
                page = _read(file, size - _LONGEST_OGG_PAGE, _LONGEST_OGG_PAGE).rpartition(b"OggS\0")[2]
                whole = len(page) > 21 and len(page) >= 22 + page[21] + sum(page[22 : 22 + page[21]])
                return not (whole and page[0] & _OGG_LAST_PAGE)
            case "dv":
                return size % _DV_BLOCKS > 0
            case "yuv4mpegpipe" | "ivf":
                return size > reached + 12  # a frame's header
    return False
