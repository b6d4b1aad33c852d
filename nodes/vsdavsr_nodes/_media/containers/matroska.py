"""The little of Matroska that PyAV cannot reach.

FFmpeg's muxer takes pixel aspect and HDR10's mastering data from fields that PyAV cannot set, and VP9, AV1 and ProRes
have no place for them in their own data. So the track gets a title that holds room, which we then rewrite.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from ..metadata import mastering

OPTIONS = {"write_crc32": "0"}  # for the muxer, since a checksum would no longer fit
_ROOM = "room for more about this track".ljust(240, ".")  # long enough that its length takes two bytes
_LONGEST_TITLE = 1000
_HEAD, _INDEX = 256, 4096  # bytes: before the segment, and of the index of a small file
SIGNATURE = b"\x1a\x45\xdf\xa3"
_SEGMENT = b"\x18\x53\x80\x67"
_NAME, _VIDEO, _VOID = b"\x53\x6e", b"\xe0", b"\xec"
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_COLOUR, _MASTERING, _LEVELS = b"\x55\xb0", b"\x55\xd0", (b"\x55\xbc", b"\x55\xbd")
_RED_X = 0x55D1  # the other nine follow it, in the order of mastering.display


def roomy_title(title: str = "") -> str:
    return _ROOM + title[:_LONGEST_TITLE]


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


def segment_end(head: bytes) -> int:
    """The size that a file states at its start, or 0 if it was written as a live stream."""
    try:
        _, at, payload, end = next(element for element in _elements(head, 0, len(head)) if element[0] == _SEGMENT)
    except (StopIteration, IndexError):
        return 0
    unknown = end - payload == (1 << 7 * (payload - at - len(_SEGMENT))) - 1
    return 0 if unknown else end


def ends_near(path: Path, position: int) -> bool:
    """Whether it is a Matroska file of the size that it states, with no more than an index after `position`."""
    with path.open("rb") as file:
        end = segment_end(file.read(_HEAD))
    return 0 < end <= path.stat().st_size and end - position < _INDEX + end // 100


def _mastering_elements(hdr: mastering.Props) -> bytes:
    display = [_element((_RED_X + i).to_bytes(2), struct.pack(">d", v)) for i, v in enumerate(mastering.display(hdr))]
    levels = [_element(name, nits.to_bytes(4)) for name, nits in zip(_LEVELS, mastering.levels(hdr), strict=False)]
    return b"".join(levels) + (_element(_MASTERING, b"".join(display)) if display else b"")


def fill_room(path: Path, display_size: tuple[int, int] | None = None, hdr: mastering.Props | None = None) -> None:
    """For a file that was written with OPTIONS, and whose picture has a roomy title."""
    with path.open("r+b") as file:
        data = file.read(2**20)
        first = data.index(_ROOM.encode()) - len(_NAME) - 2
        elements = _elements(data, first, len(data))
        _, _, text, after_name = next(elements)
        _, start, payload, stop = next(element for element in elements if element[0] == _VIDEO)
        children = {identifier: data[a:b] for identifier, _, a, b in _elements(data, payload, stop)}
        if display_size:
            children.pop(_DISPLAY_UNIT, None)
            children |= {_DISPLAY_WIDTH: display_size[0].to_bytes(4), _DISPLAY_HEIGHT: display_size[1].to_bytes(4)}
        if hdr:
            children[_COLOUR] = children.get(_COLOUR, b"") + _mastering_elements(hdr)
        title = data[text + len(_ROOM) : after_name]
        video = _element(_VIDEO, b"".join(_element(*child) for child in children.items()))
        rewritten = (_element(_NAME, title) if title else b"") + data[after_name:start] + video
        file.seek(first)
        file.write(rewritten + _element(_VOID, bytes(stop - first - len(rewritten) - 3)))
