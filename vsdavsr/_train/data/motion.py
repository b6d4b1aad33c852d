"""Scenes for the interpolator: four frames with quick motion, their flows, and a true frame in the middle gap."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch
from numpy.random import Generator

from ..._analysis.flow import luma
from .batches import Flows
from .clips import Studio
from .codecs import round_trip
from .damage import add_noise, log_uniform


@dataclass(frozen=True)
class MotionScene:
    frames: np.ndarray  # uint8 [5, side, side, 3]: the truth is the middle one
    flows: np.ndarray  # fp16 [2, 3, side, side, 2]: back across each gap of the other four, and onward
    time: np.ndarray  # []: of the truth, as a share of its gap
    filmed: np.ndarray  # []


def _relight(rng: Generator, video: np.ndarray, time: float) -> np.ndarray:
    """Lightning or a strobe, perhaps from one side. The new frame's light lies between its neighbours'."""
    gains = np.where(rng.random(4) < 0.45, rng.uniform(0.9, 1.6), rng.uniform(0.2, 0.7))
    gains = np.insert(gains, 2, gains[1] + (gains[2] - gains[1]) * time).reshape(5, 1, 1, 1)
    share = cv2.resize(rng.uniform(0.3, 1, (2, 2)), video.shape[1:3])[..., None] if rng.random() < 0.4 else 1
    return (video * (gains.min() + (gains - gains.min()) * share)).clip(0, 1).astype(np.float32)


def motion_scene(rng: Generator, studio: Studio, side: int, first_guess: Flows) -> MotionScene:
    frames, time, filmed = studio.around_a_gap(rng, side)
    video = frames.astype(np.float32) / 255
    if rng.random() < 0.06:
        video = _relight(rng, video, time)
    # The truth has the same noise and compression: a new frame that is cleaner than its neighbours would flicker.
    if rng.random() < 0.3:
        video = add_noise(rng, video, log_uniform(rng, 0.7, 4), rng.uniform(0.5, 1), rng.uniform(0.2, 0.7))
    if (kind := rng.random()) < 0.2:
        video = round_trip(video, "libx264", crf=f"{rng.uniform(14, 24):.1f}")
    frames = (255 * video).round().clip(0, 255).astype(np.uint8)
    if kind > 0.8:
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(70, 96))]
        frames = np.array([cv2.imdecode(cv2.imencode(".jpg", frame, quality)[1], cv2.IMREAD_COLOR) for frame in frames])
    planes = torch.from_numpy(luma(frames[[0, 1, 3, 4]].astype(np.float32) / 255)).unsqueeze(1)
    with torch.no_grad():
        flows = torch.stack(first_guess(planes[:-1], planes[1:])).permute(0, 1, 3, 4, 2)
    return MotionScene(frames, flows.half().cpu().numpy(), np.array(time, np.float32), np.array(filmed))


def unevenness(flow: np.ndarray) -> float:
    """Of a flow [h, w, 2]: how differently its parts move."""
    return float(flow[::4, ::4].astype(np.float32).std((0, 1)).sum())


def crop_motion(scene: MotionScene, side: int, rng: Generator) -> MotionScene:
    """Of a few places, mostly the one where the motion is least even; turned at random."""
    side = min(side, len(scene.frames[0]))
    corners = rng.integers(len(scene.frames[0]) - side + 1, size=(2, 2))
    areas = [(slice(top, top + side), slice(left, left + side)) for top, left in corners]
    area = max(areas, key=lambda area: unevenness(scene.flows[1, 1, *area]))
    frames, flows, time = scene.frames[:, *area], scene.flows[:, :, *area].astype(np.float32), scene.time
    for axis, signs in ((1, [1, -1]), (2, [-1, 1])):
        if rng.random() < 0.5:
            frames, flows = np.flip(frames, axis), np.flip(flows, axis + 1) * np.array(signs, np.float32)
    if rng.random() < 0.3:
        frames, flows = frames.swapaxes(1, 2), flows.swapaxes(2, 3)[..., ::-1]
    if rng.random() < 0.5:
        frames, flows, time = frames[::-1], flows[::-1, ::-1], 1 - time
    return MotionScene(frames[..., ::-1] if rng.random() < 0.2 else frames, flows, time, scene.filmed)
