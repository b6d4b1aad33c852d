"""All that the package vsdavsr_nodes uses of this one. Importing it does not load torch."""

from typing import Any

import vapoursynth as vs

from . import __version__
from ._errors import InputError, cause_of, reported
from ._files import ESTIMATOR, SHIPPED, locate_weights, replacing, write_whole
from ._filter import props
from ._options import (
    LONGEST_WINDOW,
    MATRICES,
    MAX_FACTOR,
    MAX_OUTPUT_SIDE,
    MAX_SPEED,
    SMALLEST_TILE,
    Options,
    exact_factor,
    refusal,
)
from ._rates import parse_rate
from ._suffixes import MOVIE_SUFFIXES

__all__ = [
    "ESTIMATOR",
    "LONGEST_WINDOW",
    "MATRICES",
    "MAX_FACTOR",
    "MAX_OUTPUT_SIDE",
    "MAX_SPEED",
    "MOVIE_SUFFIXES",
    "SHIPPED",
    "SMALLEST_TILE",
    "InputError",
    "Options",
    "__version__",
    "automatic_tile",
    "cause_of",
    "degraded",
    "exact_factor",
    "locate_weights",
    "parse_rate",
    "props",
    "refusal",
    "replacing",
    "reported",
    "restored",
    "vectors",
    "write_whole",
]


def _placed(options: Options) -> Options:
    from ._filter.trial import with_tried_device

    return with_tried_device(options)


def automatic_tile(clip: vs.VideoNode, options: Options, memory_share: float) -> int:
    from ._filter.setup import automatic_tile

    return automatic_tile(clip, _placed(options), memory_share)


def restored(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    from ._filter.node import restored

    return restored(clip, _placed(options))


def vectors(clip: vs.VideoNode, options: Options) -> list[vs.VideoNode]:
    from ._filter.vectors import vectors

    return vectors(clip, _placed(options))


def degraded(clip: vs.VideoNode, **knobs: Any) -> vs.VideoNode:
    from ._filter.degrade import degraded

    return degraded(clip, **knobs)
