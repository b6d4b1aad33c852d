"""Checks a call against its clip, the model and the machine, and turns it into a Restorer."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from statistics import median_low

import vapoursynth as vs

from .._engine.frames import Region
from .._engine.plan import plan
from .._engine.restorer import Restorer
from .._engine.setup import Setup
from .._engine.strategy import Strategy, choose
from .._engine.timeline import GivenTimes, Timeline
from .._errors import InputError
from .._hardware import choose_device, is_device_failure, leave_device
from .._options import MAX_FACTOR, MAX_OUTPUT_SIDE, MAX_SPEED, Options, exact_factor, refusal
from .fallback import falls_back
from .networks import place_networks
from .props import duration
from .size import output_size
from .window import ENDLESS

MAX_SOURCE_SIDE = 8192
_LOOP_MARGIN = 240  # frames: more than any output frame reaches. Only those that are needed are read


def check_format(clip: vs.VideoNode, name: str) -> None:
    if not clip.width or clip.format is None or clip.format.color_family == vs.UNDEFINED:
        raise InputError(f"{name} must have one size and one format throughout: resize it first")
    if clip.format.sample_type == vs.INTEGER and clip.format.bits_per_sample > 16:
        raise InputError(f"{name} must have 8 to 16 bits, half or float, not {clip.format.name}")


def _check_clip(clip: vs.VideoNode, scale: int) -> None:
    check_format(clip, "clip")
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
        if clip.num_frames >= ENDLESS or all(
            duration(clip.get_frame(i).props, clip.fps) == 1 / clip.fps for i in samples
        ):
            return None
    elif clip.num_frames >= ENDLESS:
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


def make_setup(clip: vs.VideoNode, options: Options, strategy: Strategy | None = None) -> Setup:
    _check_clip(clip, options.scale or 1)
    scale = output_size(clip, options).scale
    device = choose_device(options.device)
    try:
        model, dtype, prior = place_networks(options, device)
    except RuntimeError as error:
        if device.type == "cpu" or not is_device_failure(error) or not falls_back.get():
            raise
        device = leave_device(device, error)
        model, dtype, prior = place_networks(options, device)
    for name in ("detail", "repair"):
        if getattr(options, name) is not None and not model.config.compat.takes_detail:
            raise InputError(
                f"{name} needs newer weights: those of {options.model} have format {model.config.format}. Leave it out"
            )
    rounds = options.iterations or model.config.rounds
    if rounds > model.config.rounds:
        raise InputError(f"iterations must be 1 to {model.config.rounds} for this model, not {rounds}")
    if options.show[0] in "xz" and int(options.show[1:]) > rounds:
        raise InputError(f'{refusal("show", options.show)}: the last step is "x{rounds}"')
    strategy = strategy or choose(model, options, clip.width, clip.height, scale, device)
    return Setup(model, options, strategy, device, dtype, scale, prior)


def automatic_tile(clip: vs.VideoNode, options: Options, memory_share: float) -> int:
    """The tile size that the filter would choose, with this share of the free memory."""
    return plan(make_setup(clip, options), Region(0, 0, clip.height, clip.width), None, memory_share=memory_share).tile


def prepare(clip: vs.VideoNode, options: Options, strategy: Strategy | None = None) -> tuple[Restorer, Fraction]:
    """The restorer, and the output's rate."""
    setup = make_setup(clip, options, strategy)
    timeline, rate = _timeline(clip, options)
    if options.loop:
        if clip.num_frames >= ENDLESS:
            raise InputError("loop needs a clip with an end")
        timeline = replace(timeline, margin=_LOOP_MARGIN)
    return Restorer(setup, Region(0, 0, clip.height, clip.width), timeline), rate
