"""Foretells the seconds that one pass of the filter takes, by timing it on a small piece of the footage."""

import math
import time

import vapoursynth as vs

from vsdavsr._for_nodes import MAX_FACTOR, MAX_SCALE, InputError, Options, restore_clip, separate_fields

from .._node import Pass

# Seconds on one core, for each pixel that is read and made. They only decide whether to time it, and on how much.
_READ, _MADE, _PRIOR = 6e-6, 3e-7, 1e-4
_SHORT = 15  # seconds of a job that is not worth a trial
_TRIAL_SHARE, _TRIAL_SECONDS = 0.02, (1.5, 6.0)  # of the job's time; and the least and the most
_WARM_UP, _REACH = 5, 24  # source frames: the work behind the first output, and enough on each side of it
_SMALLEST = 96 * 64  # pixels


def _guess(work: Pass, threads: int) -> float:
    """For each source frame."""
    source, result, options = work.source.clip, work.result, work.options
    made = result.width * result.height * result.num_frames / source.num_frames
    prior = _PRIOR / options.prior_every if options.prior and not options.deinterlace else 0
    return float(source.width * source.height * (_READ + prior) + made * _MADE) / threads**0.8


def _piece(work: Pass, pixels: float) -> vs.VideoNode:
    """From the middle of the footage as it was read, since the pass's own source may be slow to make."""
    source = work.source.clip
    clip = source.std.BlankClip() if work.source.as_read is None else work.source.as_read
    share = min(math.sqrt(pixels / (source.width * source.height)), 1)
    width, height = (max(int(side * share) // 4, 1) * 4 for side in (source.width, source.height))
    if width <= clip.width and height <= clip.height:
        clip = clip.std.CropAbs(width, height, (clip.width - width) // 8 * 4, (clip.height - height) // 8 * 4)
    else:
        clip = clip.std.SetFieldBased(0).resize.Bicubic(width, height)
    clip = clip[max(clip.num_frames // 2 - _REACH, 0) :][: 2 * _REACH].std.SetFieldBased(2 * work.options.deinterlace)
    return ((clip + clip.std.Reverse()) * _REACH)[: 2 * _REACH].std.AssumeFPS(fpsnum=25)


def _time_piece(work: Pass, clip: vs.VideoNode, count: int) -> float:
    """The seconds for each source frame, once the filter is under way."""
    source, options = work.source.clip, work.options
    factor = min(max(work.result.num_frames / source.num_frames, 1), MAX_FACTOR)
    if options.deinterlace:
        result = separate_fields(clip, options)
    else:
        zoom = max(work.result.width / source.width, work.result.height / source.height)
        knobs = options.model_dump(exclude={"times", "fps_num", "fps_den", "width", "height", "guide", "loop", "show"})
        knobs |= {"fps_factor": factor, "scale": options.scale or min(math.ceil(zoom), MAX_SCALE), "tile": 0}
        result = restore_clip(clip, Options(**knobs), from_fields=work.source.from_fields)
    first, made = math.ceil(_REACH * factor), math.ceil(count * factor)
    result.get_frame(first)
    start = time.monotonic()
    for n in range(first + 1, first + 1 + made):
        result.get_frame(n)
    return (time.monotonic() - start) * factor / made


def expected_seconds(work: Pass, frames: float, threads: int) -> float:
    """For so many of its source frames."""
    each, whole = _guess(work, threads), work.source.clip.width * work.source.clip.height
    if each * frames < _SHORT:
        return each * frames
    count, tried = max(3, work.options.prior_every if work.options.prior else 0), 0
    allowed = min(max(each * frames * _TRIAL_SHARE, _TRIAL_SECONDS[0]), _TRIAL_SECONDS[1])
    # A GPU is idle on a small piece, so the piece grows for as long as that takes little time.
    while (pixels := min(max(whole * allowed / (each * (count + _WARM_UP)), _SMALLEST), whole)) > 3 * tried:
        try:
            piece = _piece(work, pixels)
            tried = piece.width * piece.height
            each = _time_piece(work, piece, count) * whole / tried
        except (vs.Error, InputError):
            break  # the render itself will say what is wrong, if anything is
    return each * frames
