"""What a file holds besides its pictures. Every reader fills this in, and every output keeps or names each part."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from .timecode import Timecode


@dataclass(frozen=True)
class Origin:
    track: int = 0  # the movie's stream that the pictures come from
    stills: frozenset[int] = frozenset()  # its streams that hold one picture, such as a cover
    size: tuple[int, int] = (0, 0)  # as stored: what its picture subtitles were drawn for
    crop: tuple[int, int, int, int] = (0, 0, 0, 0)  # what Read has cut from the left, top, right and bottom
    captions: bool = False  # whether there are closed captions inside that stream
    tags: Mapping[str, str] = field(default_factory=dict)  # title, artist and the like, by FFmpeg's names
    timecode: Timecode | None = None  # of the first frame
    start: Fraction = Fraction(0)  # the time of that frame
    plays: int | None = None  # how often an animated picture plays; 0 is for ever
    broken_sound: frozenset[int] = frozenset()  # the streams of sound that have holes, overlaps or damage
    unread: tuple[str, ...] = ()  # a line for each thing that no output will get
