"""Pairs of grey frames whose flow is known exactly, for training the first guess of flow."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from .artwork import drawing, facades, lettering
from .extras import small_things, thin_overlay, ticker
from .library import Photographs
from .synthetic import outline

_FINE = 2  # frames are drawn at this many times their size, so that they alias as real ones do
_GRID = 17  # motion is computed on this many points a side


class Pair(NamedTuple):
    frames: np.ndarray  # [2, side, side], from 0 to 1
    flows: np.ndarray  # [2, side, side, 2]: from each frame to the other


def _motion(rng: Generator, side: int, speed: float, bending: float) -> np.ndarray:
    """[_GRID, _GRID, 2]: a shift, a turn and a bend, in pixels."""
    axis = ((np.arange(_GRID) + 0.5) / _GRID - 0.5) * side
    zoom, angle = rng.normal(0, min(speed / side * rng.lognormal(-1, 1), 0.1), 2)
    matrix = np.array([[zoom, -angle], [angle, zoom]]) + rng.normal(0, 0.4 * np.hypot(zoom, angle), (2, 2))
    points = int(rng.integers(3, 14))
    bend: np.ndarray = rng.normal(0, min(bending, 0.15 * side / points), (points, points, 2))
    bend = cv2.resize(bend, (_GRID, _GRID), interpolation=cv2.INTER_CUBIC)
    return rng.normal(0, speed, 2) * (1, rng.uniform(0.3, 1)) + np.dstack(np.meshgrid(axis, axis)) @ matrix + bend


def _inverse(motion: np.ndarray, side: int) -> np.ndarray:
    grid, back = np.dstack(np.meshgrid(np.arange(_GRID), np.arange(_GRID))), -motion
    for _ in range(6):
        places = (grid + back * (_GRID / side)).astype(np.float32)
        back = -cv2.remap(motion.astype(np.float32), places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    return back


def _from_fields(rng: Generator, frames: np.ndarray) -> np.ndarray:
    """As a bob leaves them: in places, every second row is only the mean of its neighbours."""
    frames, parity = frames.copy(), rng.integers(2)
    share = cv2.resize(rng.uniform(0.2, 1.4, (4, 4)), frames.shape[1:]).clip(0, 1)
    for k, frame in enumerate(frames):
        rows = slice((parity + k) % 2, None, 2)
        frame[rows] += ((cv2.filter2D(frame, -1, np.array([[0.5], [0], [0.5]])) - frame) * share)[rows]
    return frames


def _spoil(rng: Generator, frames: np.ndarray) -> np.ndarray:
    """Fields, softness, a change of light, noise and blocks."""
    if fields := rng.random() < 0.2:
        frames = _from_fields(rng, frames)
    if rng.random() < (0.9 if fields else 0.25):
        radius = rng.uniform(0.4, 1.5)
        frames = np.stack([cv2.GaussianBlur(frame, (0, 0), radius) for frame in frames])
    frames = frames * min(rng.uniform(0.15, 2.5), 1)
    if rng.random() < 0.2:
        frames = frames * rng.lognormal(0, 0.08, (2, 1, 1)) + rng.normal(0, 5, (2, 1, 1))
    if rng.random() < 0.4:
        frames = frames + rng.standard_normal(frames.shape, np.float32) * rng.lognormal(0.8, 0.8)
    if rng.random() < 0.03:  # a flash
        frames = frames * np.array([1, rng.uniform(0.25, 0.7)])[rng.permutation(2), None, None]
    frames = frames.round().clip(0, 255).astype(np.uint8)
    if rng.random() < 0.3:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(15, 85))]
        frames = np.array([cv2.imdecode(cv2.imencode(".jpg", frame, quality)[1], 0) for frame in frames])
    return frames.astype(np.float32) / 255


def pair(rng: Generator, photos: Photographs, side: int) -> Pair:
    """Up to five layers, each with a motion of its own, and with motion blur."""
    size, margin = _FINE * side, _FINE * side // 4
    pace, shutter = min(rng.lognormal(0.9, 1.15), side / 7), rng.choice([0, 0, 0, 0.25, 0.5, 1])
    camera = _motion(rng, side, pace, pace * 0.1 * rng.random()) * (rng.random() > 0.15)
    grid = np.dstack(np.meshgrid(*[np.arange(size, dtype=np.float32) + margin] * 2))
    frames, flows = np.zeros((2, size, size), np.float32), np.zeros((2, side, side, 2), np.float32)
    for depth in range(rng.integers(1, 6)):
        whole, speed = size + 2 * margin, min(pace * rng.lognormal(-0.3, 0.7), side / 9)
        picture = drawing(rng, whole) if rng.random() < 0.02 else photos.small(rng, whole)
        if rng.random() < 0.25:
            picture = facades(rng, whole, photos.small)
        elif rng.random() < 0.3:  # as plain as a wall, a road or a ball
            picture = cv2.convertScaleAbs(picture, alpha=rng.uniform(0.03, 0.3), beta=rng.uniform(0, 175))
        layer = np.dstack(
            [
                picture[..., 1],
                outline(rng, whole, int(size * rng.uniform(0.25, 1))) if depth else np.full((whole, whole), 255),
            ]
        )
        motion = (
            camera * rng.choice([0, 1, 1, 1.3]) + _motion(rng, side, speed, speed * rng.random()) if depth else camera
        )
        if depth and rng.random() < 0.05:
            layer, motion = lettering(rng, whole, _FINE, 3)[..., 2:], 0 * camera
        elif depth and (kind := rng.random()) < 0.45:
            quick = rng.uniform(-1, 1, 2) * rng.uniform(5, min(28, side / 3))
            if kind < 0.3:
                layer, motion = small_things(rng, picture, size, _FINE)[..., (1, 3)], motion / 4 + quick
            elif kind < 0.39:
                layer, motion = ticker(rng, whole, _FINE)[..., (1, 3)], 0 * motion + quick * (0.6, 0)
            else:
                layer, motion = thin_overlay(rng, whole, _FINE)[..., (1, 3)], 0 * camera
        layer, small = layer.astype(np.uint8), [cv2.resize(m, (side, side)) for m in (motion, _inverse(motion, side))]
        shift = cv2.resize(_FINE * motion.astype(np.float32), (size, size))
        count = int(np.clip(np.abs(motion).max() * shutter, 1, 7))
        # The texture lies still in the second frame, so the first samples it along the flow.
        for index, centre in enumerate((1, 0)):
            moments = centre + ((np.arange(count) + 0.5) / count - 0.5) * shutter
            drawn = (
                cv2.remap(layer, grid + shift * float(t), None, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)
                for t in moments
            )
            mean = sum(picture.astype(np.float32) for picture in drawn) / count
            colour, alpha = cv2.split(np.asarray(mean))
            frames[index] += (colour - frames[index]) * (alpha / 255)
            np.copyto(flows[index], small[index], where=alpha[::_FINE, ::_FINE, None] > 127)
    shrunk = np.stack([cv2.resize(frame, (side, side), interpolation=cv2.INTER_AREA) for frame in frames])
    return Pair(_spoil(rng, shrunk), flows)
