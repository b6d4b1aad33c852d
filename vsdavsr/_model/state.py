"""What the model knows of each source frame.

Shapes are given for a batch of n frames of h x w source pixels; s is the scale of a picture. `_ops` defines the
layouts: a *picture* is channels-last RGBA, a *map* is fp32 planes, and *features* are channels-last, in the
networks' precision. Colours go from 0 to 1. Flows are (x, y), in source pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from functools import wraps
from typing import NamedTuple, cast

from torch import Tensor


class Sides[T](NamedTuple):
    """Something for each direction in time. Where a side has several neighbours, the nearest comes first."""

    before: T
    after: T


@dataclass(frozen=True)
class Source:
    """A source frame Y, and its local contrast.

    The networks see only differences, and what they add is in proportion to `reach`. So a flat colour passes through
    unchanged, whatever its value.
    """

    picture: Tensor  # picture [n, 4, h, w]
    planes: Tensor  # map [n, 4, h, w]: the same
    luma: Tensor  # map [n, 1, h, w]
    contrast: Tensor  # map [n, 1, h, w]: the standard deviation nearby
    gain: Tensor  # map [n, 1, h, w]: about 1 / contrast, which brings differences near 1 for the networks
    reach: Tensor  # map [n, 1, h, w]: the change in colour for which a network's output of 1 stands


@dataclass(frozen=True)
class FlowWithConfidence:
    """From a frame to a neighbour."""

    flow: Tensor  # map [n, 2, h, w]: where each pixel lies in the neighbour
    confidence: (
        Tensor  # map [n, 3, h, w], 0 to 2: the mismatch along the flow, that with no flow, and the round trip's gap
    )


class Schedule(NamedTuple):
    # [n, rounds + 1], the last for the closing data step. In units of the largest eigenvalue of A Aᵀ, so that it
    # means the same at any scale.
    alpha: Tensor
    beta: Tensor  # [n, rounds]


@dataclass(frozen=True)
class DegradationParams:
    """How each frame was taken, and what is wanted of it. The unit of time is the gap to its nearest neighbour."""

    shutter: Tensor  # [n]: the length of the exposure, 0 to 1
    sigma: Tensor  # [n]: the RMS of Y - AX, in 8-bit code values
    detail: Tensor  # [n]: how boldly to restore, 0 to 1
    gaps: Tensor  # [n, side, 2]: the signed time to the nearest two frames on each side; 0 where there is none
    scale: int  # of the finished anchor frames
    blur: float  # the lens: a Gaussian's standard deviation, in source pixels
    longest: float  # the longest shutter, where the host can read it
    repair: Tensor | None = None  # [n]: how much of the repair to apply, 0 to 1; None if that is 0 for all
    schedule: list[Schedule] = field(default_factory=list, init=False)  # empty until a model has worked it out
    derived: dict[str, Tensor] = field(default_factory=dict, init=False)  # see `remembered`


def remembered(derive: Callable[[DegradationParams], Tensor]) -> Callable[[DegradationParams], Tensor]:
    """For a few numbers that many steps of a frame ask for, and that would each time take several launches."""

    @wraps(derive)
    def recall(params: DegradationParams) -> Tensor:
        if derive.__name__ not in params.derived:
            params.derived[derive.__name__] = derive(params)
        return params.derived[derive.__name__]

    return recall


class Bands(NamedTuple):
    """What a repair knows of a source frame's wider surroundings."""

    near: Tensor  # picture [n, 4, h, w]: the source, blurred enough to hide ringing
    far: Tensor  # the same, enough to hide the steps between blocks
    quiet: Tensor  # map [n, 1, h, w], 0 to 1: how much of the fine detail far around could be noise
    inputs: Tensor  # features [n, 14, h, w]


@dataclass(frozen=True)
class Conditioning:
    """The inputs that stay the same in every round."""

    source: Source
    params: DegradationParams
    flows: Sides[Tensor]  # maps [n, 2 * order, h, w]; zero where there is no neighbour
    features: Tensor  # features [n, 8, h, w]: the source's fine detail, its noise and the settings
    inputs: Sides[
        Tensor
    ]  # features [n, 8, h, w]: the confidence of the flows to two neighbours, and whether they are there
    bands: Bands | None = None  # None if there is nothing to repair


@dataclass(frozen=True)
class Estimate:
    """X or Z: an anchor frame, which is the sharp picture in the middle of an exposure, and its motion."""

    picture: Tensor  # picture [n, 4, h * s, w * s]
    flows: Sides[Tensor]  # as in Conditioning, but as the last round left them
    velocity: Tensor  # map [n, 2, h, w]: in source pixels for each unit of time
    hidden: Tensor | None = None  # features [n, channels, h, w]: the recurrent state, which the next round starts from


class DataStep(NamedTuple):
    z: Estimate
    correction: Tensor  # picture [n, 4, h, w]: Z - X, at the source's size


@dataclass(frozen=True)
class Propagated:
    """What a frame hands to its neighbours in a round."""

    picture: Tensor  # Z
    features: Tensor  # features [n, carried, h, w]


@dataclass(frozen=True)
class Proposal:
    """Z, the result of a data step, with what RVE takes from it before it looks at the neighbours."""

    estimate: Estimate
    correction: Tensor  # as in DataStep
    beta: Tensor  # [n]: the noise level at which RVE denoises
    features: Tensor  # as in Propagated

    @property
    def propagated(self) -> Propagated:
        return Propagated(self.estimate.picture, self.features)


@dataclass(frozen=True)
class Anchor:
    """All that output frames need of a finished source frame."""

    picture: Tensor  # picture [n, 4, h * s, w * s]
    planes: Tensor  # as in Source
    gain: Tensor  # as in Source
    flows: Tensor  # map [n, 4, h, w]: to the frame before, then to the frame after
    velocity: Tensor  # as in Estimate
    features: Tensor  # features [n, 8, h, w]
    change: Tensor | None = None  # map [n, 1, h, w], of an interpolator: the most that luma differs in a neighbour


def map_tensors[T](function: Callable[[Tensor], Tensor], item: T) -> T:
    """The same records and lists, with `function` applied to each tensor in them that has pixels."""
    if isinstance(item, Tensor):
        return cast(T, function(item) if item.dim() == 4 else item)
    if isinstance(item, list | tuple):
        parts = [map_tensors(function, part) for part in item]
        return cast(T, parts) if isinstance(item, list) else type(item)(*parts)
    if is_dataclass(item) and not isinstance(item, type):
        return type(item)(*(map_tensors(function, getattr(item, entry.name)) for entry in fields(item)))
    return item


def tensors_of(item: object) -> list[Tensor]:
    found: list[Tensor] = []

    def note(x: Tensor) -> Tensor:
        found.append(x)
        return x

    map_tensors(note, item)
    return found
