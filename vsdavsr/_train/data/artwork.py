"""Pictures that no camera took: text, line art, cartoons and screens. All are uint8 and square."""

import math
import string
from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

Texture = Callable[[Generator, int], np.ndarray]  # RGB, of a given side


def lettering(rng: Generator, side: int, scale: int, lines: int) -> np.ndarray:
    """RGBA lines of text."""
    canvas = np.zeros((2 * side, 2 * side), np.uint8)
    height, font = rng.uniform(3.5, 13) * scale * 2, int(rng.choice([0, 2, 3, 4]))
    top = rng.uniform(height, max(height, 2 * side - 1.5 * height * (lines - 1)))
    for line in range(lines):
        text = "".join(rng.choice(list(string.ascii_letters + string.digits + " " * 10), rng.integers(5, 60)))
        origin = int(rng.uniform(-0.3, 0.8) * side), int(top + 1.5 * height * line)
        cv2.putText(canvas, text, origin, font, height / 24, (255,), int(height / rng.uniform(6, 14)) + 1, cv2.LINE_AA)
    grey = rng.choice([0, 255, 235, 30])
    colour = rng.integers(0, 256, 3) if rng.random() < 0.3 else np.full(3, grey)
    ink = alpha = cv2.resize(canvas, (side, side), interpolation=cv2.INTER_AREA)
    if grey > 128 and rng.random() < 0.5:
        alpha = cv2.dilate(ink, np.ones((scale + 1, scale + 1), np.uint8))
        return np.dstack([(ink[..., None] / 255 * colour).astype(np.uint8), alpha])
    return np.dstack([np.broadcast_to(colour.astype(np.uint8), (side, side, 3)), alpha])


def drawing(rng: Generator, side: int) -> np.ndarray:
    """RGB line art: flat shapes of every size, some outlined or striped."""
    canvas = np.full((2 * side, 2 * side, 3), rng.integers(0, 256, 3), np.uint8)
    outline, tint = int(rng.integers(0, 6)), rng.uniform(10, 70)
    for radius in np.sort(side * 0.015 * rng.uniform(0.002, 1, rng.integers(60, 500)) ** -0.6)[::-1]:
        centre, angle = rng.uniform(0, 2 * side, 2), rng.uniform(0, 180)
        colour = (rng.uniform(20, 240) + rng.normal(0, tint, 3)).clip(0, 255).tolist()
        if rng.random() < 0.5:
            axes = int(radius), int(radius * rng.uniform(0.2, 1))
            points = np.asarray(cv2.ellipse2Poly((int(centre[0]), int(centre[1])), axes, int(angle), 0, 360, 10))
        else:
            box = tuple(centre), (2 * radius, radius * rng.uniform(0.1, 2)), angle * (rng.random() < 0.6)
            points = cv2.boxPoints(box).astype(np.int32)
        cv2.fillPoly(canvas, [points], colour, cv2.LINE_AA)
        if outline:
            cv2.polylines(canvas, [points], True, (20, 20, 20), outline, cv2.LINE_AA)
    return cv2.resize(canvas, (side, side), interpolation=cv2.INTER_AREA)


def over(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    alpha = above[..., 3].astype(np.float32) / 255
    return cv2.blendLinear(np.ascontiguousarray(above[..., :3]), below, alpha, 1 - alpha)


def _gradient(rng: Generator, side: int) -> np.ndarray:
    corners = rng.uniform(20, 240, 3) + rng.normal(0, rng.uniform(0, 35), (*rng.integers(1, 4, 2), 3))
    return cv2.resize(corners, (side, side), interpolation=cv2.INTER_CUBIC).round().clip(0, 255).astype(np.uint8)


def _curve(rng: Generator, centre: np.ndarray, radius: float) -> np.ndarray:
    """A closed curve with a few corners, in sixteenths of a pixel."""
    count = rng.integers(3, 9)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.8, count)) / count
    points = np.stack([np.cos(angles), np.sin(angles)], 1) * rng.uniform(0.35, 1.2, (count, 1))
    points = np.repeat(points @ (np.eye(2) + rng.normal(0, 0.35, (2, 2))), rng.choice([1, 1, 1, 3], count), 0)
    for _ in range(4):  # Chaikin's corner cutting, which leaves a tripled point sharp
        step = (np.roll(points, -1, 0) - points) / 4
        points = np.stack([points + step, points + 3 * step], 1).reshape(-1, 2)
    return (16 * (centre + radius * points)).astype(np.int32)


