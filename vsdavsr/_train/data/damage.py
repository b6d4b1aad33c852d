"""What a video suffers between the lens and its last file. Videos are float RGB [time, height, width, 3]."""

import math
from collections.abc import Callable

import cv2
import numpy as np
from numpy.random import Generator

from ..._model.resampling import cubic, mirror_index
from .codecs import TO_YUV, new_codec, old_codec, round_trip

_KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "bicubic": cubic,
    "lanczos": lambda x: np.sinc(x) * np.sinc(x / 3) * (np.abs(x) < 3),
    "bilinear": lambda x: (1 - np.abs(x)).clip(0),
    "area": lambda x: (np.abs(x) <= 0.5) * 1.0,
}
# The Gaussian blur, in pixels of the smaller picture, that comes nearest to what a resizer adds to bicubic.
_SOFTNESS = {"bicubic": 0.0, "lanczos": 0.0, "bilinear": 0.3, "area": 0.15}
_ENLARGED = 0.4  # and to what an enlarged picture lacks
_UNSEEN = 2 / 255  # an error much fainter than this does not show even in a flat area


def quantise(video: np.ndarray, levels: float = 255) -> np.ndarray:
    return ((video * levels).round() / levels).clip(0, 1).astype(np.float32)


def _each(video: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    return np.stack([function(frame) for frame in video])


def gaussian_blur(video: np.ndarray, across: float, down: float | None = None) -> np.ndarray:
    across, down = max(across, 0.01), max(across if down is None else down, 0.01)
    return _each(video, lambda frame: cv2.GaussianBlur(frame, (0, 0), across, None, down, cv2.BORDER_REFLECT))


def resize(video: np.ndarray, side: int, resizer: str, careless: bool = False) -> np.ndarray:
    """A careless resizer skips pixels, which leaves steps in slanted edges."""
    old = video.shape[1]
    width = 1 if careless else max(1, old / side)
    columns = np.arange(-math.ceil(3 * width), old + math.ceil(3 * width))
    weights = _KERNELS[resizer]((columns - ((np.arange(side)[:, None] + 0.5) * old / side - 0.5)) / width)
    matrix = np.zeros((old, side), np.float32)
    np.add.at(matrix, mirror_index(columns, old), (weights / weights.sum(1, keepdims=True)).T)
    planes = np.ascontiguousarray(video.transpose(0, 3, 1, 2))
    return np.ascontiguousarray((matrix.T @ planes @ matrix).transpose(0, 2, 3, 1))


def add_noise(rng: Generator, video: np.ndarray, level: float, grey: float, size: float) -> np.ndarray:
    """`level` is in 8-bit code values, `grey` the share that all colours have in common, `size` that of the grain."""
    noise = rng.standard_normal(video.shape, np.float32) * (1 - grey) ** 0.5
    noise = gaussian_blur(noise + rng.standard_normal((*video.shape[:3], 1), np.float32) * grey**0.5, size)
    return (video + noise * (level / 255 / noise.std())).astype(np.float32)


def visible_harm(video: np.ndarray, clean: np.ndarray) -> float:
    """0 to 1: the error of luma beside the local contrast that masks it, much as SSIM has it."""
    luma, true = ((v @ TO_YUV[:1].T).astype(np.float32) for v in (video, clean))
    error, contrast = (gaussian_blur(x * x, 2) - gaussian_blur(x, 2) ** 2 for x in (luma - true, true))
    return float((error / (error + contrast + _UNSEEN**2)).clip(0).mean())


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def light_damage(rng: Generator, video: np.ndarray) -> np.ndarray:
    """One generation from a clean camera: noise, 4:2:0 chroma or H.264."""
    kind = rng.random()
    if kind > 0.7:
        grey, size = rng.uniform(0, 1) * (rng.random() < 0.5), 0.6 * (rng.random() < 0.3)
        video = add_noise(rng, video, log_uniform(rng, 0.7, 35), grey, size)
    if kind > 0.88:
        return quantise(video)
    if kind < 0.07:
        return round_trip(video, None)
    return round_trip(video, "libx264", crf=f"{np.clip(rng.normal(21.5, 4), 12, 34):.1f}")


def _lens(rng: Generator, video: np.ndarray, blur: float) -> np.ndarray:
    """Gaussian, perhaps more one way than the other, and perhaps with a glow around a sharper core."""
    if blur < 0.05:
        return video
    stretch = rng.lognormal(0, 0.2) if rng.random() < 0.4 else 1.0
    if rng.random() < 0.3:
        return 0.7 * gaussian_blur(video, 0.8 * blur * stretch, 0.8 * blur / stretch) + 0.3 * gaussian_blur(
            video, 1.8 * blur
        )
    return gaussian_blur(video, blur * stretch, blur / stretch)


def _smear_chroma(rng: Generator, video: np.ndarray) -> np.ndarray:
    """Chroma as tape or 4:1:1 leaves it."""
    yuv = video @ TO_YUV.T
    yuv[..., 1:] = gaussian_blur(yuv, rng.uniform(1, 3), rng.uniform(0, 1))[..., 1:]
    return (yuv @ np.linalg.inv(TO_YUV).T).astype(np.float32)


def _generation(rng: Generator, video: np.ndarray, harshness: float, old_share: float, on_grid: bool) -> np.ndarray:
    """Off the grid, the blocks lie as a later crop leaves them."""
    side = video.shape[1]
    top, left = (0, 0) if on_grid else rng.integers(0, 8, 2).tolist()
    padding = [(0, 0), *((start, -(start + side) % 4) for start in (top, left)), (0, 0)]
    codec = old_codec if rng.random() < old_share else new_codec
    return codec(rng, np.pad(video, padding, "symmetric"), harshness)[:, top : top + side, left : left + side]


def degrade(
    rng: Generator, sharp: np.ndarray, side: int, blur: float, film: bool, smooth: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The source that a long life leaves of `sharp`, and its first frame as it would be with no noise and no codec.

    In all it is about as soft as a lens of `blur` source pixels. `film` is grey, and so is its grain. A `smooth`
    picture gets more of what shows in it: blocks and bands.
    """
    blur *= rng.lognormal(0, 0.15)
    generations, first_side = rng.choice([1, 2, 3], p=[0.6, 0.3, 0.1] if smooth else [0.4, 0.45, 0.15]), side
    if generations > 1 and rng.random() < 0.55:
        smallest = max((1 + (blur / _ENLARGED) ** 2) ** -0.5, 0.4)
        first_side = min(round(side * rng.uniform(smallest, 1 if blur > 0.5 else 1.5)), sharp.shape[1])
    down, onward = (str(name) for name in rng.choice(list(_KERNELS), 2, p=[0.45, 0.2, 0.25, 0.1]))
    onward = "bicubic" if onward == "area" else onward
    spent = _SOFTNESS[down] ** 2 + (first_side != side) * _SOFTNESS[onward] ** 2
    spent = spent * max(side / first_side, 1) ** 2 + _ENLARGED**2 * max((side / first_side) ** 2 - 1, 0)
    video = _lens(rng, sharp, math.sqrt(max(blur**2 - spent, 0)) * sharp.shape[1] / side)
    video = resize(video, first_side, down, careless=down == "bilinear" and rng.random() < 0.4)
    ideal = video[:1]

    if rng.random() < (0.85 if film else 0.3 if smooth else 0.5):
        grey = 1.0 if film or rng.random() < 0.4 else rng.uniform(0, 1)
        video = add_noise(
            rng, video, log_uniform(rng, 0.7, 14 if film else 9), grey, rng.uniform(0.2, 0.6 + 0.5 * blur)
        )
    if rng.random() < 0.2:  # sharpening, with its halos
        amount, radius = rng.uniform(0.3, 1.2), rng.uniform(0.8, 2)
        video, ideal = (v + amount * (v - gaussian_blur(v, radius)) for v in (video, ideal))
    if not film and rng.random() < 0.12:
        video = _smear_chroma(rng, video)
    if banded := rng.random() < (0.2 if smooth else 0.08):
        video = quantise(video, log_uniform(rng, 28, 110))

    harshest = rng.integers(generations)
    for number in range(generations):
        last = number == generations - 1
        if number == 1 and first_side != side:
            video, ideal = (resize(v, side, onward) for v in (video, ideal))
        harshness = (
            rng.beta(2.7 if smooth else 1.5, 2 if smooth else 1.5) if number == harshest else rng.uniform(0, 0.5)
        )
        if generations == 1 and rng.random() < (0.5 if banded else 0.08):  # a scan that was never compressed
            return quantise(video), ideal
        old_share = (0.5 if generations == 1 else 0.15 if last else 0.7) + 0.25 * smooth
        video = _generation(rng, video, harshness, old_share, on_grid=rng.random() < 0.6)
    return video, ideal
