"""Measures how brightness changes from frame to frame along the motion, and which part of that is flicker.

A change is a logarithmic gain, written as a sum of `terms`: it may tilt and bulge across the frame, and vary by tone.
Luma runs from 0 for black to 1 for white.
"""

import cv2
import numpy as np

from .flow import optical_flow, warp

_THUMBNAIL = 128 * 96  # pixels
_BLACK, _WHITE = 0.03, 0.96  # outside these, luma is clipped and says nothing of the gain
_SAME_SHOT = 0.8  # the least correlation of two frames, after following the motion
_FLAT = 0.02  # a standard deviation below which a correlation means nothing
_STIFFNESS = np.diag([0, 0.005, 0.005, 0.1, 0.1, 0.1, 0.005])  # against terms that the picture hardly shows
_FLASH = (0.28, 0.4)  # from the first gain to the second, a change stops being flicker, unless all around is as wild
_SPREAD = 14.0  # frames: the standard deviation of the window


def thumbnail(luma: np.ndarray) -> np.ndarray:
    shrink = min(0.5, (_THUMBNAIL / luma.size) ** 0.5) if luma.size > _THUMBNAIL else 1.0
    size = max(round(luma.shape[1] * shrink), 1), max(round(luma.shape[0] * shrink), 1)
    return cv2.resize(luma, size, interpolation=cv2.INTER_AREA)


def terms(luma: np.ndarray) -> list[np.ndarray]:
    """Each broadcasts to the shape of `luma`."""
    y, x = ((np.arange(side, dtype=np.float32) + 0.5) / side * 2 - 1 for side in luma.shape)
    y, x = y[:, None], x[None]
    return [np.ones((1, 1), np.float32), x, y, x * y, x * x - 1 / 3, y * y - 1 / 3, 0.15 / (luma.clip(0) + 0.15) - 0.25]


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation of two aligned pictures, which a change of light keeps. Two flat ones are alike."""
    a, b = (cv2.medianBlur(picture, 5) for picture in (first, second))  # without specks
    a, b = a - a.mean(), b - b.mean()
    return float(((a * b).mean() + _FLAT**2) / np.sqrt((a.var() + _FLAT**2) * (b.var() + _FLAT**2)))


def gain_between(before: np.ndarray, after: np.ndarray) -> np.ndarray | None:
    """The weight of each term, from one thumbnail to the next. None at a cut."""
    flow = optical_flow(after, before * ((after.mean() + _BLACK) / (before.mean() + _BLACK)), "coarse")
    if likeness(after, moved := warp(before, flow)) < _SAME_SHOT:
        return None
    seen = warp(np.ones_like(before), flow, cv2.BORDER_CONSTANT) > 0.99
    seen &= (np.minimum(moved, after) > _BLACK) & (np.maximum(moved, after) < _WHITE)
    if seen.mean() < 0.05:
        return None
    moved, after = (cv2.blur(picture * seen, (3, 3)) for picture in (moved, after))
    level = (moved + after) / 2 / np.maximum(cv2.blur(seen.astype(np.float32), (3, 3)), 0.1)
    design = np.stack([np.broadcast_to(term, seen.shape)[seen] for term in terms(level)], 1).astype(np.float64)
    ratios, level = np.log(after[seen] / moved[seen]), level[seen]
    gain = np.zeros(design.shape[1])
    gain[0] = np.median(ratios)
    for _ in range(4):  # reweighted least squares, so that what moves or is dirt has no say
        errors = np.abs(ratios - design @ gain) * level
        weights = level**2 / (1 + (errors / (2 * np.median(errors) + 1e-3)) ** 2) ** 2
        weighted = design.T * (weights / weights.sum())
        gain = np.linalg.solve(weighted @ design + _STIFFNESS, weighted @ ratios)
    return gain


def _running_median(levels: np.ndarray) -> np.ndarray:
    """Of five frames, which ignores what lasts one or two, and leaves a fade or a lasting step as it is."""
    padded = np.pad(levels, ((2, 2), (0, 0)), "edge")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, 5, 0), 2)


def correction(gains: list[np.ndarray], own: int) -> np.ndarray:
    """The weights of the terms that steady one frame, given the gains between the frames around it in its shot."""
    levels = np.cumsum([np.zeros(len(_STIFFNESS)), *gains], 0)
    if len(levels) < 3:
        return np.zeros(len(_STIFFNESS))
    steady = _running_median(levels)
    # Of the flicker. A fade bends the levels but follows the median, and a flash does the opposite.
    deviation = np.minimum(
        0.6 * np.median(np.abs(np.diff(levels, 2, axis=0)), 0), 2.5 * np.abs(levels - steady).mean(0)
    )
    deviation += 1e-4
    away = np.arange(len(levels)) - own
    # Frames beyond a lasting change of light have no say, and a flash has no more than flicker would.
    weights = np.exp(-0.5 * ((away / _SPREAD) ** 2 + ((steady[:, 0] - steady[own, 0]) / (5 * deviation[0])) ** 2))
    tamed = np.clip(levels, steady - 2.5 * deviation, steady + 2.5 * deviation)
    centre = np.average(away, weights=weights)
    mean, spread = np.average(tamed, 0, weights), weights @ (away - centre) ** 2 + 1e-6
    slope = (weights * (away - centre)) @ tamed / spread
    slope *= np.maximum(1 - 5 * deviation**2 / (spread * slope**2 + 1e-12), 0)  # as far as flicker does not explain it
    change = mean - slope * centre - levels[own]
    limits = np.array(_FLASH) + 2 * max(deviation[0] - 0.08, 0)
    return change * np.interp(abs(change[0]), limits, (1, 0))
