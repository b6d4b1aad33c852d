"""Scenes: a short degraded clip with its ground truth. A scene is a pure function of its number."""

import hashlib
import os
from dataclasses import dataclass, fields, replace
from pathlib import Path

import cv2
import numpy as np
import torch
from numpy.random import Generator
from safetensors.numpy import load_file, save_file

from .._errors import InputError
from .._model.degradation import Degradation
from .config import Data
from .damage import damage, quantise, starve
from .library import Footage, Photographs
from .synthetic import Stage, Texture

KINDS = 100  # scenes whose numbers agree modulo this share scale and blur, so they can share a batch
_WORN = 0.16
_RECIPE = 2  # raise it when scenes change, so that caches are not reused


@dataclass(frozen=True)
class Scene:
    source: np.ndarray  # fp16 [frames, h, w, 3]
    keys: np.ndarray  # uint8 [frames, H, W, 3]: the truth at each source frame's time
    between: np.ndarray  # uint8 [frames - 1, 2, H, W, 3]: the truth at two times in each gap
    times: np.ndarray  # [frames - 1, 2]
    shutter: np.ndarray  # as a share of the frame time
    sigma: np.ndarray

    def without_truth(self) -> "Scene":
        """At scale 0, so that scenes of every scale can share a batch."""
        return replace(self, keys=self.keys[:, :0, :0], between=self.between[:, :, :0, :0])


@dataclass(frozen=True)
class _Take:
    """A scene before the lens: the mean of each exposure, in place of the source."""

    exposed: np.ndarray
    keys: np.ndarray
    between: np.ndarray
    times: np.ndarray
    shutter: float

    def softened(self, radius: float) -> "_Take":
        def blur(frames: np.ndarray) -> np.ndarray:
            flat = frames.reshape(-1, *frames.shape[-3:])
            return np.stack([cv2.GaussianBlur(frame, (0, 0), radius) for frame in flat]).reshape(frames.shape)

        return replace(self, exposed=blur(self.exposed), keys=blur(self.keys), between=blur(self.between))


