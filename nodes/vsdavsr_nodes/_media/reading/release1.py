"""Reads files as release 1.0.0 did, so that a render that it began ends with the pictures that it began with.

These shots state no alpha convention and no profile, so nothing downstream converts them.
"""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from vsdavsr._for_nodes import InputError

from ..._colour.spaces import LINEAR, UNSPECIFIED
from ..._shot import Colour, Shot, steady
from ..containers.packets import is_cover, open_movie
from ..images import read
from ..images.file import open_image, pixels_of, shown_size
from ..images.layers import plain
from ..images.sequence import Pattern
from ..metadata.origin import Origin
from ..metadata.props import describe
from ..metadata.tags import descriptive
from ..timing import set_times, steady_rate
from .movie import USUAL_RATE, best_source
from .scan import scan

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".dpx", ".exr", ".jpg", ".jpeg", ".bmp", ".tga")


def read_movie(path: Path) -> Shot:
    """Its first video stream, as BestSource gives it."""
    with open_movie(path) as movie:
        track = next((stream.index for stream in movie.streams.video if not is_cover(stream)), None)
        covers, tags = frozenset(s.index for s in movie.streams.video if is_cover(s)), descriptive(movie.metadata)
    if track is None:
        raise InputError(f"{path}: there is no video in the file")
    packets, clip = scan(path, track), best_source(path, track)
    times = packets.times_of(clip.num_frames)
    rate = steady_rate(times, (len(times) > 1 and packets.rate) or clip.fps or USUAL_RATE, packets.tick)
    shot = set_times(describe(clip, steady(USUAL_RATE)), times, rate)
    return replace(shot, movie=path, origin=Origin(track, covers, (clip.width, clip.height), tags=tags))


def read_sequence(path: Path, numbers: range, rate: Fraction | None) -> Shot:
    """The first channels of each file, as they are stored."""
    pattern = Pattern.of(path)
    with open_image(pattern[numbers[0]]) as file:
        spec = file.spec(0, 0)
        size = shown_size(pattern[numbers[0]], file, spec)
    dtype = str(spec.format) if str(spec.format) in read.FORMATS else "float"

    def load(n: int) -> tuple[np.ndarray, bool]:
        with open_image(pattern[numbers[n]]) as file:
            if shown_size(pattern[numbers[n]], file, file.spec()) != size:
                raise InputError(f"{pattern[numbers[n]]}: its size differs from that of the first frame")
            return pixels_of(pattern[numbers[n]], file, plain(file.spec()), dtype), False

    blank = read.blank_clip(size, dtype, len(numbers), rate or read.USUAL_RATE)
    colour = Colour(0, True, LINEAR if path.suffix.lower() == ".exr" else UNSPECIFIED)
    return read.pictures(load, blank, colour, plain(spec).alpha is not None, numbers[0])