def _cel(rng: Generator, canvas: np.ndarray) -> np.ndarray:
    """Flat paint inside thin lines of ink."""
    side = 3 * len(canvas)
    large, paints = cv2.resize(canvas, (side, side)), rng.uniform(30, 225, (7, 1)) + rng.normal(0, 45, (7, 3))
    ink, width = (rng.uniform(0, 45) + rng.uniform(0, 20, 3)).tolist(), side * rng.uniform(0.003, 0.012)
    for radius in np.sort(side * 0.06 * rng.uniform(0.04, 1, rng.integers(30, 110)) ** -0.6)[::-1]:
        curve, painted = _curve(rng, rng.uniform(0.1, 0.9, 2) * side, radius), rng.random() < 0.7
        if painted:
            cv2.fillPoly(large, [curve], rng.choice(paints).clip(0, 255).tolist(), cv2.LINE_AA, 4)
        if rng.random() < 0.85:
            line, thickness = curve if painted else curve[: len(curve) // 3], round(width * rng.lognormal(0, 0.25))
            cv2.polylines(large, [line], painted, ink, max(thickness, 1), cv2.LINE_AA, 4)
    return cv2.resize(large, canvas.shape[:2], interpolation=cv2.INTER_AREA)


def cartoon(rng: Generator, side: int, figure: Callable[[Generator], np.ndarray], backdrop: Texture) -> np.ndarray:
    """RGB: drawn figures, which are RGBA, over a painted or a plain background."""
    canvas = cv2.GaussianBlur(backdrop(rng, side), (0, 0), 2) if rng.random() < 0.3 else _gradient(rng, side)
    if rng.random() < 0.5:
        return _cel(rng, canvas)
    for size in np.sort(side * rng.uniform(0.35, 1.5, rng.integers(3, 8)))[::-1]:
        rgba: np.ndarray = figure(rng).astype(np.float32)
        rgba[..., :3] *= rgba[..., 3:] / 255
        shrink = min(size / max(rgba.shape), 1)
        rgba = cv2.resize(rgba, [math.ceil(n * shrink) for n in rgba.shape[1::-1]], interpolation=cv2.INTER_AREA)
        left, top = (rng.uniform(0.1, 0.9, 2) * side - np.array(rgba.shape[1::-1]) / 2).round()
        placed = cv2.warpAffine(rgba, np.array([[1, 0, left], [0, 1, top]]), (side, side), flags=cv2.INTER_NEAREST)
        canvas = (placed[..., :3] + canvas * (1 - placed[..., 3:] / 255)).round().clip(0, 255).astype(np.uint8)
    return canvas


def facades(rng: Generator, side: int, photograph: Texture) -> np.ndarray:
    """A photograph with patches of fine, regular lines, as on blinds, shirts and towers. Fields alias them."""
    picture, (y, x) = photograph(rng, side).astype(np.float32), np.indices((side, side), np.float32)

    def lines(angle: float, period: float) -> np.ndarray:
        place = (y * math.cos(angle) + x * math.sin(angle)) * (1 + rng.normal(0, 0.05) * x / side)
        return (0.5 + rng.uniform(0.5, 2) * (np.sin(2 * np.pi * place / period) + rng.uniform(-0.5, 0.5))).clip(0, 1)

    for _ in range(rng.integers(3, 9)):
        angle = rng.normal(0, 0.2) if rng.random() < 0.7 else rng.uniform(0, np.pi)
        pattern = lines(angle, 4.4 * 3 ** rng.random())
        if rng.random() < 0.5:
            pattern = np.maximum(pattern, lines(angle + np.pi / 2, rng.uniform(6, 40)))
        (top, left), (height, width) = rng.integers(side, size=2), rng.integers(side // 10, side // 3, 2)
        area = slice(max(top - height // 2, 0), top + height // 2), slice(max(left - width // 2, 0), left + width // 2)
        dark, light = (rng.uniform(*levels) + rng.normal(0, 8, 3) for levels in ((10, 120), (110, 240)))
        picture[area] += (dark + (light - dark) * pattern[area][..., None] - picture[area]) * rng.uniform(0.4, 1)
    return picture.clip(0, 255).astype(np.uint8)


def screen(rng: Generator, side: int, scale: int, photograph: Texture) -> np.ndarray:
    """RGB: panels, rules, a thumbnail and text."""
    paper = rng.choice([250, 235, 30, 50])
    canvas = np.full((side, side, 3), paper, np.uint8)
    for _ in range(rng.integers(4, 20)):
        (left, right), (top, bottom) = np.sort(rng.integers(0, side, (2, 2))).tolist()
        colour = rng.integers(0, 256, 3) if rng.random() < 0.3 else np.full(3, paper + rng.integers(-30, 30))
        thickness = -1 if rng.random() < 0.6 else int(rng.integers(1, scale + 2))
        cv2.rectangle(canvas, (left, top), (right, bottom), colour.clip(0, 255).tolist(), thickness)
    size = int(side * rng.uniform(0.1, 0.4))
    top, left = rng.integers(0, side - size, 2).tolist()
    canvas[top : top + size, left : left + size] = photograph(rng, size)
    for _ in range(3):
        canvas = over(canvas, lettering(rng, side, scale, int(rng.integers(1, 7))))
    return canvas
