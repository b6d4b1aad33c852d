"""Motion blur: the moments that an output frame's exposure covers, and the mean of their pictures."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import torch
from torch import Tensor

from .colour import compress, expand, from_rgba
from .frames import GRID, Frame, Region
from .shots import Shots
from .timeline import Sweep, Timeline
from .transfers import Downloads

_MOST_SAMPLES = 64  # for each source frame's time; faster motion has its samples more than a pixel apart
_OVERRUN = 2  # source frames for which motion goes on past the end of a shot; the shutter is closed beyond that


@dataclass(frozen=True)
class Sample:
    """A moment of an exposure."""

    owner: int  # the source frame that it is made from
    offset: Fraction  # how far past that frame's moment it is, in its durations
    weight: float  # its share of the exposure


def owners(timeline: Timeline, sweeps: Sequence[Sweep]) -> range:
    """The source frames that are on screen during an exposure."""
    ends = [timeline.owner(time) for sweep in sweeps for time in (sweep.start, sweep.end)]
    return range(min(ends), max(ends) + 1)


def _shot(shots: Shots, owner: int, within: range) -> range:
    first = last = owner
    while first > within[0] and not shots.cut_after(first - 1):
        first -= 1
    while last < within[-1] and not shots.cut_after(last):
        last += 1
    return range(first, last + 1)


def _pieces(sweep: Sweep, earliest: int, latest: int) -> Iterator[Sweep]:
    """Forwards, and split at each source frame, so that one pair of anchors serves a piece."""
    start, end = sorted((sweep.start, sweep.end))
    if start == end:
        yield sweep
        return
    low, high = max(start, Fraction(earliest)), min(end, Fraction(latest))
    if low < high:
        for a, b in pairwise([low, *map(Fraction, range(math.floor(low) + 1, math.ceil(high))), high]):
            yield Sweep(a, b, sweep.weight * (b - a) / (end - start))


def samples(
    timeline: Timeline, shots: Shots, owner: int, sweeps: Sequence[Sweep], travel: Callable[[int, Fraction], float]
) -> Iterator[Sample]:
    """In time order, all in the shot of `owner`, and so close that nothing moves more than a pixel between two.

    `travel` gives the longest motion around a moment, in output pixels for each source frame.
    """
    shot = _shot(shots, owner, owners(timeline, sweeps))

    def locate(time: Fraction) -> tuple[int, Fraction]:
        frame = min(max(timeline.owner(time), shot[0]), shot[-1])
        return frame, time - frame

    pieces = [piece for sweep in sweeps for piece in _pieces(sweep, shot[0] - _OVERRUN, shot[-1] + _OVERRUN)]
    total = sum(piece.weight for piece in pieces)
    for piece in sorted(pieces, key=lambda piece: piece.start):
        span = piece.end - piece.start
        count = max(math.ceil(span * min(travel(*locate(piece.start + span / 2)), _MOST_SAMPLES)), 1)
        for k in range(count):
            time = piece.start + span * Fraction(2 * k + 1, 2 * count)
            yield Sample(*locate(time), float(piece.weight / total / count))


class Accumulator:
    """Adds up pictures in the clip's own values, so that a highlight leaves a streak as bright as it should."""

    def __init__(self, out: Frame, whole: Region, scale: int, device: torch.device) -> None:
        self._out, self._whole, self._scale = out, whole, scale
        self._curved = not out.encoding.bits or out.encoding.linear
        size = 1, 4, whole.height * scale, whole.width * scale
        self._sum = torch.empty(size, device=device, memory_format=torch.channels_last).zero_()

    def accumulate(self, picture: Tensor, region: Region, tile: Region, weight: float) -> None:
        """`picture` is that of a region around the tile, at the output's scale."""
        light = self._apply_curve(expand, tile.within(region).crop(picture, self._scale))
        tile.crop(self._sum, self._scale).add_(light.to(self._sum.device), alpha=weight)

    def resolve(self, tile_size: int, downloads: Downloads) -> None:
        """Writes the output frame."""
        for tile in self._whole.tiles(tile_size):
            region = tile.with_margin(GRID, self._whole)  # subsampled chroma looks past a tile's edge
            picture = self._apply_curve(compress, region.crop(self._sum, self._scale))
            picture = picture.contiguous(memory_format=torch.channels_last)
            from_rgba(picture, region, tile, self._scale, self._out, downloads.add)

    def _apply_curve(self, curve: Callable[[Tensor, bool], Tensor], rgba: Tensor) -> Tensor:
        if not self._curved:
            return rgba
        return torch.cat([curve(rgba.narrow(1, 0, 3), self._out.encoding.linear), rgba.narrow(1, 3, 1)], 1)
