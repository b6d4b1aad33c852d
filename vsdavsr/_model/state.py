"""What the model knows of each source frame. Every tensor has a batch of frames as its first axis."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from .._ops import fused, smooth, to_features
from .layers import channel_sum


@fused
def _details(planes: Tensor) -> tuple[Tensor, ...]:
    rgb = planes.narrow(1, 0, 3)
    red, green, blue = rgb.split(1, 1)
    detail = rgb - smooth(rgb)
    return (
        to_features([planes], torch.float32),
        0.25 * red + 0.625 * green + 0.125 * blue,
        detail,
        channel_sum(detail * detail),
    )


@fused
def _contrast(energy: Tensor) -> tuple[Tensor, ...]:
    variance = smooth(energy) / 3
    contrast, norm = variance.sqrt(), (variance + 0.04**2).sqrt()
    return contrast, 1 / norm, 0.25 * norm * contrast / (contrast + 0.002)


@dataclass(frozen=True)
class Source:
    """A source frame Y, and its local contrast."""

    picture: Tensor
    planes: Tensor  # the same, as a field
    luma: Tensor
    detail: Tensor  # RGB less its local mean
    contrast: Tensor
    gain: Tensor  # brings differences near 1 for the networks
    reach: Tensor  # scales what the networks add

    @classmethod
    def of(cls, planes: Tensor) -> "Source":
        """The networks see only differences, and what they add is in proportion to the contrast.

        So a flat colour passes through exactly, whatever its value.
        """
        picture, luma, detail, energy = _details(planes)
        return cls(picture, planes, luma, detail, *_contrast(energy))


@dataclass(frozen=True)
class Link:
    """The flow to a neighbouring frame, and three cues to how far it can be trusted."""

    flow: Tensor
    cues: Tensor


@dataclass(frozen=True)
class Camera:
    """How each frame was taken."""

    shutter: Tensor  # [n]: the length of the exposure, in the units of `gaps`
    sigma: Tensor  # [n]: in 8-bit code values
    gaps: Tensor  # [n, 2, 2]: the time to the nearest two frames before and after; 0 where there is none
    scale: int
    blur: float
    exposed: bool  # whether any shutter is above 0


@dataclass(frozen=True)
class Evidence:
    """The inputs that stay the same in every round."""

    source: Source
    camera: Camera
    features: Tensor
    flows: tuple[Tensor, Tensor]  # to the neighbours before, and after; nearest first
    cues: tuple[Tensor, Tensor]


@dataclass(frozen=True)
class Estimate:
    """A key frame, which is the sharp picture in the middle of an exposure, and its motion."""

    picture: Tensor
    flows: tuple[Tensor, Tensor]
    velocity: Tensor
    hidden: Tensor | None


@dataclass(frozen=True)
class Proposal:
    """Z, the result of a data step, with the features that RVE takes from it."""

    estimate: Estimate
    correction: Tensor  # Z - X, at the source's size
    features: Tensor
    carried: Tensor


@dataclass(frozen=True)
class Key:
    """All that output frames need of a finished source frame."""

    picture: Tensor
    planes: Tensor
    gain: Tensor
    flows: Tensor  # to the frame before, then to the frame after
    velocity: Tensor
    features: Tensor


def mapped[T: (Source, Link, Key)](function: Callable[[Tensor], Tensor], item: T) -> T:
    """The same state, with `function` applied to each of its tensors."""
    return type(item)(*(function(getattr(item, field.name)) for field in fields(item)))
