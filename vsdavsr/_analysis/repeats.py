"""Tells a repeated frame from a new one under grain and a codec's changes, and spaces the new ones evenly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

SPACING_REACH = 8  # frames each way that settle a frame's moment
_WIDEST = 720  # larger frames are shrunk first, which also averages their coarser grain
# Energies are mean squared differences, in 8-bit code values, after a slight blur.
_LEAST_NOISE, _MOST_NOISE = 0.2, 60.0
_ABOVE_NOISE = 2.5  # a block has changed by what exceeds so many times the usual block's energy
_REPEAT_SHARE = 0.12  # of the change that a new picture brings: a repeat has less
_CHANGED, _CHANGED_SHARE = 64.0, 0.05  # an energy, and the share of the blocks that may exceed it in a repeat
_REDRAWN = 32.0**2  # no codec changes a block by this much: a mouth or a hand has moved
_FEWEST_PICTURES = 4  # that show a cadence


@dataclass(frozen=True)
class Change:
    """From one frame to the next."""

    blocks: np.ndarray  # the energy of each block of 8x8 pixels
    noise: float  # that of a usual block

    @property
    def identical(self) -> bool:
        return not self.blocks.any()


IDENTICAL = Change(np.zeros((1, 1), np.float32), 0.0)


def measure_change(differences: Sequence[np.ndarray]) -> Change:
    """Of each plane, in 8-bit code values."""
    height, width = differences[0].shape
    step = -(-width // _WIDEST)
    grid, energies = (max(width // step // 8, 1), max(height // step // 8, 1)), []
    for plane in differences:
        size = max(plane.shape[1] // step, 1), max(plane.shape[0] // step, 1)
        smooth = cv2.blur(cv2.resize(plane, size, interpolation=cv2.INTER_AREA), (3, 3))
        energies.append(cv2.resize(smooth * smooth, grid, interpolation=cv2.INTER_AREA))
    blocks = np.max(energies, 0)
    return Change(blocks, float(np.quantile(blocks, 0.7)))


def is_slight(change: Change, beside: Change) -> bool:
    """Whether a change is only grain, or a few of a codec's blocks, when compared with that of a new picture."""
    if change.identical or beside.identical:
        return not beside.identical
    floor = _ABOVE_NOISE * max(change.noise, _LEAST_NOISE)
    own, other = (float(np.maximum(c.blocks - floor, 0).mean()) for c in (change, beside))
    return bool(
        change.noise < _MOST_NOISE
        and change.blocks.mean() < beside.blocks.mean()
        and (change.blocks > floor + _CHANGED).mean() <= _CHANGED_SHARE
        and change.blocks.max() < _REDRAWN
        and beside.blocks.max() > 3 * floor
        and own < _REPEAT_SHARE * other
    )


def is_brief_repeat(change: Callable[[int], Change | None], i: int) -> bool:
    """Whether frame i is one of up to two repeats between new pictures. `change` is None at a cut or an end."""
    for first, last in ((i, i), (i - 1, i), (i, i + 1)):
        run = [change(j) for j in range(first, last + 1)]
        sides = [side for side in (change(first - 1), change(last + 1)) if side]
        if sides and all(own and is_slight(own, side) for own in run for side in sides):
            return True
    return False


def even_shift(places: Sequence[int], own: int) -> float:
    """How far the picture that first shows on frame `own` lies from there, if the pictures at `places` are even.

    A frame's place is its picture's moment rounded, so a line through the places around it recovers the moment.
    """
    if len(places) < _FEWEST_PICTURES:
        return 0.0
    away, k = np.array(places, float) - own, places.index(own)
    gaps, counts = np.diff(away), np.arange(len(places)) - k
    weights = np.cos(away * np.pi / 2 / (SPACING_REACH + 1)) ** 2
    cut_short = gaps[0] < gaps[1:].min()  # as a shot's first picture can be
    weights[0] *= not cut_short
    shift = np.polynomial.polynomial.polyfit(counts, away, 1, w=np.sqrt(weights))[0]
    limit = 0.45 * gaps[max(k - 1, 0) : k + 1].min()  # so that no two pictures change places
    return float(np.clip(shift, -2 if cut_short and not k else -limit, limit))


def count_repeats(lumas: Sequence[np.ndarray]) -> tuple[int, int, int]:
    """Of consecutive frames: how many follow another, how many of those repeat it, and how many do so briefly."""
    changes = {i: measure_change([lumas[i].astype(np.float32) - lumas[i - 1]]) for i in range(1, len(lumas))}
    brief = {i for i in changes if is_brief_repeat(changes.get, i)}
    return len(changes), sum(change.identical or i in brief for i, change in changes.items()), len(brief)
