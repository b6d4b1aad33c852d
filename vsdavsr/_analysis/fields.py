"""Compares the fields of neighbouring frames: whether they differ in time, and which comes first."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

FieldOrder = Literal["tff", "bff"]
Vote = Literal["tff", "bff", "progressive", "unclear", "still"]

_COLUMNS = 360  # at most: combs show as well in a narrower frame, and noise less
_SMALLEST = 16  # rows and columns, below which there is too little to judge
# Binomial weights give both fields the same value on any smooth picture, though their rows lie apart.
_BINOMIAL = np.array([1, 12, 66, 220, 495, 792, 924, 792, 495, 220, 66, 12, 1], np.float32) / 2048
_QUIET = 0.25  # a mean squared difference, in 8-bit code values, that says nothing
_IN_STEP = 0.3  # a progressive frame's fields differ by under this share of what neighbouring frames' fields do
_CORRELATED = 0.2  # the least correlation between combs and motion that tells the order
_DEEPEST = 1.5  # in interlaced video, combs are at most as deep as the motion, give or take noise
_WHOLE = 0.015  # the share of the motion's energy under which a place has no combs. Steady motion gives a quarter
_COLUMN = np.ones((5, 1), np.uint8)
_DECORRELATED = 25.0  # a mean squared difference between fields that noise does not explain
_COMB_DEPTH, _COMB_BLOCK, _COMB_SHARE = 9, (8, 16), 0.3  # code values; columns and rows; of that block's pixels


@dataclass(frozen=True)
class Fields:
    """A frame's luma, made ready for comparing."""

    rows: np.ndarray  # uint8, with every row of the frame and fewer columns
    top: np.ndarray  # each field, blurred and sampled at the same places
    bottom: np.ndarray

    def in_order(self, order: FieldOrder) -> tuple[np.ndarray, np.ndarray]:
        return (self.top, self.bottom) if order == "tff" else (self.bottom, self.top)


def split_fields(luma: np.ndarray) -> Fields:
    """`luma` is float32, in 8-bit code values."""
    height, width = luma.shape
    if min(height, width) < _SMALLEST:
        luma = np.zeros((_SMALLEST, _SMALLEST), np.float32)
    elif (step := -(-width // _COLUMNS)) > 1:
        luma = cv2.resize(luma[:, : width - width % step], (width // step, height), interpolation=cv2.INTER_AREA)
    narrow = (luma[:, :-1:2] + luma[:, 1::2]) / 2
    margin = len(_BINOMIAL) // 2
    # The outermost rows are left out, and with them a tape's head-switching noise and a broadcast's data lines.
    top, bottom = (
        cv2.filter2D(narrow, -1, (_BINOMIAL * (np.arange(len(_BINOMIAL)) % 2 == parity))[:, None])[margin:-margin:2]
        for parity in (0, 1)
    )
    return Fields(cv2.convertScaleAbs(luma), top.copy(), bottom.copy())


def field_vote(before: Fields, after: Fields) -> Vote:
    """What two consecutive frames say. In interlaced video, each frame's combs are a part of the motion."""
    motion = after.top + after.bottom - before.top - before.bottom
    combs = before.bottom - before.top + after.bottom - after.top
    # Only places that move count, since fine horizontal lines look like combs.
    weights = cv2.blur(np.abs(motion), (5, 5))
    weights = np.maximum(weights - np.median(weights[::2, ::2]) / 2 - 1, 0)
    # Nor do places whose combs outweigh their motion: those are sharp horizontal edges.
    depth, extent = (cv2.dilate(cv2.blur(np.abs(plane), (5, 3)), _COLUMN) for plane in (combs, motion))
    weights *= depth < _DEEPEST * extent
    if not (total := float(weights.sum())):
        return "still"

    def mean(a: np.ndarray, b: np.ndarray) -> float:
        return float(np.vdot(weights * a, b)) / total

    def apart(a: np.ndarray, b: np.ndarray) -> float:
        return mean(a - b, a - b)

    within = max(apart(before.top, before.bottom), apart(after.top, after.bottom))
    across = min(apart(before.bottom, after.top), apart(before.top, after.bottom))
    if within + _QUIET < _IN_STEP * across:
        return "progressive"
    moving, combed = mean(motion, motion), mean(combs, combs)
    correlation = mean(motion, combs) / ((moving + 4 * _QUIET) * (combed + 4 * _QUIET)) ** 0.5
    if abs(correlation) > _CORRELATED and within > _IN_STEP * across:
        if _is_mostly_whole(motion, combs * np.sign(correlation), weights) and not has_teeth(after):
            return "unclear"
        return "tff" if correlation > 0 else "bff"
    if min(within, across) > _DECORRELATED and (order := _order_of_pan(before, after)):
        return order
    return "unclear" if moving > 4 * combed + 16 * _QUIET else "still"


def _is_mostly_whole(motion: np.ndarray, combs: np.ndarray, weights: np.ndarray) -> bool:
    """Whether far more of what moves has no combs than has some that follow the motion. One hard edge can seem to."""
    moving, combed, both = (cv2.blur(a * b, (5, 3)) for a, b in ((motion, motion), (combs, combs), (motion, combs)))
    whole, areas = combed < _WHOLE * moving, np.sqrt(weights)
    follows = (2 * both * both > moving * combed) & ~whole
    return bool(areas[whole].sum() > 2 * (areas * np.sign(both))[follows].sum())


def _order_of_pan(before: Fields, after: Fields) -> FieldOrder | None:
    """For motion so quick that no field resembles the next in place. From field to field is half of a frame's step."""
    pairs = (before.top, after.top), (before.top, before.bottom), (after.top, after.bottom)
    whole, *halves = (np.array(cv2.phaseCorrelate(a - a.mean(), b - b.mean())[0]) for a, b in pairs)
    size = float(np.hypot(*whole))
    fits = [size > 2 and all(np.hypot(*(half - way * whole / 2)) < size / 8 for half in halves) for way in (1, -1)]
    return "tff" if fits[0] else "bff" if fits[1] else None


def agreed_order(votes: Iterable[Vote], least: int = 1) -> FieldOrder | None:
    """The order that has at least so many votes, and far more than the other."""
    votes = list(votes)
    top, bottom = votes.count("tff"), votes.count("bff")
    if max(top, bottom) < max(least, 3 * min(top, bottom)):
        return None
    return "tff" if top > bottom else "bff"


def looks_combed(top: Fields, bottom: Fields) -> bool:
    """Whether some block is full of combs, in the frame woven of one frame's top field and another's bottom field."""
    woven = top.rows.astype(np.int16)
    woven[1::2] = bottom.rows[1::2]
    up, down = woven[1:-1] - woven[:-2], woven[1:-1] - woven[2:]
    teeth = (np.minimum(up, down) > _COMB_DEPTH) | (np.maximum(up, down) < -_COMB_DEPTH)
    teeth = teeth[1:-1] & teeth[:-2] & teeth[2:]  # a thin line is one tooth, and a comb has several
    return bool(cv2.blur(teeth.astype(np.float32), _COMB_BLOCK).max() > _COMB_SHARE)


def has_teeth(frame: Fields) -> bool:
    return looks_combed(frame, frame)
