"""Batches: crops of scenes, turned and recoloured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ..._analysis.flow import luma
from ..._model.repair import USUAL_DETAIL, asked_for
from ..._model.state import DegradationParams, Sides
from ..config import Config
from .damage import gaussian_blur
from .scenes import Kind, Scene, Scenes, of_one_kind

# The share of batches whose repair is random, since the estimator may doubt and users may give `sigma`.
_IN_DOUBT = {"clean": 0.02, "light": 0.3, "worn": 0.06}
_CURABLE = 1.2  # in output pixels: the lens blur of a degraded photograph that can be undone without a painted look
# `Model.first_guess`: from two batches of luma planes, the flows back and onward.
Flows = Callable[[Tensor, Tensor], Sides[Tensor]]


@dataclass(frozen=True)
class Batch:
    """`clips` clips of f frames. Along the first axis come all the first frames, then all the second, and so on."""

    clips: int
    source: Tensor  # picture [f * clips, 4, h, w]
    onward: Tensor  # map [(f - 1) * clips, 2, h, w]: first-guess flow across each gap
    back: Tensor  # the same, the other way
    anchors: Tensor  # picture [f * clips, 4, H, W]: the truth at each source frame
    between: Tensor  # picture [(f - 1) * clips, 4, H, W]: the truth at `times`
    times: Tensor  # [(f - 1) * clips]: as a share of the gap
    params: DegradationParams
    degraded: bool
    drawn: Tensor | float = 0.0  # [f * clips]: 1 for a cartoon or a screen


class _Sample(NamedTuple):
    """One clip of a Batch, with channels last."""

    source: np.ndarray
    onward: np.ndarray
    back: np.ndarray
    anchors: np.ndarray
    between: np.ndarray
    times: np.ndarray


def _sample(scene: Scene, first_guess: Flows, crop: tuple[int, int] | None, rng: Generator | None) -> _Sample:
    count, size = scene.source.shape[:2]
    scale = scene.anchors.shape[1] // size
    frames, side = (min(crop[0], count), min(crop[1], size)) if crop else (count, size)
    first, top, left = rng.integers([count - frames + 1, size - side + 1, size - side + 1]) if rng else (0, 0, 0)
    source, gaps = scene.source[first : first + frames].astype(np.float32), slice(first, first + frames - 1)
    inner = slice(top * scale, (top + side) * scale), slice(left * scale, (left + side) * scale)
    times, truths = scene.times[gaps], [scene.anchors[first : first + frames, *inner], scene.between[gaps, *inner]]
    if rng and rng.random() < 0.5:  # as in an RGB file; or else only colours out of range would betray a codec
        source = source.clip(0, 1)
    if rng and rng.random() < 0.03:  # a flash
        glare = rng.uniform(0.2, 1) * (np.arange(frames) == rng.integers(frames))
        source += (1 - source) * glare[:, None, None, None]
        glares = glare, glare[:-1] * (1 - times) + glare[1:] * times
        truths = [
            t + (255 - t) * g[:, None, None, None].astype(np.float32) for t, g in zip(truths, glares, strict=True)
        ]
    # Flow sees more than the crop, as it will in use.
    planes = torch.from_numpy(luma(source)).unsqueeze(1)
    with torch.no_grad():
        back, onward = first_guess(planes[:-1], planes[1:])
    flows = [flow.permute(0, 2, 3, 1)[:, top : top + side, left : left + side].cpu().numpy() for flow in (onward, back)]
    pictures = [source[:, top : top + side, left : left + side], *truths]
    if rng:
        for axis, signs in ((1, [1, -1]), (2, [-1, 1])):
            if rng.random() < 0.5:
                pictures = [np.flip(p, axis) for p in pictures]
                flows = [np.flip(f, axis) * np.array(signs, np.float32) for f in flows]
        if rng.random() < 0.5:
            pictures, flows = ([p.swapaxes(1, 2) for p in pictures], [f.swapaxes(1, 2)[..., ::-1] for f in flows])
        if rng.random() < 0.5:
            pictures, flows, times = ([p[::-1] for p in pictures], [f[::-1] for f in flows[::-1]], 1 - times[::-1])
        if rng.random() < 0.2:
            pictures = [p[..., ::-1] for p in pictures]
    return _Sample(pictures[0], flows[0], flows[1], pictures[1], pictures[2], times)


def _within_reach(truth: np.ndarray, scene: Scene, scale: int, detail: float) -> np.ndarray:
    """Keeps a share of a heavy blur. A sharp truth there teaches hard edges around patches with nothing in them."""
    kept = min(1.5 * (1 - detail), 0.75) * (scale * float(scene.blur) - _CURABLE * (3 if scene.drawn else 1))
    return truth if kept < 0.3 else gaussian_blur(np.ascontiguousarray(truth), kept)


def as_pictures(clips: Sequence[np.ndarray], peak: float) -> Tensor:
    frames, height, width, _ = clips[0].shape
    rgba = np.zeros((frames, len(clips), height, width, 4), np.result_type(*clips))
    for index, clip in enumerate(clips):
        for channel in range(3):  # numpy is slow when the innermost loop is short
            rgba[:, index, ..., channel] = clip[..., channel]
    return torch.from_numpy(rgba).flatten(0, 1).permute(0, 3, 1, 2) / peak


def collate(
    scenes: Sequence[Scene],
    kind: Kind,
    first_guess: Flows,
    device: torch.device,
    crop: tuple[int, int] | None = None,
    rng: Generator | None = None,
    detail: float = 0.0,
) -> Batch:
    """With `rng`, the clips are turned at random, `detail` is random, and the settings are as rough as estimates."""
    source, onward, back, anchors, between, times = zip(
        *(_sample(s, first_guess, crop, rng) for s in scenes), strict=True
    )
    frames, clips = len(source[0]), len(scenes)
    shutter, sigma = (np.array([getattr(scene, name) for scene in scenes], np.float32) for name in ("shutter", "sigma"))
    blur = max(round(rng.normal(kind.blur, 0.15), 1), 0.0) if rng and kind.state == "worn" else kind.blur
    if rng:
        sigma *= rng.lognormal(0, 0.2, clips) * np.where(sigma < 0.4, rng.choice([0, 1, 1, 2, 3], clips), 1)
        doubt = 0.2 * (rng.random() < 0.5) if kind.state != "clean" else 0.1 * (rng.random() < 0.15)
        shutter = (shutter + rng.normal(0, doubt, clips)).clip(0, 1)
    # Clean footage is seldom asked for more than the usual detail, which is where it starts to cost more.
    most = 1.1 if rng and (kind.state == "worn" or rng.random() < 0.12) else USUAL_DETAIL
    details = rng.uniform(-0.1, most, clips).clip(0, 1) if rng else np.full(clips, detail)
    degraded = np.maximum(asked_for(0, kind.blur, details), kind.state == "worn")
    if rng and rng.random() < _IN_DOUBT[kind.state]:
        degraded = rng.uniform(0, 1.5, clips).clip(0, 1)
    if rng and kind.state == "worn":
        anchors, between = (
            tuple(_within_reach(t, s, kind.scale, d) for t, s, d in zip(truths, scenes, details, strict=True))
            for truths in (anchors, between)
        )
    steps = np.array([[-1, -2], [1, 2]])
    places = np.arange(frames)[:, None, None] + steps
    gaps = np.repeat(steps * ((places >= 0) & (places < frames)), clips, 0)

    def tensor(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values.astype(np.float32)).to(device)

    def stack(parts: Sequence[np.ndarray]) -> Tensor:
        return tensor(np.stack(parts, 1)).flatten(0, 1)

    settings = (tensor(np.tile(values, frames)) for values in (shutter, sigma, details))
    return Batch(
        clips,
        as_pictures(source, 1).to(device),
        stack(onward).permute(0, 3, 1, 2).contiguous(),
        stack(back).permute(0, 3, 1, 2).contiguous(),
        as_pictures(anchors, 255).to(device),
        as_pictures(between, 255).to(device),
        stack(times),
        DegradationParams(
            next(settings),
            next(settings),
            next(settings),
            tensor(gaps),
            kind.scale,
            blur,
            float(shutter.max()),
            tensor(np.tile(degraded, frames)) if degraded.any() else None,
        ),
        kind.state == "worn",
        tensor(np.tile([scene.drawn for scene in scenes], frames)),
    )


def draw(scenes: Scenes, config: Config, first_guess: Flows, device: torch.device, rng: Generator) -> Batch:
    """Scenes of one kind. A larger crop than the first takes fewer of them, so that every step costs about the same."""
    first, crop = int(rng.integers(config.scenes)), config.crops[rng.integers(len(config.crops))]
    usual, chosen = (frames * side**2 for frames, side in (config.crops[0], crop))
    mates, count = of_one_kind(first, config.scenes), max(round(config.batch * usual / chosen), 1)
    numbers = [first, *(mates[i] for i in rng.integers(len(mates), size=count - 1))]
    return collate([scenes[n] for n in numbers], scenes.kind(first), first_guess, device, crop, rng)
