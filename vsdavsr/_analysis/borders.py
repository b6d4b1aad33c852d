"""Finds what is not picture at a frame's edges: black bars, and the torn last lines of a tape."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

# All levels are 8-bit code values.
_DARKEST_PICTURE = 36  # a bar is darker than this, even with NTSC's set-up
_ABOVE_BAR, _BRIGHT = 5, 20  # what a line of picture exceeds the bar by, in half of its length or in a little of it
_BRIGHT_SHARE = 0.02
_EDGE_SHARE = 0.45  # of a bar's length, along which the picture must start within two lines
_SHIFT_GAIN = 1.25
_SOFT_EDGE = 0.6  # a line beside a bar is half bar, if it has under this share of the brightness further in
_TALLEST_TAPE, _TORN_SHARE = 608, 1 / 30  # rows; the most of them that head switching spoils
_SMALLEST = 32


class Borders(NamedTuple):
    left: int = 0
    top: int = 0
    right: int = 0
    bottom: int = 0
    torn: int = 0  # how many of the bottom's lines are a tape's head-switching noise

    @property
    def crop(self) -> tuple[int, int, int, int]:
        return self.left, self.top, self.right, self.bottom


def _dark_lines(peak: np.ndarray) -> int:
    """How many of the first rows stay black in all frames. `peak` has each pixel's brightest value."""
    black = float(np.median(peak[0]))
    lines = cv2.blur(peak[: len(peak) * 9 // 20], (5, 1)) - black
    lit = (np.median(lines, 1) > _ABOVE_BAR) | ((lines > _BRIGHT).mean(1) > _BRIGHT_SHARE)
    return int(lit.argmax()) if black < _DARKEST_PICTURE else 0


def _bar_depth(peak: np.ndarray, depth: int) -> int:
    """A bar ends in a long, straight edge. A vignette, or the black around a title or a planet, does not."""
    if not depth:
        return 0
    # A codec rings in the bar's last lines, and a resize leaves the first lines of picture dim.
    lines = peak[depth : depth + 10] - np.median(peak[0])
    further = lines[np.minimum(np.arange(len(lines)) + 4, len(lines) - 1)]
    lit = np.pad((lines > np.maximum(_SOFT_EDGE * further, _ABOVE_BAR)).mean(1), (2, 0))
    rises = lit[2:] - lit[:-2]
    return depth + int((lit[2:] >= 0.8 * lit[2 + rises.argmax()]).argmax()) if rises.max() > _EDGE_SHARE else 0


def _find_shifted_rows(rows: np.ndarray, most: int) -> np.ndarray:
    """Which of the last rows fit the row above far better once they are moved sideways."""
    width, reach = rows.shape[2], rows.shape[2] // 8
    smooth = np.stack([cv2.blur(frame, (5, 1)) for frame in rows])
    lines = smooth[:, 1:, reach:-reach]

    def misfit(shift: int) -> np.ndarray:
        return (lines - smooth[:, :-1, reach + shift : width - reach + shift]).std(2) + 0.5

    shifts = (way * size for size in range(2, reach, max(width // 360, 1)) for way in (1, -1))
    gain = np.median(misfit(0) / np.min([misfit(shift) for shift in shifts], 0), 0)
    return gain[-most:] > max(_SHIFT_GAIN, 1.15 * gain[:-most].max())


def _find_noisy_rows(rows: np.ndarray, most: int) -> np.ndarray:
    """Which of the last rows are far rougher than the picture, and change from frame to frame, unlike a caption."""
    rough = np.median(np.abs(np.diff(rows, axis=2)).mean(2), 0)
    restless = np.abs(rows - rows[::-1]).mean((0, 2))
    return ((rough > 2 * np.median(rough[:-most]) + 2) & (restless > rough / 2))[-most:]


def _find_wedged_rows(rows: np.ndarray, most: int) -> np.ndarray:
    """Which of the last rows start or end in black, where the picture above them does not."""
    lit = rows.max(0) > _DARKEST_PICTURE
    starts = np.stack([lit.argmax(1), lit[:, ::-1].argmax(1)])
    return (starts[:, -most:] > starts[:, :-most].max(1, keepdims=True) + 1).any(0) & (
        lit[-most:].mean(1) > 0.6 * lit[:-most].mean()  # unlike a bar
    )


def _torn_lines(frames: np.ndarray) -> int:
    """A tape's heads switch a few lines before the end. From there on lines are shifted sideways, or are noise."""
    height = frames.shape[1]
    most = max(round(height * _TORN_SHARE), 10)
    if not 4 * most <= height <= _TALLEST_TAPE:
        return 0
    rows = frames[:, -3 * most :].astype(np.float32)
    to_the_end = np.logical_and.accumulate((_find_noisy_rows(rows, most) | _find_wedged_rows(rows, most))[::-1])[::-1]
    spoilt = _find_shifted_rows(rows, most) | to_the_end
    return most - int(spoilt.argmax()) if spoilt.any() else 0


def find_borders(frames: Sequence[np.ndarray]) -> Borders:
    """From the luma of frames all through the footage. The numbers are even, to suit subsampled chroma and fields."""
    stack = np.stack([cv2.convertScaleAbs(frame) for frame in frames])
    height, width = stack.shape[1:]
    if min(height, width) < _SMALLEST:
        return Borders()
    torn = _torn_lines(stack)
    peak = stack[:, : height - torn].max(0).astype(np.float32)
    left, top, right, bottom = (_dark_lines(side) for side in (peak.T, peak, peak.T[::-1], peak[::-1]))
    across, down = peak[:, left : width - right], peak[top : len(peak) - bottom].T
    sides = (down, left), (across, top), (down[::-1], right), (across[::-1], bottom)
    left, top, right, bottom = (_bar_depth(*side) for side in sides)
    if not torn and 0 < bottom <= height * _TORN_SHARE:  # a capture may end in a few blank lines
        torn = _torn_lines(stack[:, : height - bottom])
    left, top, right, bottom = (depth + depth % 2 for depth in (left, top, right, bottom + torn))
    return Borders(left, top, right, bottom, torn)
