"""Interlaced scenes: what a camera, a disc or a tape leaves of a clip that has a frame for each field."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch
from numpy.random import Generator

from ... import _ops as ops
from ..._model.resampling import resizing
from .clips import Studio
from .codecs import TO_YUV, YUV_ZERO, encode_and_decode
from .damage import add_noise, gaussian_blur, log_uniform, resize


@dataclass(frozen=True)
class FieldScene:
    fields: np.ndarray  # fp16 [count, side / 2, side, 3], from 0 to 1. The first is a top field
    frames: np.ndarray  # uint8 [count, side, side, 3]: the truth
    half_chroma: np.ndarray  # []: whether chroma had half of the rows
    state: np.ndarray  # []: an index into STATES


STATES = ("clean", "disc", "tape")
_SHARPENED = 0.4  # the share of cameras that sharpen up to the finest lines


def _resample(planes: np.ndarray, old: tuple[int, int], new: tuple[int, int], shift: tuple[float, float]) -> np.ndarray:
    """Of [h, w, 2], as the filter's own conversion of chroma does it."""
    picture = torch.from_numpy(np.dstack([planes, planes])).permute(2, 0, 1)[None]
    axes = zip(planes.shape, old, new, shift, strict=False)
    rows, columns = [resizing(size, a, b, picture.device, offset, lanczos=False) for size, a, b, offset in axes]
    return ops.resample(picture, rows, columns)[0, :2].permute(1, 2, 0).numpy()


def _siting(parity: int, steps: tuple[int, int]) -> tuple[float, float]:
    """From the centre of its luma samples.

    In 4:2:0, each field's chroma lies a quarter of a row nearer its own side.
    """
    return (parity - 0.5) / 2 * (steps[0] - 1), (1 - steps[1]) / 2


