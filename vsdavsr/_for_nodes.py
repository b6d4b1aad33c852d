"""All that the package vsdavsr_nodes uses of this one. Importing it does not load torch."""

from typing import Any

import vapoursynth as vs

from . import __version__
from ._api import build
from ._errors import InputError
from ._files import ESTIMATOR, SHIPPED, locate_weights, replacing, write_whole
from ._filter import props
from ._options import MATRICES, MAX_FACTOR, Options, exact_factor, refusal
from ._rates import parse_rate

__all__ = [
    "ESTIMATOR",
    "MATRICES",
    "MAX_FACTOR",
    "SHIPPED",
    "InputError",
    "Options",
    "__version__",
    "automatic_tile",
    "build",
    "degraded",
    "exact_factor",
    "locate_weights",
    "parse_rate",
    "props",
    "refusal",
    "replacing",
    "write_whole",
]


def automatic_tile(clip: vs.VideoNode, options: Options, memory_share: float) -> int:
    from ._filter.setup import automatic_tile

    return automatic_tile(clip, options, memory_share)


def degraded(clip: vs.VideoNode, **knobs: Any) -> vs.VideoNode:
    from ._filter.degrade import degraded

    return degraded(clip, **knobs)
