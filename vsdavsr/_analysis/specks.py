"""Finds specks and dropouts that last one frame, and tells them from birds, rain and quick hands.

Luma is in 8-bit code values.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np

from .flicker import likeness
from .flow import optical_flow, warp

_FLOW_PIXELS = 180 * 120  # motion is found at about this size, and at half size at most, so that a speck cannot bend it
_SAME_SHOT = 0.7  # the least correlation of two frames, after following the motion
_CONTRAST = (50.0, 28.0, 12.0)  # the least of a speck, at a strength of 0, 0.5 and 1
_LARGEST = (0.002, 0.006, 0.02)  # and its greatest share of the frame
_FOREIGN = 15.0  # a spot is foreign if it exceeds all that lies near it in another frame by this much
# The share of its contrast by which the picture around a spot may be unexplained, beside grain: for one that is surely
# dirt, for one that is likely to be, and for that if it is foreign.
_MISFIT, _GRAIN = (0.08, 0.2, 0.5), 3.0
_MOST_SPOTS = 200  # more than these in a frame are snow, sparks or spray
_SHOWER = 5  # so many streaks at one slant are rain
_SAME_SHADE = 50
_FASTEST = 0.25  # of the frame's width, in one frame
_LIGHT_SAMPLES = 16  # across the frame: light is compared over five of them
_RIM = np.ones((3, 3), np.uint8)


class Certainty(IntEnum):
    """How well the frames beside a spot explain all around it, as they do not around a quick hand."""

    UNLIKELY = 0
    LIKELY = 1
    SURE = 2


@dataclass(frozen=True)
class Spot:
    """A patch that is lighter, or darker, than the same place in both of the frames beside it."""

    window: tuple[slice, slice]
    mask: np.ndarray  # within the window
    place: complex
    area: int
    shade: float
    sign: int
    contrast: float
    slant: float | None  # of a streak, in degrees from upright
    certainty: Certainty


def follow(luma: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """The flow [2, h, w] into another frame, at a reduced size but in full-size pixels. None across a cut."""
    shrink = min(0.5, math.sqrt(_FLOW_PIXELS / luma.size))
    size = max(round(luma.shape[1] * shrink), 1), max(round(luma.shape[0] * shrink), 1)
    here, there = (cv2.medianBlur(cv2.resize(p, size, interpolation=cv2.INTER_AREA), 3) / 255 for p in (luma, other))
    flow = np.stack([cv2.medianBlur(part, 5) for part in optical_flow(here, there, "fine")])
    if likeness(here, warp(there, flow)) < _SAME_SHOT:
        return None
    return flow * np.array([luma.shape[1] / size[0], luma.shape[0] / size[1]], np.float32)[:, None, None]


def align(plane: np.ndarray, flow: np.ndarray, luma_shape: tuple[int, ...]) -> np.ndarray:
    """A plane of the other frame, moved along a flow of `follow`."""
    scales = plane.shape[1] / luma_shape[1], plane.shape[0] / luma_shape[0]
    return warp(
        plane, np.stack([cv2.resize(part * s, plane.shape[::-1]) for part, s in zip(flow, scales, strict=True)])
    )


def match_light(other: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """An aligned plane in the light of this frame's, so that flicker or a flash makes no spots and no patches."""
    stride = max(max(plane.shape) // _LIGHT_SAMPLES, 4)
    change = np.nan_to_num((plane - other)[::stride, ::stride])
    return other + cv2.resize(cv2.medianBlur(change, 5), plane.shape[::-1])


def _slant(mask: np.ndarray) -> float | None:
    moments = cv2.moments(mask.astype(np.uint8), True)
    across, down, both = (moments[name] / moments["m00"] for name in ("mu20", "mu02", "mu11"))
    half, mean = math.hypot((across - down) / 2, both), (across + down) / 2 + 1 / 12
    return math.degrees(math.atan2(2 * both, down - across)) / 2 if mean + half > 6 * (mean - half) else None


def _certainty(own: np.ndarray, others: Sequence[np.ndarray], mask: np.ndarray, strength: float) -> Certainty | None:
    """For a light patch and its surroundings, and the same in two other frames. None if it is no spot at all."""
    near, far = (cv2.dilate(mask.view(np.uint8), _RIM, iterations=n) for n in (1, 3))
    ring, contrast = far > near, float((own - (others[0] + others[1]) / 2)[mask].mean())
    if not ring.any() or own[mask].mean() - np.median(own[ring]) < contrast / 4:  # an edge that the flow missed
        return None
    misfit = max(
        np.abs(others[0] - others[1])[mask].mean() / 2, *(np.abs(own - other)[ring].mean() for other in others)
    )
    share = (misfit - _GRAIN) / contrast / (0.5 + strength)
    # Where the flow has failed, a real thing is still somewhere near in the other frames.
    foreign = own[mask].max() - min(other.max() for other in others) > _FOREIGN
    if foreign and share < _MISFIT[0]:
        return Certainty.SURE
    return Certainty.LIKELY if share < _MISFIT[1 + bool(foreign)] else Certainty.UNLIKELY


def find_spots(luma: np.ndarray, others: Sequence[np.ndarray], strength: float) -> list[Spot]:
    """`others` are two frames of the same shot, aligned to this one."""
    first, second = (match_light(other, luma) for other in others)
    change, doubt = luma - (first + second) / 2, np.abs(first - second)
    least = max(float(np.interp(strength, (0, 0.5, 1), _CONTRAST)), 6 * float(np.median(np.abs(change[::3, ::3]))))
    largest = max(np.interp(strength, (0, 0.5, 1), _LARGEST) * luma.size, 200 * strength)
    # A pixel of slack, for the errors of the flow.
    above, below = luma - cv2.dilate(np.maximum(first, second), _RIM), cv2.erode(np.minimum(first, second), _RIM) - luma
    spots, margin = [], max(luma.shape[1] // 50, 6)
    for sign, excess in ((1, above), (-1, below)):
        apart = sign * change - doubt / 2 > least / 2
        _, labels, stats, centres = cv2.connectedComponentsWithStats(apart.view(np.uint8))
        seeded = np.unique(labels[(excess > 0.75 * least) & (sign * change > least) & apart])
        for label in seeded if len(seeded) <= _MOST_SPOTS else ():
            left, top, width, height, area = stats[label].tolist()
            window = np.s_[max(top - margin, 0) : top + height + margin, max(left - margin, 0) : left + width + margin]
            if area > largest:
                continue
            mask = labels[window] == label
            certainty = _certainty(sign * luma[window], (sign * first[window], sign * second[window]), mask, strength)
            if certainty is not None:
                if not (left and top and left + width < luma.shape[1] and top + height < luma.shape[0]):
                    certainty = Certainty(max(certainty - 1, 0))  # it may be the tip of something that peeps in
                shade, contrast = float(luma[window][mask].mean()), sign * float(change[window][mask].mean())
                place = complex(*centres[label])
                spots.append(Spot(window, mask, place, area, shade, sign, contrast, _slant(mask), certainty))
    return spots


def _flies(spot: Spot, around: dict[int, list[Spot]], width: int) -> bool:
    """Whether its like lies on one line with it, at even steps: roughly in three more frames, or closely in two."""

    def speeds(size_ratio: float) -> dict[int, list[complex]]:
        return {
            away: [
                (other.place - spot.place) / away
                for other in spots
                if other.sign == spot.sign
                and abs(other.shade - spot.shade) < _SAME_SHADE
                and 1 / size_ratio < (other.area + 2) / (spot.area + 2) < size_ratio
            ]
            for away, spots in around.items()
        }

    for size_ratio, slack, frames in ((3.0, 0.22, 3), (1.5, 0.06, 2)):
        alike = speeds(size_ratio)
        for speed in itertools.chain(alike.get(-1, ()), alike.get(1, ())):
            on_line = sum(any(abs(other - speed) < 1 + slack * abs(speed) for other in own) for own in alike.values())
            if abs(speed) < _FASTEST * width and on_line >= frames:
                return True
    return False


def _rain_contrast(spots: list[Spot]) -> float:
    """Of the streaks, if many fall at one slant; and else 0."""
    streaks = [spot for spot in spots if spot.slant is not None and abs(spot.slant) < 70]
    slants = np.array([spot.slant for spot in streaks])
    parallel = (np.abs(slants - slants[:, None]) < 15).sum(1).max(initial=0)
    return max(spot.contrast for spot in streaks) if parallel >= max(_SHOWER, len(spots) / 3) else 0.0


def choose_dirt(spots: list[Spot], around: dict[int, list[Spot]], width: int) -> list[Spot]:
    """`around` has the spots of the frames up to two away in the same shot, by their distance. Dropouts lie flat."""
    # Dirt seldom comes alone, so where there is none for sure, the doubtful spots are picture.
    sure = sum(spot.certainty == Certainty.SURE for spot in itertools.chain(spots, *around.values()))
    needed, dirt = Certainty.LIKELY if sure > 1 + len(around) else Certainty.SURE, []
    for sign in (1, -1):
        own = [spot for spot in spots if spot.sign == sign and spot.certainty]
        rain = _rain_contrast(own)
        dirt += [spot for spot in own if spot.contrast > 1.6 * rain or abs(spot.slant or 0) > 85]
    return [spot for spot in dirt if spot.certainty >= needed and not _flies(spot, around, width)]
