"""PNG's chunks that OpenImageIO does not pass on: animation, and most of what describes colour."""

import os
import struct
import zlib
from dataclasses import replace
from pathlib import Path

from ..._colour import icc, spaces
from ..._colour.described import with_chromaticities, with_profile
from ..._colour.spaces import BT709, SRGB, UNSPECIFIED
from ..._shot import Colour
from ..metadata import mastering

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_SMALL = 64  # bytes: each chunk that is wanted here is shorter
_AFTER_IHDR = 33
_DEFAULT_COLOUR = (b"sRGB", b"gAMA", b"cHRM")  # which OpenImageIO writes whatever the picture is
# Values of gAMA, in thousandths, that stand for a code. Writers put 1/2.2 in any ordinary picture.
_GAMMAS = {1000: spaces.LINEAR, 455: UNSPECIFIED, 454: UNSPECIFIED, 450: UNSPECIFIED, 510: BT709, 357: spaces.GAMMA28}


def header(path: Path) -> dict[bytes, bytes]:
    """The start of each chunk that comes before the pixels."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        file.seek(len(SIGNATURE))
        while len(head := file.read(8)) == 8 and head[4:].isalpha() and head[4:] != b"IDAT":
            size = int.from_bytes(head[:4])
            chunks[head[4:]] = data = file.read(min(size, _SMALL))
            file.seek(size - len(data) + 4, os.SEEK_CUR)
    return chunks


def is_cut_short(path: Path) -> bool:
    """False for any other kind of file."""
    with path.open("rb") as file:
        if file.read(len(SIGNATURE)) != SIGNATURE:
            return False
        while len(head := file.read(8)) == 8 and head[4:].isalpha():
            if head[4:] == b"IEND":  # anything may follow it
                return False
            file.seek(int.from_bytes(head[:4]) + 4, os.SEEK_CUR)
        return True


def colour_of(path: Path, profile: bytes | None) -> Colour:
    """By the first of cICP, iCCP, sRGB, and gAMA with cHRM: the order that the standard gives."""
    chunks = header(path)
    colour = Colour(0, True, hdr=mastering.of_png(chunks.get(b"mDCV", b""), chunks.get(b"cLLI", b"")))
    if len(codes := chunks.get(b"cICP", b"")) == 4:
        colour = replace(colour, full_range=bool(codes[3]))
    if len(codes) == 4 and (codes[0], codes[1]) != (UNSPECIFIED, UNSPECIFIED):
        return replace(colour, primaries=codes[0] or UNSPECIFIED, transfer=codes[1] or UNSPECIFIED)
    if profile:
        return with_profile(colour, profile)
    if b"sRGB" in chunks:
        return replace(colour, transfer=SRGB, primaries=BT709)
    if len(points := chunks.get(b"cHRM", b"")) == 32:
        white_first = [value / 100_000 for value in struct.unpack(">8I", points)]
        colour = with_chromaticities(colour, (*white_first[2:], *white_first[:2]))
    gamma = int.from_bytes(chunks.get(b"gAMA", b"")[:4]) / 100_000 or 1 / 2.2
    if round(gamma * 1000) in _GAMMAS and not colour.chromaticities:
        return replace(colour, transfer=_GAMMAS[round(gamma * 1000)])
    primaries = colour.chromaticities or spaces.PRIMARIES.get(colour.primaries, spaces.PRIMARIES[BT709])
    return with_profile(Colour(0, colour.full_range), icc.make(primaries, spaces.LEVELS ** (1 / gamma)))


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


def describe(path: Path, colour: Colour, profile: bytes | None) -> None:
    """Replaces what a file says of its colours."""
    chunks = mastering.for_png(colour.hdr)
    if profile:
        chunks[b"iCCP"] = b"profile\0\0" + zlib.compress(profile)
    if not (colour.profile or colour.chromaticities):
        codes = (BT709 if code == UNSPECIFIED else code for code in (colour.primaries, colour.transfer))
        chunks[b"cICP"] = bytes([*codes, 0, 1])  # RGB, in full range
    data, at, kept = path.read_bytes(), _AFTER_IHDR, b""
    while at < len(data) and (name := data[at + 4 : at + 8]) != b"IDAT":
        end = at + 12 + int.from_bytes(data[at : at + 4])
        kept, at = kept + data[at:end] * (name not in _DEFAULT_COLOUR), end
    path.write_bytes(data[:_AFTER_IHDR] + b"".join(_chunk(*item) for item in chunks.items()) + kept + data[at:])
