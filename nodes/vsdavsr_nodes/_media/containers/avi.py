"""The little of AVI that PyAV cannot reach."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

_LIST_HEADER = 12  # its name, its size and its type
_FRAME_OVERHEAD = 8 + 16  # bytes: its header, and its entry in the index
_LARGEST_TERM = 65535


def _chunks(data: bytes | bytearray, at: int) -> Iterator[tuple[bytes, int, int]]:
    """The name of each, or a list's type, and where it starts and ends."""
    while at + _LIST_HEADER <= len(data):
        name, size, kind = struct.unpack_from("<4sI4s", data, at)
        end = at + 8 + size + size % 2
        yield kind if name == b"LIST" else name, at, end
        at = end


def ends_near(path: Path, position: int, chunks: int) -> bool:
    """Whether it is an AVI file of the size that it states, with only empty frames and an index after `position`."""
    with path.open("rb") as file:
        head = file.read(_LIST_HEADER)
    size = path.stat().st_size
    return (
        head == struct.pack("<4sI4s", b"RIFF", size - 8, b"AVI ") and size - position <= (chunks + 2) * _FRAME_OVERHEAD
    )


def set_shape(path: Path, width: int, height: int, aspect: Fraction, rate: Fraction) -> None:
    """Adds OpenDML's video properties to the first stream, at the cost of the padding that follows the headers."""
    shape = aspect * Fraction(width, height)
    shape = shape.limit_denominator(int(_LARGEST_TERM / max(shape, Fraction(1))))
    frame = struct.pack(
        "<5I2H3I", 0, 0, round(rate), width, height, shape.denominator, shape.numerator, width, height, 1
    )
    field = struct.pack("<4I16x", height, width, height, width)
    chunk = b"vprp" + struct.pack("<I", len(frame + field)) + frame + field
    with path.open("r+b") as file:
        data = bytearray(file.read(2**20))
        _, headers, _ = next(_chunks(data, _LIST_HEADER))
        _, stream, stream_end = next(c for c in _chunks(data, headers + _LIST_HEADER) if c[0] == b"strl")
        _, padding, padding_end = next(c for c in _chunks(data, _LIST_HEADER) if c[0] == b"JUNK")
        for start, growth in ((headers, len(chunk)), (stream, len(chunk)), (padding, -len(chunk))):
            struct.pack_into("<I", data, start + 4, struct.unpack_from("<I", data, start + 4)[0] + growth)
        file.seek(0)
        file.write(data[:stream_end] + chunk + data[stream_end : padding_end - len(chunk)])
