"""All that the package vsdavsr_nodes uses of this one. Importing it does not load torch."""

from typing import Any

import vapoursynth as vs

from . import __version__
from ._analysis.borders import Borders, find_borders
from ._analysis.cadence import PAIRS, VIDEO, Picture, find_pictures
from ._analysis.decimation import assign_pictures
from ._analysis.fields import FieldOrder, Fields, looks_combed, split_fields
from ._analysis.repeats import count_repeats
from ._analysis.scan import Scan, judge_scan, sample_runs
from ._errors import InputError, cause_of, reported
from ._files import (
    ESTIMATOR,
    SHIPPED,
    ExistsError,
    Target,
    check_name,
    identity,
    locate_weights,
    replacing,
    write_whole,
)
from ._filter import props
from ._filter.deflicker import deflicker
from ._filter.dirt import remove_dirt
from ._filter.field_order import survey, tag_field_order
from ._filter.window import is_missing, luma_of, map_windows
from ._options import (
    LONGEST_WINDOW,
    MATRICES,
    MAX_FACTOR,
    MAX_OUTPUT_SIDE,
    MAX_SCALE,
    MAX_SPEED,
    SMALLEST_TILE,
    Options,
    exact_factor,
    refusal,
)
from ._prior.catalogue import NAMED_PRIORS, locate_prior
from ._prior.download import fetch_prior
from ._rates import parse_rate
from ._suffixes import MOVIE_SUFFIXES
from ._time_left import TimeLeft, describe_duration

__all__ = [
    "ESTIMATOR",
    "LONGEST_WINDOW",
    "MATRICES",
    "MAX_FACTOR",
    "MAX_OUTPUT_SIDE",
    "MAX_SCALE",
    "MAX_SPEED",
    "MOVIE_SUFFIXES",
    "NAMED_PRIORS",
    "PAIRS",
    "SHIPPED",
    "SMALLEST_TILE",
    "VIDEO",
    "Borders",
    "ExistsError",
    "FieldOrder",
    "Fields",
    "InputError",
    "Options",
    "Picture",
    "Scan",
    "Target",
    "TimeLeft",
    "__version__",
    "assign_pictures",
    "automatic_tile",
    "cause_of",
    "check_name",
    "count_repeats",
    "deflicker",
    "degrade_clip",
    "deinterlace_clip",
    "describe_device",
    "describe_duration",
    "exact_factor",
    "fetch_prior",
    "find_borders",
    "find_pictures",
    "identity",
    "is_missing",
    "judge_scan",
    "locate_prior",
    "locate_weights",
    "looks_combed",
    "luma_of",
    "map_windows",
    "parse_rate",
    "props",
    "refusal",
    "remove_dirt",
    "replacing",
    "reported",
    "restore_clip",
    "sample_runs",
    "separate_fields",
    "split_fields",
    "survey",
    "tag_field_order",
    "vector_clips",
    "write_whole",
]


def _choose_device(options: Options) -> Options:
    from ._filter.trial import with_tried_device

    return with_tried_device(options)


def describe_device(options: Options) -> tuple[str, int]:
    """In words, and the threads that torch has."""
    import torch

    from ._hardware import choose_device

    device, threads = choose_device(_choose_device(options).device), torch.get_num_threads()
    if device.type == "cpu":
        return f"the CPU ({threads} thread{'s' * (threads > 1)})", threads
    return torch.cuda.get_device_name(device) if device.type == "cuda" else str(device), threads


def automatic_tile(clip: vs.VideoNode, options: Options, memory_share: float) -> int:
    from ._filter.setup import automatic_tile

    return automatic_tile(clip, _choose_device(options), memory_share)


def restore_clip(
    clip: vs.VideoNode, options: Options, guide: vs.VideoNode | None = None, from_fields: bool = False
) -> vs.VideoNode:
    from ._filter.node import make_filter

    return make_filter(clip, _choose_device(options), guide, from_fields=from_fields)


def deinterlace_clip(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    from ._filter.deinterlace import deinterlace

    return deinterlace(clip, _choose_device(options))


def separate_fields(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    from ._filter.deinterlace import separate_fields

    return separate_fields(clip, _choose_device(options))


def vector_clips(clip: vs.VideoNode, options: Options) -> list[vs.VideoNode]:
    from ._filter.vectors import vector_clips

    return vector_clips(clip, _choose_device(options))


def degrade_clip(clip: vs.VideoNode, **knobs: Any) -> vs.VideoNode:
    from ._filter.degrade import degrade_clip

    return degrade_clip(clip, **knobs)
