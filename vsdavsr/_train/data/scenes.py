"""Scenes: a short degraded clip with its ground truth. A scene is a pure function of its number."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from numpy.random import Generator
from safetensors.numpy import load_file, save_file

from ..._errors import InputError
from ..._model.degradation import Degradation
from ..config import Data
from .clips import Studio
from .damage import degrade, light_damage, quantise, visible_harm

KINDS = 100  # scenes whose numbers agree modulo this are of one kind, so they can share a batch
_RECIPE = 9  # raise it when scenes change, so that caches are not reused
# The lens blur of degraded footage, at evenly spaced quantiles, in source pixels.
_DEGRADED_BLURS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.3, 0.4, 0.5, 0.6, 0.7, 0.7, 0.8, 1.0, 1.2, 1.5)
_FITTED_BLURS = (0.0, 0.25, 0.35, 0.45, 0.55, 0.7, 0.85, 1.0, 1.2, 1.5, 1.8)


@dataclass(frozen=True)
class Kind:
    scale: int
    blur: float  # in source pixels: exact, or for degraded scenes as rough as an estimate
    state: Literal["clean", "light", "worn"]


@dataclass(frozen=True)
class Scene:
    source: np.ndarray  # fp16 [frames, h, w, 3], from 0 to 1
    anchors: np.ndarray  # uint8 [frames, H, W, 3]: the truth at each source frame's time
    between: np.ndarray  # uint8 [frames - 1, H, W, 3]: the truth at one time in each gap
    times: np.ndarray  # [frames - 1]: that time, as a share of the gap
    shutter: np.ndarray  # []: as a share of the frame time
    sigma: np.ndarray  # []: the RMS of Y - AX, in 8-bit code values
    harm: np.ndarray  # []: how much that error shows, as `visible_harm` has it
    blur: np.ndarray  # []: the lens blur that explains the source best, in source pixels
    filmed: np.ndarray  # []: whether the truth is footage, which may have motion blur of its own
    drawn: np.ndarray  # []: whether it is a cartoon or a screen, in colour

    def without_truth(self) -> "Scene":
        """At scale 0, so that scenes of every scale can share a batch."""
        return replace(self, anchors=self.anchors[:, :0, :0], between=self.between[:, :0, :0])

    def of_truth(self, scale: int) -> "Scene":
        """With nothing to undo: the source is the anchor frames, `scale` times smaller."""
        return replace(self, source=_shrink(self.anchors.astype(np.float32) / 255, scale, 0.0))


def of_one_kind(number: int, count: int) -> range:
    """Those of the first `count` scenes that are of the same kind as this one."""
    return range(number % KINDS, count, KINDS)


def _kinds(data: Data) -> list[Kind]:
    """Each scale has its share of the kinds, and of those the degraded ones have theirs, or more at a small scale."""
    shares = np.cumsum(list(data.scales.values())) / sum(data.scales.values())
    scales = [list(data.scales)[int(np.searchsorted(shares, (k + 0.5) / KINDS))] for k in range(KINDS)]
    kinds: list[Kind] = []
    for k, scale in enumerate(scales):
        # Steps of the golden ratio cover any run of kinds evenly.
        place, rng = (0.5 + k * 0.618034) % 1, np.random.default_rng(k)
        degraded = data.worn_share ** (1.25 if scale == 4 else 0.8)
        if not data.varied:
            kinds.append(Kind(scale, 0.0, "clean"))
        elif place < degraded:
            kinds.append(Kind(scale, _DEGRADED_BLURS[int(place / degraded * len(_DEGRADED_BLURS))], "worn"))
        else:
            soft = rng.random() < (0.25 if scale == 1 else 0.06)
            blur = round(float(np.exp(rng.uniform(np.log(0.3), np.log(3 if scale < 3 else 1.5)))), 1) * soft
            light = (place - degraded) / (1 - degraded) < {4: 0.14, 1: 0.25}.get(scale, 0.75)
            kinds.append(Kind(scale, blur, "light" if light else "clean"))
    return [kinds[k * 37 % KINDS] for k in range(KINDS)]  # shuffled, so that a few scenes are a fair sample


def _shrink(sharp: np.ndarray, scale: int, blur: float) -> np.ndarray:
    """The spatial part of A."""
    pictures = torch.nn.functional.pad(torch.from_numpy(sharp), (0, 1)).permute(0, 3, 1, 2)
    side = sharp.shape[1] // scale
    return Degradation(side, side, scale, blur, pictures.device).shrink(pictures).permute(0, 2, 3, 1).numpy()[..., :3]


def _fitted_blur(sharp: np.ndarray, ideal: np.ndarray, scale: int) -> float:
    return min(_FITTED_BLURS, key=lambda blur: np.mean((_shrink(sharp, scale, blur) - ideal) ** 2))


class Scenes:
    def __init__(self, data: Data, validation: bool, cache: Path | None) -> None:
        self.data, self.validation = data, validation
        self.studio, self._kinds = Studio(data, validation), _kinds(data)
        if not (self.studio.photos.folders or self.studio.footage.clips):
            raise InputError("there is nothing to train on: give --photos, --footage or both")
        contents = repr((_RECIPE, data, validation, self.studio.files))
        self.cache = cache and cache / hashlib.sha256(contents.encode()).hexdigest()[:16]

    def kind(self, number: int) -> Kind:
        return self._kinds[number % KINDS]

    def __getitem__(self, number: int) -> Scene:
        return self.other(Scene, number, lambda rng: self._make(rng, self.kind(number)))

    def other[T](self, record: type[T], number: int, make: Callable[[Generator], T], tag: str = "") -> T:
        """A scene of any kind, whose record is a dataclass of arrays. `tag` names what else it depends on."""
        path = self.cache and self.cache / f"{record.__name__}{tag}-{number}.safetensors"
        if path and path.exists():
            return record(**load_file(path))
        scene = make(np.random.default_rng([number, self.validation]))
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.getpid()}")
            save_file({name: np.require(value, requirements="C") for name, value in vars(scene).items()}, partial)
            partial.replace(path)
        return scene

    def _make(self, rng: Generator, kind: Kind) -> Scene:
        # A shot with nothing in focus has nothing to sharpen, so it mostly counts as having no lens blur.
        unfocused = kind.state == "worn" and rng.random() < (0.03 if kind.blur else 0.4)
        clip = self.studio.clip(rng, kind.scale, kind.state == "worn", unfocused)
        film = kind.state == "worn" and rng.random() < 0.2
        clip = clip.in_monochrome(rng) if film else clip
        clip = (
            clip.with_low_contrast(rng)
            if kind.state == "worn" and rng.random() < (0.25 if unfocused else 0.45)
            else clip
        )
        sharp, blur = clip.exposed / 255, kind.blur
        if kind.state == "worn":
            source, ideal = degrade(rng, sharp, self.data.size, kind.blur, film, unfocused)
            blur = 0.0 if unfocused else _fitted_blur(sharp[:1], ideal, kind.scale)
        clean = _shrink(sharp, kind.scale, blur)
        if kind.state != "worn":
            source = light_damage(rng, clean) if kind.state == "light" else quantise(clean)
        sigma = 255 * np.sqrt(np.mean((source - clean.clip(0, 1)) ** 2))
        harm = visible_harm(source, clean.clip(0, 1))
        labels = (np.array(value) for value in (clip.shutter, sigma, harm, blur, clip.filmed, clip.drawn))
        return Scene(source.astype(np.float16), clip.anchors, clip.between, clip.times, *labels)
