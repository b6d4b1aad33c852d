"""Chooses how frames are made. Every threshold of size stands here, and docs/architecture.md has them as a table."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import torch

from .._model.weights import Model
from .._options import Options

# All are in source pixels.
_HALF_PRECISION_ABOVE = 1_200_000  # times the frames that an anchor reaches. It costs a tenth of the speed
_LARGE_ABOVE = 1_000_000  # memory then counts for more than the last tenth of a dB
_STRIP = 450_000
_NARROW_STRIP, _NARROW_ABOVE = 260_000, 2_000_000  # these keep 1080p under 5 GiB
_FINEST_FLOW = 300_000  # a larger frame has little motion that its half does not show
_REDUCED_FROM = (150_000, 3_000_000)  # interpolation only finds motion at half size, and then at a quarter
_FINEST_SPLAT = 300_000  # or, with a splatting head, at the largest whole fraction of the size that has no more
_PROBE, _SMALL_PROBE = (288, 512), (144, 256)  # the middle of a frame, on which the estimates rest
_OWN_PROBE_FLOW_ABOVE = 3 * 288 * 512  # finding flow for the probe alone then keeps a seek short
_KEPT_WHOLE, _KEPT_WHOLE_IF_COMPACT = 1024 * 576, 1920 * 1088  # such a frame may take all usable memory to avoid tiles
_WORTH_COLLECTING = 20_000  # the memory of a dropped filter is then worth a run of the garbage collector

_ROUNDS_FOR_FIELDS = 2  # the deinterlacer has gathered from the neighbours already, so a third adds under 0.1 dB

Path = Literal["unrolled", "interpolated", "ensemble", "adaptive"]


@dataclass(frozen=True)
class MotionSearch:
    """How the first guess of flow is found."""

    reduction: int  # the pictures are first made this many times smaller
    skipped_levels: int  # and so many of the finest levels of their pyramid are left out
    wide: bool = True  # it also searches widely, if the model can


@dataclass(frozen=True)
class Strategy:
    # Anchor frames come from the rounds, or are the source frames; the ensemble averages the new frames of both.
    # The adaptive path runs the rounds only on frames that need them, and the interpolator makes all new frames.
    path: Path
    passes_through: bool  # an output frame that falls on a source frame is that frame
    restores_slight_faults: bool  # the adaptive path runs the rounds for less than it otherwise would
    rounds: int  # of the unrolled path
    temporal_radius: int  # how many frames each way a round looks
    half_steps: bool  # steps wait at half precision, and are worked out in strips
    half_pictures: bool  # their pictures wait at half precision too
    strip_pixels: int
    motion: MotionSearch
    adaptive_motion: MotionSearch  # that of the interpolator, on the adaptive path
    probe: tuple[int, int]  # height and width
    probe_has_own_flow: bool
    flow_device: torch.device
    worth_keeping_whole: bool
    worth_collecting: bool

    @property
    def receptive_field(self) -> int:
        """How many frames each way an anchor frame reaches."""
        return 1 if self.path == "interpolated" else self.temporal_radius * self.rounds


def _motion_search(model: Model, width: int, height: int, reduction: int) -> MotionSearch:
    pixels = math.ceil(width / reduction) * math.ceil(height / reduction)
    return MotionSearch(reduction, max(math.ceil(math.log(pixels / _FINEST_FLOW, 4)), model.config.skipped_flow_levels))


def _reduction(model: Model, pixels: int) -> int:
    if model.config.splatting:
        return math.ceil(math.sqrt(pixels / _FINEST_SPLAT))
    return 2 ** sum(pixels >= n for n in _REDUCED_FROM)


def _rounds(model: Model, options: Options) -> int:
    usual = model.config.usual_rounds or model.config.rounds
    usual = min(usual, _ROUNDS_FOR_FIELDS) if options.deinterlace and model.deinterlacer else usual
    return options.iterations or max(usual, int(options.show[1:]) if options.show[0] in "xz" else 0)


def choose(model: Model, options: Options, width: int, height: int, scale: int, device: torch.device) -> Strategy:
    """For a source of this size, and an output of `scale` times that."""
    config, compat, pixels = model.config, model.config.compat, width * height
    compact = compat.saves_memory_on_large_frames
    large, radius = compact and pixels > _LARGE_ABOVE, model.restorer.temporal_radius
    same_size = scale == 1 and options.show == "result" and not (options.prior or options.guide)
    nothing_to_undo = options.shutter == options.sigma == options.blur == 0 and not options.repair
    passes_through = same_size and nothing_to_undo and model.interpolator is not None
    interpolation = _motion_search(model, width, height, _reduction(model, pixels))

    path: Path
    if passes_through and not options.iterations:
        path, motion = "interpolated", interpolation
    elif passes_through and not large:  # asking for rounds all the same says that motion is worth any time
        path, motion = "ensemble", MotionSearch(1, 0)
    else:
        adapts = config.splatting and same_size and not options.iterations
        path, motion = "adaptive" if adapts else "unrolled", _motion_search(model, width, height, 1)
        if config.flow_search and config.skipped_flow_levels and not adapts:  # it costs `fast` a tenth of its time
            motion = replace(motion, wide=False)

    return Strategy(
        path=path,
        passes_through=passes_through,
        # With no new frames either, restoring is all that can have been asked for. But a large frame's faults are
        # smaller on a screen, and its rounds take far longer.
        restores_slight_faults=options.fps_factor == 1 and not large,
        rounds=_rounds(model, options),
        temporal_radius=1 if large or path == "interpolated" else radius,
        half_steps=large or (compact and pixels * config.rounds * radius > _HALF_PRECISION_ABOVE),
        half_pictures=large,
        strip_pixels=_NARROW_STRIP if compat.narrows_strips and pixels > _NARROW_ABOVE else _STRIP,
        motion=motion,
        adaptive_motion=interpolation,
        probe=_SMALL_PROBE if compat.samples_estimates and config.skipped_flow_levels else _PROBE,
        probe_has_own_flow=compat.samples_estimates and pixels > _OWN_PROBE_FLOW_ABOVE,
        flow_device=device if compat.holds_all_networks else torch.device("cpu"),
        worth_keeping_whole=pixels <= (_KEPT_WHOLE_IF_COMPACT if compact else _KEPT_WHOLE),
        worth_collecting=pixels >= _WORTH_COLLECTING,
    )
