"""Writes a pixel aspect into a Matroska file.

FFmpeg's muxer takes it from a field of the stream that PyAV cannot set, and VP9, AV1 and ProRes have
no place for it in their own data. So the track gets a title that holds room, which we then rewrite.
"""

from collections.abc import Iterator
from pathlib import Path

ROOM = "room for the display size of the track"
_VIDEO, _DISPLAY_UNIT, _VOID = b"\xe0", b"\x54\xb2", b"\xec"
_NAME, _DISPLAY_WIDTH, _DISPLAY_HEIGHT = b"\x53\x6e", b"\x54\xb0", b"\x54\xba"


def _element(identifier: bytes, payload: bytes) -> bytes:
    return identifier + (0x4000 + len(payload)).to_bytes(2) + payload


def _elements(data: bytes, at: int, end: int) -> Iterator[tuple[bytes, int, int, int]]:
    """The identifier of each, and where it starts, where its payload starts, and where it ends."""
    while at < end:
        size_at = at + 9 - data[at].bit_length()
        length = 9 - data[size_at].bit_length()
        payload = size_at + length
        stop = payload + int.from_bytes(data[size_at:payload]) - (1 << 7 * length)
        yield data[at:size_at], at, payload, stop
        at = stop


def set_display_size(path: Path, width: int, height: int) -> None:
    """For a file without checksums, whose picture's title is ROOM."""
    with path.open("r+b") as file:
        data = file.read(2**20)
        name = _NAME + bytes([0x80 + len(ROOM)]) + ROOM.encode()
        first = data.index(name)
        _, start, payload, stop = next(element for element in _elements(data, first, len(data)) if element[0] == _VIDEO)
        kept = b"".join(
            data[a:b] for identifier, a, _, b in _elements(data, payload, stop) if identifier != _DISPLAY_UNIT
        )
        video = _element(
            _VIDEO, kept + _element(_DISPLAY_WIDTH, width.to_bytes(4)) + _element(_DISPLAY_HEIGHT, height.to_bytes(4))
        )
        rewritten = data[first + len(name) : start] + video
        file.seek(first)
        file.write(rewritten + _element(_VOID, bytes(stop - first - len(rewritten) - 3)))
