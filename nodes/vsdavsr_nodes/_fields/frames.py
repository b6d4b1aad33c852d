"""Makes whole frames of what Read has read, in the way that its knobs ask for."""

from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

import vapoursynth as vs

from vsdavsr._for_nodes import PAIRS, FieldOrder, Options, Scan, survey, tag_field_order

from .._node import Context, KnobError
from .._shot import Shot
from . import notices, release1
from .deinterlace import as_progressive, deinterlace
from .telecine import inverse_telecine

TELECINE_RATES = (Fraction(30000, 1001), Fraction(30))
TALLEST_INTERLACED = 1200  # rows: no format with fields has more
_SHORTEST_TELECINE = 5  # frames
_QUICK_SURVEY = 4  # runs of frames, where no flag or knob hints at fields


def make_frames(shot: Shot, way: str | None, asked_order: str, context: Context, options: Options) -> Shot:
    """`way` is the knob that is on, if any. `options` are for the deinterlacer."""
    clip = shot.clip
    if way is None:
        if shot.interlaced:
            return replace(shot, scan=cache(partial(survey, clip)))
        suspect = shot.movie is not None and clip.height <= TALLEST_INTERLACED
        return replace(shot, scan=cache(partial(survey, clip, _QUICK_SURVEY))) if suspect else shot
    if way == "progressive":
        return as_progressive(shot)
    if context.behaviours.bwdif_fields:
        return release1.inverse_telecine(shot) if way == "ivtc" else release1.deinterlace(shot)
    scan, flagged = survey(clip), _flagged_order(clip)
    if way == "deinterlace":
        notices.warn_of_order(scan, flagged, asked_order)
        notices.warn_of_deinterlacing(scan)
        return deinterlace(shot, tag_field_order(clip, asked_order, scan), options)
    pace = _film_pace(clip, scan)
    notices.warn_of_order(scan, flagged, asked_order)
    notices.warn_of_inverse_telecine(scan)
    order = scan.order or flagged if asked_order == "auto" else asked_order
    return inverse_telecine(shot, "bff" if order == "bff" else "tff", pace, options)


def _flagged_order(clip: vs.VideoNode) -> FieldOrder | None:
    flag = clip.get_frame(0).props.get("_FieldBased")
    return "tff" if flag == 2 else "bff" if flag == 1 else None


def _film_pace(clip: vs.VideoNode, scan: Scan) -> Fraction:
    """How many fields a frame of the film lasts."""
    if clip.num_frames < _SHORTEST_TELECINE:
        raise KnobError("ivtc", f"it takes at least {_SHORTEST_TELECINE} frames")
    if clip.fps and scan.cadence == PAIRS and scan.kind == "telecined":
        return Fraction(2)  # as in PAL: each picture's fields are only out of step with the frames
    if clip.fps in TELECINE_RATES:
        return Fraction(5, 2)
    rate = f"runs at {float(clip.fps):.5g} fps" if clip.fps else "has a variable rate"
    cure = ". For interlaced video, give --deinterlace" * scan.combed
    raise KnobError("ivtc", f"telecined film runs at 29.97 fps, and this {rate}{cure}")
