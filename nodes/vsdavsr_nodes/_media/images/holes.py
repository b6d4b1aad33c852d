"""Treats the pictures of a sequence that do not decode as missing frames."""

import warnings
from collections.abc import Callable
from itertools import chain
from pathlib import Path

import numpy as np

from .file import DamageError


class Holes:
    def __init__(self, files: Callable[[int], Path], count: int) -> None:
        self._files, self._count = files, count
        self._errors: dict[int, DamageError] = {}  # by the index of the frame

    def load(self, n: int, read: Callable[[int], tuple[np.ndarray, bool]]) -> tuple[np.ndarray, bool]:
        """The pixels, and whether they are another frame's. `read` gives pixels, and whether they are flawed."""
        partial = None
        for other in chain(range(n, -1, -1), range(n + 1, self._count)):
            if other != n and other in self._errors:
                continue
            try:
                pixels, flawed = read(other)
                if not flawed:
                    if other != n:
                        self._warn(n, "so it is restored from its neighbours, or else the picture holds")
                    return pixels, other != n
                partial = pixels if other == n else partial
                self._errors[other] = DamageError(f"{self._files(other)}: the picture is damaged or cut short")
            except DamageError as error:
                self._errors[other] = error
        if partial is None:
            raise self._errors[n]
        self._warn(n, "and what it lacks is filled in")
        return partial, False

    def _warn(self, n: int, outcome: str) -> None:
        warnings.warn(f"{self._files(n).name} is damaged or cut short, {outcome}", stacklevel=1)
