"""Batches: crops of scenes, turned and recoloured."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from .._model.flow import luma, optical_flow
from .._model.state import Camera
from .config import Config
from .scenes import KINDS, Scene, Scenes


@dataclass(frozen=True)
class Batch:
    """`clips` clips, with their frames in time order along the first axis."""

    clips: int
    source: Tensor
    onward: Tensor  # first-guess flows across each gap
    back: Tensor
    keys: Tensor
    between: Tensor
    times: Tensor
    camera: Camera


def _sample(scene: Scene, quality: str, crop: tuple[int, int] | None, rng: Generator | None) -> list[np.ndarray]:
    count, size = scene.source.shape[:2]
    scale = scene.keys.shape[1] // size
    frames, side = (min(crop[0], count), min(crop[1], size)) if crop else (count, size)
    first, top, left, choice = (
        rng.integers([count - frames + 1, size - side + 1, size - side + 1, 2]) if rng else (0, 0, 0, 0)
    )
    source = scene.source[first : first + frames].astype(np.float32)
    gaps = slice(first, first + frames - 1)
    times, truths = (scene.times[gaps, choice], [scene.keys[first : first + frames], scene.between[gaps, choice]])
    if rng and rng.random() < 0.03:  # a flash
        glare = rng.uniform(0.2, 1) * (np.arange(frames) == rng.integers(frames))
        source += (1 - source) * glare[:, None, None, None]
        glares = glare, glare[:-1] * (1 - times) + glare[1:] * times
        truths = [
            t + (255 - t) * g[:, None, None, None].astype(np.float32) for t, g in zip(truths, glares, strict=True)
        ]
    # Flow sees more than the crop, as it will in use.
    planes = luma(source)
    pairs = list(itertools.pairwise(planes))
    flows = [
        np.stack([optical_flow(a, b, quality) for a, b in way]).transpose(0, 2, 3, 1)
        for way in (pairs, [pair[::-1] for pair in pairs])
    ]
    flows = [flow[:, top : top + side, left : left + side] for flow in flows]
    truths = [t[:, top * scale : (top + side) * scale, left * scale : (left + side) * scale] for t in truths]
    pictures: list[np.ndarray] = [
        source[:, top : top + side, left : left + side],
        *(t.astype(np.float32) / 255 for t in truths),
    ]
    if rng:
        for axis, signs in ((1, [1, -1]), (2, [-1, 1])):
            if rng.random() < 0.5:
                pictures, flows = (
                    [np.flip(p, axis) for p in pictures],
                    [np.flip(f, axis) * np.array(signs, np.float32) for f in flows],
                )
        if rng.random() < 0.5:
            pictures, flows = ([p.swapaxes(1, 2) for p in pictures], [f.swapaxes(1, 2)[..., ::-1] for f in flows])
        if rng.random() < 0.5:
            pictures, flows, times = ([p[::-1] for p in pictures], [f[::-1] for f in flows[::-1]], 1 - times[::-1])
        if rng.random() < 0.3:
            pictures = [p[..., ::-1] for p in pictures]
    return [pictures[0], *flows, *pictures[1:], times.astype(np.float32)]


def collate(
    scenes: Sequence[Scene],
    blur: float,
    quality: str,
    device: torch.device,
    crop: tuple[int, int] | None = None,
    rng: Generator | None = None,
) -> Batch:
    samples = [_sample(scene, quality, crop, rng) for scene in scenes]
    source, onward, back, keys, between, times = (
        torch.from_numpy(np.stack(parts, 1)).flatten(0, 1).to(device) for parts in zip(*samples, strict=True)
    )
    frames = len(samples[0][0])
    shutter, sigma = (np.array([getattr(scene, name) for scene in scenes], np.float32) for name in ("shutter", "sigma"))
    if rng:  # in use both are estimates
        sigma *= rng.lognormal(0, 0.2, len(scenes)) * np.where(sigma < 0.4, rng.choice([0, 1, 1, 2, 3], len(scenes)), 1)
        shutter = (shutter + rng.normal(0, 0.12, len(scenes)) * (rng.random() < 0.25)).clip(0, 1)
    steps = np.array([[-1, -2], [1, 2]])
    places = np.arange(frames)[:, None, None] + steps
    gaps = np.repeat(steps * ((places >= 0) & (places < frames)), len(scenes), 0)

    def tensor(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values.astype(np.float32)).to(device)

    def picture(rgb: Tensor) -> Tensor:
        return torch.nn.functional.pad(rgb, (0, 1)).permute(0, 3, 1, 2)

    scale = keys.shape[1] // source.shape[1]
    camera = Camera(
        tensor(np.tile(shutter, frames)), tensor(np.tile(sigma, frames)), tensor(gaps), scale, blur, bool(shutter.any())
    )
    onward, back = (flow.permute(0, 3, 1, 2).contiguous() for flow in (onward, back))
    return Batch(
        len(scenes), picture(source).contiguous(), onward, back, picture(keys), picture(between), times, camera
    )


def draw(scenes: Scenes, config: Config, rng: Generator) -> tuple[list[Scene], float]:
    """Scenes of one scale and lens blur, and that blur."""
    first = int(rng.integers(config.scenes))
    mates = range(first % KINDS, config.scenes, KINDS)
    numbers = [first, *(mates[i] for i in rng.integers(len(mates), size=config.batch - 1))]
    return [scenes[n] for n in numbers], scenes.optics(first)[1]
