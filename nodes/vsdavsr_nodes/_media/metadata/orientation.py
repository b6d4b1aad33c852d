"""How stored pixels must turn to stand upright, whichever tag says so."""

import math
import struct
from dataclasses import dataclass

import numpy as np

from ..._convert import transpose
from ..._shot import Shot


@dataclass(frozen=True)
class Orientation:
    """The steps, in this order."""

    transpose: bool = False
    flop: bool = False  # left for right
    flip: bool = False  # upside down

    @classmethod
    def of_exif(cls, code: int) -> "Orientation":
        return cls(code in (5, 6, 7, 8), code in (2, 3, 6, 7), code in (3, 4, 7, 8))

    @classmethod
    def of_matrix(cls, display_matrix: bytes) -> "Orientation":
        """The nearest one. FFmpeg's matrix takes (x, y) to (ax + cy, bx + dy)."""
        a, b, _, c, d = struct.unpack_from("5i", display_matrix)
        return cls(True, c < 0, b < 0) if abs(b) > abs(a) else cls(False, a < 0, d < 0)

    def upright(self, shot: Shot) -> Shot:
        shot = transpose(shot) if self.transpose else shot
        shot = shot.each(lambda clip: clip.std.FlipHorizontal()) if self.flop else shot
        return shot.each(lambda clip: clip.std.FlipVertical()) if self.flip else shot

    def upright_pixels(self, pixels: np.ndarray) -> np.ndarray:
        pixels = pixels.swapaxes(0, 1) if self.transpose else pixels
        return pixels[:: -1 if self.flip else 1, :: -1 if self.flop else 1]


def tilt(display_matrix: bytes) -> int:
    """The degrees that are left over after the nearest quarter turn."""
    a, b = struct.unpack_from("2i", display_matrix)
    return abs((round(math.degrees(math.atan2(b, a))) + 45) % 90 - 45)
