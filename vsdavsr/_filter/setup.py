"""Checks a call against its clip, the model and the machine, and turns it into a Restorer."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from statistics import median_low

import torch
import vapoursynth as vs

from .._engine.frames import Region
from .._engine.plan import plan
from .._engine.restorer import Restorer
from .._engine.setup import Setup
from .._engine.timeline import GivenTimes, Timeline
from .._errors import InputError
from .._files import locate_weights
from .._hardware import choose_device, choose_precision
from .._model.layers import Conv
from .._model.weights import Model, load_model
from .._ops import convolution
from .._options import MAX_FACTOR, MAX_OUTPUT_SIDE, MAX_SPEED, Options, exact_factor, refusal
from .props import duration
from .size import output_size

MAX_SOURCE_SIDE = 8192
_ENDLESS = 2**27 - 1  # the length that mpv gives a stream whose end it does not know


@lru_cache(maxsize=4)
@torch.inference_mode(False)  # whatever the caller's mode: weights made in it have no version to cache by
def _model(path: Path, version: tuple[int, int], device: torch.device, precision: str) -> tuple[Model, torch.dtype]:
    """Cached, so that reloading a script is quick; `version` notices a file that has changed."""
    model = load_model(str(path)).requires_grad_(False).to(device)
    # On a CPU, our Winograd kernel in fp32 saves more multiplications than bf16 does.
    own_kernels = precision == "auto" and device.type == "cpu" and model.size.format > 1 and convolution.built()
    dtype = torch.float32 if own_kernels else choose_precision(precision, device)
    if model.size.format == 1:  # its estimator works on DIS's flow
        model.estimator.cpu()
    # Flow and the estimates need fp32, and are little work.
    for network in (model.restorer, model.interpolator):
        for module in network.modules() if network else ():
            if isinstance(module, Conv):
                module.to(dtype)
    return model, dtype


def _check_clip(clip: vs.VideoNode, scale: int) -> None:
    if not clip.width or clip.format is None or clip.format.color_family == vs.UNDEFINED:
        raise InputError("clip must have one size and one format throughout: resize it first")
    if clip.format.sample_type == vs.INTEGER and clip.format.bits_per_sample > 16:
        raise InputError(f"clip must have 8 to 16 bits, half or float, not {clip.format.name}")
    side = max(clip.width, clip.height)
    if side > MAX_SOURCE_SIDE or side * scale > MAX_OUTPUT_SIDE:
        raise InputError(
            f"clip may be up to {MAX_SOURCE_SIDE} pixels a side, and {MAX_OUTPUT_SIDE} after scale; "
            f"it is {clip.width}x{clip.height}, with scale={scale}"
        )


def _uneven_durations(clip: vs.VideoNode) -> list[Fraction] | None:
    """Every frame's duration, which means reading them all; or None if a few show the rate to be true."""
    if clip.fps:
        samples = sorted({(clip.num_frames - 1) * k // 4 for k in range(5)})
        if clip.num_frames >= _ENDLESS or all(
            duration(clip.get_frame(i).props, clip.fps) == 1 / clip.fps for i in samples
        ):
            return None
    elif clip.num_frames >= _ENDLESS:
        raise InputError("fps_num needs a clip with a rate or an end: use std.AssumeFPS first, or give fps_factor")
    durations = [duration(frame.props, clip.fps) for frame in clip.frames(close=True)]
    if None in durations:
        raise InputError("fps_num needs a clip with a rate, or frames with durations: use std.AssumeFPS first")
    return [seconds for seconds in durations if seconds]


def _given_times(clip: vs.VideoNode, times: Sequence[float], centred: bool) -> Timeline:
    timeline = GivenTimes(clip.num_frames, Fraction(1), centred, times=times)
    earliest, latest = float(-timeline.lead), float(clip.num_frames - timeline.lead)
    for time in (min(times), max(times)):
        if not earliest <= time <= latest:
            raise InputError(f"times must be within the clip, from {earliest:.12g} to {latest:.12g}, not {time:.12g}")
    return timeline


def _timeline(clip: vs.VideoNode, options: Options) -> tuple[Timeline, Fraction]:
    """And the output's rate, which is 0 if it is variable."""
    centred = options.align == "center"
    if options.times:
        return _given_times(clip, options.times, centred), clip.fps
    if options.fps_num is None:
        factor = exact_factor(options.fps_factor)
        return Timeline(clip.num_frames, factor, centred), clip.fps * factor
    rate, durations = Fraction(options.fps_num, options.fps_den or 1), _uneven_durations(clip)
    starts = None if durations is None else [rate * time for time in accumulate(durations, initial=Fraction(0))]
    factor = rate / clip.fps if starts is None else starts[-1] / clip.num_frames
    # The long holds of a screen recording say nothing of its rate.
    usual = factor if durations is None else rate * median_low(durations)
    if not Fraction(1, MAX_SPEED) <= usual <= MAX_FACTOR:
        raise InputError(
            f"fps_num / fps_den must be 1/{MAX_SPEED} to {MAX_FACTOR} times the clip's rate of "
            f"{float(rate / usual):.6g}, not {rate}"
        )
    return Timeline(clip.num_frames, factor, centred, starts), rate


def _setup(clip: vs.VideoNode, options: Options) -> Setup:
    _check_clip(clip, options.scale or 1)
    scale = output_size(clip, options).scale
    device, path = choose_device(options.device), locate_weights(options.model).resolve()
    try:
        model, dtype = _model(path, (path.stat().st_mtime_ns, path.stat().st_size), device, options.precision)
    except InputError as error:
        raise InputError(f"{refusal('model', options.model)}: {error}") from error
    if options.detail is not None and model.size.format == 1:
        raise InputError(f"detail needs newer weights: those of {options.model} have format 1. Leave it out")
    rounds = options.iterations or model.size.rounds
    if rounds > model.size.rounds:
        raise InputError(f"iterations must be 1 to {model.size.rounds} for this model, not {rounds}")
    if options.show[0] in "xz" and int(options.show[1:]) > rounds:
        raise InputError(f'{refusal("show", options.show)}: the last step is "x{rounds}"')
    setup = Setup(model, options, rounds, device, dtype, scale, clip.width * clip.height)
    return replace(setup, rounds=0) if setup.untouched and not options.iterations else setup


def automatic_tile(clip: vs.VideoNode, options: Options, memory_share: float) -> int:
    """The tile size that the filter would choose, with this share of the free memory."""
    return plan(_setup(clip, options), Region(0, 0, clip.height, clip.width), None, memory_share=memory_share).tile


def prepare(clip: vs.VideoNode, options: Options) -> tuple[Restorer, Fraction]:
    """The restorer, and the output's rate."""
    setup = _setup(clip, options)
    timeline, rate = _timeline(clip, options)
    return Restorer(setup, Region(0, 0, clip.height, clip.width), timeline), rate
