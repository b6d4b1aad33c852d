"""Finds closed captions inside a picture's packets, without decoding them."""

import re
from enum import Flag, auto

import av

CAPTIONED_CODECS = ("mpeg2video", "h264", "hevc")
_A53 = re.compile(rb"GA94\x03(.).((?:...){0,31})", re.DOTALL)  # the count of triplets, and at least that many
_DVD = re.compile(rb"\xb2CC\x01\xf8.(?:[\xfe\xff]..){0,63}?[\xfe\xff](?!\x80\x80|\x00\x00)", re.DOTALL)
_PADDING = (b"\x80\x80", b"\x00\x00")
_VALID, _COUNT = 0x04, 0x1F


class Captions(Flag):
    MAIN = auto()  # EIA-608's first field, which can become subtitles
    OTHER = auto()  # its second field, or CEA-708


def captions_in(packet: av.Packet) -> Captions:
    """Those that are more than padding."""
    data = memoryview(packet)
    found = Captions.MAIN if _DVD.search(data) else Captions(0)
    if block := _A53.search(data):
        triplets = block[2][: 3 * (block[1][0] & _COUNT)]
        for at in range(0, len(triplets), 3):
            if triplets[at] & _VALID and triplets[at + 1 : at + 3] not in _PADDING:
                found |= Captions.OTHER if triplets[at] & 3 else Captions.MAIN
    return found
