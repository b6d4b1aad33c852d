"""How large a picture a file may state. Readers ask before they allocate anything."""

from pathlib import Path

from vsdavsr._for_nodes import MAX_OUTPUT_SIDE, InputError

LONGEST_SIDE = MAX_OUTPUT_SIDE  # so that whatever the filter makes can be read again
# Beyond this many pixels a frame takes gigabytes, so a file must be large enough to be believed.
_VAST, _BYTES_OF_VAST = 8192 * 8192, 1 << 20


def check_size(path: Path, width: int, height: int) -> None:
    if max(width, height) > LONGEST_SIDE:
        raise InputError(f"{path}: its picture is {width}x{height}, and the limit is {LONGEST_SIDE} pixels a side")
    if width * height > _VAST and (size := path.stat().st_size) < _BYTES_OF_VAST:
        raise InputError(f"{path}: it states a picture of {width}x{height}, too large for a file of {size} bytes")
