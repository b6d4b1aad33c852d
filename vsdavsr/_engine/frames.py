"""Frames as the engine takes and gives them, and rectangles within them."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
from torch import Tensor

GRID = 16  # tiles start on multiples of this, so chroma and the half-size networks line up


@dataclass(frozen=True)
class Encoding:
    """How a frame's samples stand for colours."""

    family: Literal["yuv", "rgb", "gray"]
    bits: int  # 0 for floats
    subsampling: tuple[int, int] = (1, 1)  # down, across
    matrix: int = 1  # H.273
    full_range: bool = True
    chroma_location: int = 0
    linear: bool = False
    parity: int | None = None  # of a field: 0 for a top one, and 1 for a bottom one


@dataclass(frozen=True)
class Frame:
    planes: tuple[np.ndarray, ...]
    encoding: Encoding
    alpha: np.ndarray | None = None
    alpha_bits: int = 0
    duration: Fraction = Fraction(1)  # in any unit that the whole clip shares
    cut_before: bool = False
    cut_after: bool = False
    missing: bool = False  # it was lost or damaged, and holds a copy of the last good picture
    bottom_first: bool = False  # if it is interlaced


@dataclass(frozen=True)
class Region:
    """A rectangle of source pixels."""

    top: int
    left: int
    height: int
    width: int

    def slices(self, down: Fraction | int = 1, across: Fraction | int | None = None) -> tuple[slice, slice]:
        across = down if across is None else across
        rows = slice(int(self.top * down), int((self.top + self.height) * down))
        return rows, slice(int(self.left * across), int((self.left + self.width) * across))

    def crop(self, x: Tensor, scale: int = 1) -> Tensor:
        if not (self.top or self.left) and x.shape[2:] == (self.height * scale, self.width * scale):
            return x
        return x.narrow(2, self.top * scale, self.height * scale).narrow(3, self.left * scale, self.width * scale)

    def reduced_size(self, factor: int) -> tuple[int, int]:
        """Its height and width, so many times smaller and rounded up."""
        return -(-self.height // factor), -(-self.width // factor)

    def within(self, outer: "Region") -> "Region":
        return Region(self.top - outer.top, self.left - outer.left, self.height, self.width)

    def overlap(self, other: "Region") -> "Region | None":
        top, left = max(self.top, other.top), max(self.left, other.left)
        height = min(self.top + self.height, other.top + other.height) - top
        width = min(self.left + self.width, other.left + other.width) - left
        return Region(top, left, height, width) if height > 0 and width > 0 else None

    def with_margin(self, margin: int, limit: "Region") -> "Region":
        margin += -margin % GRID
        top, left = max(self.top - margin, 0), max(self.left - margin, 0)
        bottom = min(self.top + self.height + margin, limit.height)
        return Region(top, left, bottom - top, min(self.left + self.width + margin, limit.width) - left)

    def tiles(self, size: int) -> Iterator["Region"]:
        """Tiles of about equal size, none larger than `size`; 0 gives the whole."""

        def step(length: int) -> int:
            count = -(-length // (size - size % GRID)) if 0 < size < length else 1
            return -(-length // (count * GRID)) * GRID

        down, across = step(self.height), step(self.width)
        for top in range(0, self.height, down):
            for left in range(0, self.width, across):
                yield Region(top, left, min(down, self.height - top), min(across, self.width - left))
