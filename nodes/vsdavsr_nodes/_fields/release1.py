"""Whole frames as releases 1.0.0 and 1.1.0 made them, by Bwdif and VIVTC, to finish the renders that those began."""

from dataclasses import replace
from functools import partial

import vapoursynth as vs

from .._shot import Shot
from .deinterlace import as_progressive, in_field_time

_CYCLE = 5  # telecine makes this many frames of one fewer
_TOP_FIRST = 1  # for VFM, where a frame states no order


def _share_field_order(shot: Shot) -> Shot:
    """Filters take the field order from each frame, and fall back on top field first."""
    return shot if shot.alpha is None else replace(shot, alpha=shot.alpha.std.CopyFrameProps(shot.clip, "_FieldBased"))


def deinterlace(shot: Shot) -> Shot:
    """A frame for each field."""
    return in_field_time(_share_field_order(shot).each(lambda clip: clip.bwdif.Bwdif(field=3)))


def _for_matching(clip: vs.VideoNode) -> vs.VideoNode:
    """VIVTC measures only 8-bit YUV, but applies its choices to any clip."""
    if clip.format.id in (vs.YUV420P8, vs.YUV422P8, vs.YUV444P8, vs.GRAY8):
        return clip
    flat = clip.std.SetFieldBased(0).resize.Point(format=vs.YUV444P8, matrix=1)
    return flat.std.CopyFrameProps(clip, "_FieldBased")


def inverse_telecine(shot: Shot) -> Shot:
    """The film's own frames: fields are matched up again, and the repeat in each five frames is dropped."""
    shot = _share_field_order(shot)
    measured = _for_matching(shot.clip)
    match = partial(measured.vivtc.VFM, _TOP_FIRST, chroma=False)  # subsampled chroma looks combed when it is not
    matched = match()

    def match_fields(clip: vs.VideoNode) -> vs.VideoNode:
        woven = match(clip2=clip)
        # An edit can leave a field with no partner. Bwdif keeps the same field that VFM does.
        single = clip.bwdif.Bwdif(field=3)[::2]
        mended = woven.std.FrameEval(lambda n, f: single if f.props["_Combed"] else woven, matched, [single, woven])
        return matched.vivtc.VDecimate(_CYCLE, clip2=mended)

    film = as_progressive(shot.each(match_fields))
    return replace(film, clock=lambda position: shot.clock(position * _CYCLE / (_CYCLE - 1)))
