"""What is hardest to keep whole: small quick things, tickers, thin overlays, and rain, snow and sparks."""

import cv2
import numpy as np
from numpy.random import Generator

from .artwork import lettering


def small_things(rng: Generator, texture: np.ndarray, size: int, scale: int) -> np.ndarray:
    """RGBA: balls and sticks, plain or cut from the texture."""
    side = len(texture)
    mask = np.zeros((side, side), np.uint8)
    for _ in range(rng.integers(2, 9)):
        radius, start = min(scale * rng.lognormal(1.1, 0.5), size / 8), rng.uniform(0, side, 2)
        end = start + rng.normal(0, 4 * radius, 2) * (rng.random() < 0.5)
        cv2.line(mask, start.astype(int).tolist(), end.astype(int).tolist(), (255,), int(2 * radius) + 1, cv2.LINE_AA)
    plainness = rng.choice([0, 0.7, 1])
    colour = (texture * (1 - plainness) + rng.uniform(0, 255, 3) * plainness).astype(np.uint8)
    return np.dstack([colour, cv2.GaussianBlur(mask, (0, 0), rng.uniform(0.5, 1.0))])


def ticker(rng: Generator, side: int, scale: int) -> np.ndarray:
    """RGBA: a line of text across the middle part, mostly on a band."""
    text = np.maximum.reduce([lettering(rng, side, scale, 12)[..., 3] for _ in range(2)])
    height, top = int(scale * rng.uniform(8, 20)), int(side * rng.uniform(0.25, 0.65))
    band, share = np.zeros((side, 1), np.uint8), text[..., None] / 255
    band[top : top + height] = 255
    paper = rng.uniform(0, 110, 3) if rng.random() < 0.7 else rng.uniform(170, 255, 3)
    colour = paper + (255.0 * (paper.mean() < 128) - paper) * share
    return np.dstack([colour, np.minimum(band, text if rng.random() < 0.25 else 255 + 0 * text)]).astype(np.uint8)


def thin_overlay(rng: Generator, size: int, scale: int) -> np.ndarray:
    """RGBA: the lines, boxes and rings of a sight or a display."""
    mask = np.zeros((size, size), np.uint8)
    for _ in range(rng.integers(2, 7)):
        (a, b), width = rng.integers(0, size, (2, 2)).tolist(), max(round(scale * rng.uniform(0.6, 2)), 1)
        kind = rng.random()
        if kind < 0.6:
            cv2.line(mask, a, [(a[0], b[1]), (b[0], a[1]), b][rng.integers(3)], (255,), width, cv2.LINE_AA)
        elif kind < 0.8:
            cv2.rectangle(mask, a, b, (255,), width)
        else:
            cv2.circle(mask, a, int(size * rng.uniform(0.03, 0.25)), (255,), width, cv2.LINE_AA)
    colour = rng.integers(0, 256, 3) if rng.random() < 0.3 else np.full(3, rng.choice([255, 235, 10]))
    return np.dstack([np.broadcast_to(colour.astype(np.uint8), (size, size, 3)), mask])


class Weather:
    """Streaks or specks that are new in each frame. They look like noise, and are picture."""

    def __init__(self, rng: Generator, size: int, scale: int) -> None:
        self._seed, self._size = int(rng.integers(2**31)), size
        self._count = int((size / scale) ** 2 * np.exp(rng.uniform(-7, -4.2))) + 1
        angle, length = rng.normal(0, 0.35), scale * rng.uniform(3, 16) * (rng.random() < 0.6)
        self._streak, self._width = length * np.array([np.sin(angle), np.cos(angle)]), scale * rng.uniform(0.6, 2)
        self._strength = rng.uniform(0.2, 0.9)
        self._colour = np.array([255, 190, 80] if rng.random() < 0.15 else [235] * 3, np.uint8)

    def draw(self, frame: int) -> np.ndarray:
        """RGBA."""
        rng, mask = np.random.default_rng([self._seed, frame % 2**16]), np.zeros((self._size,) * 2, np.uint8)
        for start in rng.uniform(-0.1, 1.1, (self._count, 2)) * self._size:
            ends = [
                (16 * point).astype(int).tolist() for point in (start, start + self._streak * rng.uniform(0.6, 1.2))
            ]
            alpha, width = (
                255 * self._strength * rng.uniform(0.5, 1),
                max(round(self._width * rng.uniform(0.6, 1.3)), 1),
            )
            cv2.line(mask, ends[0], ends[1], (alpha,), width, cv2.LINE_AA, 4)
        return np.dstack([np.broadcast_to(self._colour, (*mask.shape, 3)), mask])
