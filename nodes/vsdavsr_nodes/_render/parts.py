"""How a render is divided, and whether a part is whole."""

import math
from fractions import Fraction
from pathlib import Path

import av

from vsdavsr._for_nodes import LONGEST_WINDOW

_FEWEST_PARTS = 8  # where the length allows, so that workers can share even a short clip
_LONGEST_PART = 240  # source frames: the most work that a kill can cost


def part_starts(frames: range, pace: Fraction, part_frames: int | None) -> list[int]:
    """`pace` is output frames for each source frame, and `part_frames` counts source frames."""
    windows = max((frames.stop - frames.start) / pace // (_FEWEST_PARTS * LONGEST_WINDOW), 1)
    size = pace * (part_frames or min(windows * LONGEST_WINDOW, _LONGEST_PART))
    edges = (math.ceil(k * size) for k in range(math.floor(frames.start / size) + 1, math.ceil(frames.stop / size)))
    return sorted(
        {frames.start, *(edge + -(edge - frames.start) % frames.step for edge in edges if edge <= frames[-1])}
    )


def count_frames(part: Path) -> int:
    """Of a part of a movie, without decoding it; 0 if it cannot be read."""
    try:
        with av.open(f"file:{part}", format="matroska") as movie:
            return sum(1 for packet in movie.demux(video=0) if packet.size)
    except (av.FFmpegError, IndexError):
        return 0
