"""Moving scenes made of photographs: layers that occlude, turn, zoom, bend and shake."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from .artwork import Texture, drawing, lettering, over
from .extras import Weather, small_things, thin_overlay, ticker

_GRID = 16  # motion is computed on this many points a side, and interpolated


class _Wander:
    """A smooth random function of time: steady motion, plus sway at several frequencies."""

    def __init__(self, rng: Generator, shape: tuple[int, ...], speed: float, sway: float, fastest: float) -> None:
        self.speed = rng.normal(0, speed, shape)
        self.frequency = np.exp(rng.uniform(np.log(0.03), np.log(fastest), (6, *shape)))
        self.amplitude = rng.normal(0, sway / 6**0.5, (6, *shape)) * (0.15 / np.maximum(self.frequency, 0.06)) ** 1.2
        self.phase = rng.uniform(0, 2 * np.pi, (6, *shape))

    def __call__(self, time: float) -> np.ndarray:
        return self.speed * time + (self.amplitude * np.sin(2 * np.pi * self.frequency * time + self.phase)).sum(0)


class _Motion:
    """Where the points of a layer are, in pixels of the sharp video."""

    def __init__(self, rng: Generator, size: int, speed: float, fastest: float, bending: float) -> None:
        sway = speed * rng.lognormal(-1.3, 0.8)
        self.shift = _Wander(rng, (2,), speed, sway, fastest)
        turning = min(speed / size * rng.lognormal(-1.2, 1.0), 0.05)
        self.turn = _Wander(rng, (2,), turning, turning / 2, 0.3)
        self.shear = _Wander(rng, (2, 2), turning / 2, turning / 4, 0.3)
        points = int(rng.integers(3, 8))
        self.bend = _Wander(rng, (points, points, 2), bending, bending, 0.35) if bending else None

    @classmethod
    def straight(cls, rng: Generator, size: int, speed: float) -> "_Motion":
        """As a thrown thing moves: quickly, on a gentle curve."""
        motion = cls(rng, size, speed / 8, 0.1, 0.0)
        motion.shift.speed = rng.normal(0, speed, 2)
        return motion

    def undo(self, points: np.ndarray, time: float) -> np.ndarray:
        zoom, angle = self.turn(time)
        matrix = np.exp(zoom) * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        moved = (points - self.shift(time)) @ (matrix + self.shear(time))
        if self.bend is not None:
            moved += cv2.resize(self.bend(time), points.shape[:2], interpolation=cv2.INTER_CUBIC)
        return moved


@dataclass
class _Layer:
    texture: np.ndarray  # RGBA
    motion: _Motion | None  # None for an overlay, which ignores the camera too
    depth: float = 1.0


def _noise(rng: Generator, side: int, cells: tuple[int, int]) -> np.ndarray:
    return cv2.resize(rng.normal(size=cells).astype(np.float32), (side, side), interpolation=cv2.INTER_CUBIC)


def outline(rng: Generator, side: int, size: int) -> np.ndarray:
    """An alpha mask: blobs, limbs and poles, or a polygon."""
    kind = rng.random()
    if kind < 0.55:
        cells = max(3, int(side / size * rng.uniform(1.5, 5)))
        field = _noise(rng, side, (cells, cells)) + rng.uniform(0, 0.35) * _noise(rng, side, (5 * cells, 5 * cells))
        mask = (field > rng.uniform(0.2, 1.0)).astype(np.uint8) * 255
    else:
        mask = np.zeros((side, side), np.uint8)
        for _ in range(rng.integers(1, 6) if kind < 0.8 else 1):
            points = (side / 2 + rng.normal(0, size / 5, 2) + rng.normal(0, size / 3, (5, 2))).astype(np.int32)
            if kind < 0.8:
                cv2.polylines(mask, [points[:3]], False, (255,), int(rng.uniform(0.01, 0.15) * size) + 1, cv2.LINE_AA)
            else:
                cv2.fillConvexPoly(mask, cv2.convexHull(points), (255,), cv2.LINE_AA)
    return cv2.GaussianBlur(mask, (0, 0), rng.uniform(0.5, 1.0))


class Stage:
    """A random scene of `size` x `size` sharp pixels that can be rendered at any time."""

    def __init__(
        self,
        rng: Generator,
        photograph: Texture,
        size: int,
        scale: int,
        still_share: float,
        haste: float = 1.0,
        busy: bool = False,
    ) -> None:
        """`haste` multiplies all speeds. A `busy` scene more often has small things, tickers and overlays."""
        self.size, extras = size, 1 + 1.5 * busy
        side = int(size * 1.6)
        # The longer a source frame lasts, the more of a hand's tremor falls inside it.
        fastest = rng.uniform(0.25, 1.2)
        pace = scale * min(rng.lognormal({4: -0.2, 1: 0.8}.get(scale, 0.1), 1.1), 7.0) * haste
        still = rng.random() / still_share
        pace *= still > 0.3  # a part of the scenes with a still camera have nothing that moves
        self.camera = _Motion(rng, size, pace * (still > 1), fastest, 0.0)

        def texture() -> np.ndarray:
            picture = drawing(rng, side) if rng.random() < 0.05 else photograph(rng, side)
            return over(picture, lettering(rng, side, scale, 12)) if rng.random() < 0.05 else picture

        parallax = pace * rng.uniform(0, 0.15) * (rng.random() < 0.4)
        self.layers = [_Layer(texture(), _Motion(rng, size, 0.0, fastest, parallax))]
        for _ in range(rng.choice(4, p=[0.3, 0.35, 0.25, 0.1])):
            speed = min(pace * rng.lognormal(-0.6, 0.8), 6.0 * scale)
            motion = _Motion(rng, size, speed, 0.4, speed * rng.uniform(0, 0.5) * (rng.random() < 0.6))
            # A depth near 0 is a subject that the camera follows.
            depth = rng.uniform(0, 0.3) if rng.random() < 0.25 else rng.uniform(1, 1.5)
            self.layers.append(_Layer(np.dstack([texture(), outline(rng, side, size)]), motion, depth))
        if pace and rng.random() < 0.2 * extras:
            speed = scale * min(haste, 1.4) * rng.uniform(2, 10)
            self.layers.append(_Layer(small_things(rng, texture(), size, scale), _Motion.straight(rng, size, speed)))
        if rng.random() < 0.05 * extras:
            motion = _Motion.straight(rng, size, 0.0)
            motion.shift.speed[0] = scale * min(haste, 1.2) * rng.uniform(-9, 9)
            self.layers.append(_Layer(ticker(rng, side, scale), motion, 0.0))
        self.weather = Weather(rng, size, scale) if rng.random() < 0.08 else None
        if rng.random() < 0.06 * extras**1.5:
            self.layers.append(_Layer(thin_overlay(rng, size, scale), None))
        if rng.random() < 0.1:
            self.layers.append(_Layer(lettering(rng, size, scale, int(rng.integers(1, 4))), None))
        if rng.random() < 0.04:
            bars, thickness = np.zeros((size, size, 4), np.uint8), int(rng.uniform(0.1, 0.3) * size)
            bars[:thickness, :, 3] = bars[-thickness:, :, 3] = 255
            self.layers.append(_Layer(bars, None))
        self.light = _Wander(rng, (), 0.03, 0.03, 0.5) if rng.random() < 0.12 else None
        self.pace = pace
        cell = size // _GRID
        axis = (np.arange(-1, _GRID + 1) + 0.5) * cell - size / 2
        self._points = np.dstack(np.meshgrid(axis, axis))

    def unfocus(self, radius: float) -> None:
        """Softens outlines and lettering too."""
        for layer in self.layers:
            layer.texture = cv2.GaussianBlur(layer.texture, (0, 0), radius)

    def _draw(self, layer: _Layer, time: float) -> np.ndarray:
        if layer.motion is None:
            return layer.texture
        seen = self._points + layer.depth * (self.camera.undo(self._points, time) - self._points)
        places = (layer.motion.undo(seen, time) + layer.texture.shape[0] / 2 + 0.25).astype(np.float32)
        cell = self.size // _GRID
        places = cv2.resize(places, None, fx=cell, fy=cell)[cell:-cell, cell:-cell]
        return cv2.remap(layer.texture, places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)

    def render(self, time: float) -> np.ndarray:
        """uint8 RGB; time is in source frames, from the middle of the scene."""
        picture = self._draw(self.layers[0], time)
        for layer in self.layers[1:]:
            picture = over(picture, self._draw(layer, time))
        if self.weather:  # frames may fall on halves, so the quarter keeps each one's own moment clear of a change
            picture = over(picture, self.weather.draw(round(time + 0.25)))
        return picture if self.light is None else cv2.convertScaleAbs(picture, alpha=np.exp(float(self.light(time))))