class Scenes:
    def __init__(self, data: Data, validation: bool, cache: Path | None) -> None:
        self.data, self.validation = data, validation
        self.photos = Photographs(data.photos, validation)
        self.footage = Footage(data.footage, validation, data.exclude)
        if not (self.photos.folders or self.footage.clips):
            raise InputError("there is nothing to train on: give --photos, --footage or both")
        contents = repr((_RECIPE, data, validation, self.photos.folders, self.footage.clips))
        self.cache = cache and cache / hashlib.sha256(contents.encode()).hexdigest()[:16]

    def optics(self, number: int) -> tuple[int, float]:
        """The scale and lens blur of a scene."""
        kind = number % KINDS
        shares = np.cumsum(list(self.data.scales.values()))
        place = (kind * 37 % KINDS + 0.5) / KINDS * shares[-1]
        scale = list(self.data.scales)[int(np.searchsorted(shares, place))]
        rng = np.random.default_rng(kind)
        blurred = self.data.varied and rng.random() < (0.5 if scale == 1 else 0.12)
        return scale, round(float(np.exp(rng.uniform(np.log(0.3), np.log(3 if scale < 3 else 1.5)))), 2) * blurred

    def worn(self, number: int) -> bool:
        """Whether a scene is soft, plain and starved of bits, so that its sharpest edges are the codec's."""
        return self.data.varied and np.random.default_rng([number, 2]).random() < _WORN

    def __getitem__(self, number: int) -> Scene:
        if self.cache is None:
            return self._make(number)
        path = self.cache / f"{number}.safetensors"
        if path.exists():
            return Scene(**load_file(path))
        scene, partial = self._make(number), path.with_suffix(f".{os.getpid()}")
        self.cache.mkdir(parents=True, exist_ok=True)
        save_file({f.name: np.require(getattr(scene, f.name), requirements="C") for f in fields(scene)}, partial)
        partial.replace(path)
        return scene

    def _make(self, number: int) -> Scene:
        rng = np.random.default_rng([number, self.validation])
        (scale, blur), worn = self.optics(number), self.worn(number)
        real = not self.photos.folders or (self.footage.clips and rng.random() < self.data.footage_share)
        take = self._filmed(rng, scale) if real else None
        if take is None and not self.photos.folders:
            side = int(self.data.size * scale * self.data.shrink)
            raise InputError(
                f"the footage has too few shots of at least {2 * self.data.frames} frames and {side} pixels a side"
            )
        take = take or self._staged(rng, scale, self.photos.close_up if worn else self.photos.crop)
        if worn:
            take = take.softened(scale * rng.uniform(0.1, 0.7))
        exposed = torch.nn.functional.pad(torch.from_numpy(take.exposed / 255), (0, 1)).permute(0, 3, 1, 2)
        operator = Degradation(self.data.size, self.data.size, scale, blur, exposed.device)
        clean = operator.shrink(exposed).permute(0, 2, 3, 1).numpy()[..., :3]
        spoiled = self.data.varied and rng.random() < (0.35 if scale == 4 else 0.8)
        if worn:
            # A careless resizer skips pixels, which leaves steps in slanted edges.
            jagged = np.stack([cv2.resize(frame / 255, clean.shape[1:3]) for frame in take.exposed])
            source = starve(rng, jagged if not blur and rng.random() < 0.3 else clean)
        else:
            source = damage(rng, clean) if spoiled else quantise(clean)
        sigma = 255 * np.sqrt(np.mean((source - clean.clip(0, 1)) ** 2))
        return Scene(
            source.astype(np.float16), take.keys, take.between, take.times, np.array(take.shutter), np.array(sigma)
        )

    def _staged(self, rng: Generator, scale: int, photograph: Texture) -> _Take:
        stage, count = Stage(rng, photograph, self.data.size * scale, scale), self.data.frames
        choices = [0.0, 1.0, 0.5, rng.random()]
        odds = [0.33, 0.42, 0.1, 0.15] if scale == 4 else [0.45, 0.15, 0.2, 0.2]
        shutter = float(rng.choice(choices, p=odds)) if self.data.varied else 1.0
        samples = 5 if shutter == 1 and rng.random() < 0.5 else int(np.clip(2 * stage.pace * shutter, 3, 13)) | 1
        moments = ((np.arange(samples) + 0.5) / samples - 0.5) * shutter if shutter else np.zeros(1)
        centres = np.arange(count) - (count - 1) / 2
        exposures = np.array([[stage.render(centre + moment) for moment in moments] for centre in centres])
        times = np.where(rng.random((count - 1, 2)) < 0.25, 0.5, rng.uniform(0.08, 0.92, (count - 1, 2)))
        between = np.array(
            [[stage.render(centre + t) for t in pair] for centre, pair in zip(centres, times, strict=False)]
        )
        return _Take(exposures.mean(1, dtype=np.float32), exposures[:, len(moments) // 2], between, times, shutter)

    def _filmed(self, rng: Generator, scale: int) -> _Take | None:
        count = self.data.frames
        for _ in range(4 if self.photos.folders else 40):
            stride, exposure = [(2, 1), (2, 1), (3, 1), (3, 3), (5, 5), (5, 3)][
                rng.integers(6) if self.data.varied else 4
            ]
            length = stride * (count - 1) + exposure
            video = self._shot(rng, length, self.data.size * scale)
            if video is None:
                continue
            centres = np.arange(count) * stride + exposure // 2
            exposed = np.stack(
                [video[c - exposure // 2 : c + exposure // 2 + 1].mean(0, dtype=np.float32) for c in centres]
            )
            steps = rng.integers(1, stride, (count - 1, 2))
            return _Take(
                exposed,
                video[centres],
                video[centres[:-1, None] + steps],
                steps / stride,
                exposure / stride * (exposure > 1),
            )
        return None

    def _shot(self, rng: Generator, length: int, side: int) -> np.ndarray | None:
        """A square of footage, or None if the excerpt is too small, too short or has a cut."""
        frames: list[np.ndarray] = []
        for frame in self.footage.excerpt(rng, length):
            if not frames:
                least, most = int(side * self.data.shrink), min(frame.shape[:2])
                if most < least:
                    return None
                span = least if self.data.shrink == 1 else int(rng.integers(least, min(most, 2 * least) + 1))
                corners = [[rng.integers(extent - span + 1) for extent in frame.shape[:2]] for _ in range(3)]
                top, left = max(corners, key=lambda c: frame[c[0] : c[0] + span : 4, c[1] : c[1] + span : 4].std())
            frames.append(
                cv2.resize(frame[top : top + span, left : left + span], (side, side), interpolation=cv2.INTER_AREA)
            )
        if len(frames) < length:
            return None
        video = np.stack(frames)
        changes = np.abs(np.diff(video[:, ::4, ::4].astype(np.float32), axis=0)).mean((1, 2, 3))
        return None if changes.max() > 2.5 * np.median(changes) + 2 else video
