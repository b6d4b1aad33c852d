"""A drawn street scene, for the demo and the benchmark: it needs no files, and no licence but ours."""

import cv2
import numpy as np

_SIZE = (2048, 640)
_SIGNS = ("BAKERY", "Hotel Lido", "RECORDS", "Cafe 24", "BOOKS", "Fish & Chips", "CINEMA", "Flowers")


def _street() -> np.ndarray:
    rng, (width, height) = np.random.default_rng(5), _SIZE
    fade = np.linspace(0, 1, height)[:, None, None]
    canvas = np.ascontiguousarray(
        np.broadcast_to((1 - fade) * [90, 150, 220] + fade * [235, 235, 240], (height, width, 3)).astype(np.uint8)
    )
    for index, left in enumerate(range(0, width, 256)):
        top, wall = int(rng.integers(60, 200)), rng.integers(110, 225, 3).tolist()
        cv2.rectangle(canvas, (left + 4, top), (left + 252, 520), wall, -1)
        for y in range(top + 10, 520, 16):
            cv2.line(canvas, (left + 4, y), (left + 252, y), [0.85 * c for c in wall], 2)
        for y in range(top + 22, 330, 66):
            for x in range(left + 26, left + 220, 56):
                cv2.rectangle(canvas, (x, y), (x + 36, y + 46), (40, 55, 75), -1)
                cv2.rectangle(canvas, (x, y), (x + 36, y + 46), (240, 240, 235), 3)
                cv2.line(canvas, (x + 18, y), (x + 18, y + 46), (240, 240, 235), 2)
        cv2.rectangle(canvas, (left + 14, 376), (left + 242, 424), rng.integers(20, 110, 3).tolist(), -1)
        cv2.putText(
            canvas, _SIGNS[index], (left + 26, 411), cv2.FONT_HERSHEY_DUPLEX, 1.05, (250, 240, 210), 2, cv2.LINE_AA
        )
        cv2.rectangle(canvas, (left + 24, 436), (left + 232, 520), (50, 60, 70), -1)
        for x in range(left + 24, left + 232, 26):
            cv2.rectangle(canvas, (x, 430), (x + 12, 456), (235, 235, 235), -1)
    canvas[520:] = 85
    for x in range(0, width, 120):
        cv2.line(canvas, (x, 600), (x + 60, 600), (230, 230, 220), 5)
    return cv2.GaussianBlur(canvas, (0, 0), 0.7)


def _van(canvas: np.ndarray, x: float) -> np.ndarray:
    van = np.zeros((130, 250, 4), np.uint8)
    cv2.fillPoly(van, [np.array([[5, 10], [185, 10], [240, 60], [240, 105], [5, 105]])], (205, 50, 45, 255))
    cv2.fillPoly(van, [np.array([[160, 20], [182, 20], [222, 58], [160, 58]])], (190, 220, 240, 255))
    cv2.putText(van, "POST", (24, 72), cv2.FONT_HERSHEY_DUPLEX, 1.4, (255, 255, 255, 255), 2, cv2.LINE_AA)
    for hub in (55, 195):
        cv2.circle(van, (hub, 105), 22, (25, 25, 25, 255), -1)
        cv2.circle(van, (hub, 105), 9, (200, 200, 200, 255), -1)
    placed = cv2.warpAffine(cv2.GaussianBlur(van, (0, 0), 0.7), np.array([[1, 0, x], [0, 1, 460]]), _SIZE).astype(
        np.float32
    )
    return (canvas * (1 - placed[..., 3:] / 255) + placed[..., :3]).clip(0, 255).astype(np.uint8)


def street(width: int, height: int, times: np.ndarray) -> list[np.ndarray]:
    """RGB frames of a hand-held pan along a street, at these times in seconds, up to 4."""
    background, frames = _street(), []
    zoom = max(height / 540, width / 960)
    for time in times:
        x, y = 60 + 170 * time + 5 * np.sin(5 * time), 75 + 7 * np.sin(3.3 * time)
        view = np.array([[1, 0, -x], [0, 1, -y]]) * max(zoom, 1)
        size = round(width / min(zoom, 1)), round(height / min(zoom, 1))
        frame = cv2.warpAffine(_van(background, 250 + 265 * time), view, size, flags=cv2.INTER_CUBIC)
        frames.append(cv2.resize(frame, (width, height), interpolation=cv2.INTER_AREA))
    return frames