def _digitise(rng: Generator, yuv: np.ndarray, steps: tuple[int, int], harshness: float | None) -> np.ndarray:
    """Subsamples the fields' chroma, rounds to 8 bits, and with a `harshness` passes them through a codec."""
    luma = yuv[..., 0].round().clip(0, 255)
    chroma = np.stack([_resample(f[..., 1:], steps, (1, 1), _siting(k % 2, steps)) for k, f in enumerate(yuv)])
    chroma = chroma.round().clip(0, 255)
    if harshness is not None:
        planes = [
            np.stack([x[0::2], x[1::2]], 2).reshape(len(x) // 2, -1) for x in (luma, chroma[..., 0], chroma[..., 1])
        ]
        packed = np.hstack(planes).astype(np.uint8).reshape(len(yuv) // 2, -1, yuv.shape[2])
        level, flags = str(round(2 * 7**harshness)), {"flags": "+ildct+ilme"} if rng.random() < 0.85 else {}
        if rng.random() < 0.2:
            frames = encode_and_decode(list(packed), "libx264", crf=f"{15 + 14 * harshness:.1f}", **flags)
        else:  # a group of one is DV in all but name
            group = {"g": str(rng.choice([1, 12, 12, 12])), "bf": str(rng.choice([0, 0, 2]))}
            frames = encode_and_decode(list(packed), "mpeg2video", qmin=level, qmax=level, **group, **flags)
        parts = np.split(np.reshape(frames, (len(frames), -1)), np.cumsum([p.shape[1] for p in planes[:2]]), 1)
        luma, u, v = (
            part.reshape(len(part), like.shape[1], 2, -1).swapaxes(1, 2).reshape(like.shape[:3]).astype(np.float32)
            for part, like in zip(parts, (luma, chroma, chroma), strict=True)
        )
        chroma = np.stack([u, v], 3)
    back = [(-down / steps[0], -across / steps[1]) for down, across in (_siting(parity, steps) for parity in (0, 1))]
    return np.stack(
        [
            np.dstack([y, _resample(c, (1, 1), steps, back[k % 2])])
            for k, (y, c) in enumerate(zip(luma, chroma, strict=True))
        ]
    )


def _record_on_tape(rng: Generator, yuv: np.ndarray) -> np.ndarray:
    """A tape keeps the lines apart, but blurs along them: the chroma far more, and the noise too."""
    noisy = yuv + rng.standard_normal(yuv.shape, np.float32) * log_uniform(rng, 1.5, 9) * rng.uniform(
        0.7, 1.4, 3
    ).astype(np.float32)
    luma, chroma = gaussian_blur(noisy, rng.uniform(0.4, 1.4), 0), gaussian_blur(noisy, rng.uniform(1.5, 5), 0)
    if rng.random() < 0.25:  # a deck sharpens along the lines
        luma += rng.uniform(0.3, 1) * (luma - gaussian_blur(luma, rng.uniform(1, 2), 0))
    if rng.random() < 0.4:  # chroma comes late, and each copy averages it with the line above
        late, drop = np.array([[1, 0, rng.uniform(-0.5, 3)], [0, 1, 0.0]]), 0.5 * (rng.random() < 0.5)
        late[1, 2] = drop
        chroma = np.stack([cv2.warpAffine(f, late, f.shape[1::-1], borderMode=cv2.BORDER_REPLICATE) for f in chroma])
    taped = np.concatenate([luma[..., :1], chroma[..., 1:]], 3)
    for _ in range(rng.integers(1, 12) * (rng.random() < 0.25)):  # dropouts: a dash in one line, which fades
        field, row, start = (rng.integers(size) for size in taped.shape[:3])
        line = taped[field, row, start : start + int(log_uniform(rng, 4, 80))]
        line += (np.array([rng.choice([235, 235, 20]), 128, 128]) - line) * np.linspace(1, rng.random(), len(line))[
            :, None
        ]
    return taped


def field_scene(rng: Generator, studio: Studio, count: int, side: int) -> FieldScene:
    """`count` is even."""
    state = int(rng.choice(len(STATES), p=[0.38, 0.36, 0.26]))
    sharp = studio.sequence(rng, count, side, pace=0.6).astype(np.float32) / 255
    frames = resize(sharp, side, str(rng.choice(["bicubic", "bicubic", "lanczos", "area"]))).clip(0, 1)
    if rng.random() < 0.15:  # cameras and authoring soften across the lines, against twitter
        frames = gaussian_blur(frames, rng.uniform(0, 0.8), rng.uniform(0.4, 0.9))
    elif rng.random() < _SHARPENED:
        frames = (frames + rng.uniform(0.4, 1.6) * (frames - gaussian_blur(frames, 0.7))).clip(0, 1)
    if rng.random() < 0.2:
        frames = frames * rng.uniform(0.3, 0.9)
    if rng.random() < 0.35:  # fine grain is picture
        frames = add_noise(rng, frames, log_uniform(rng, 0.5, 2.5), rng.uniform(0.5, 1), 0.4).clip(0, 1)
    seen = (
        add_noise(rng, frames, log_uniform(rng, 2, 8), rng.uniform(0.5, 1), 0.4)
        if state and rng.random() < 0.15
        else frames
    )
    yuv = np.stack([frame[k % 2 :: 2] for k, frame in enumerate(seen)]).astype(np.float32) @ TO_YUV.T + YUV_ZERO
    yuv = _record_on_tape(rng, yuv) if STATES[state] == "tape" else yuv
    coded = STATES[state] == "disc" or (STATES[state] == "tape" and rng.random() < 0.7)
    steps = (2, 2) if coded else [(1, 1), (1, 1), (1, 2), (1, 4), (2, 2)][rng.integers(5)]
    fields = (_digitise(rng, yuv, steps, rng.beta(1.2, 2) if coded else None) - YUV_ZERO) @ np.linalg.inv(TO_YUV).T
    return FieldScene(
        fields.astype(np.float16), (255 * frames).round().astype(np.uint8), np.array(steps[0] == 2), np.array(state)
    )
