"""Makes whole frames of interlaced footage."""

from dataclasses import replace
from fractions import Fraction
from functools import partial

import vapoursynth as vs

from .._node import KnobError
from .._shot import Shot
from .timing import with_clock

_CYCLE = 5  # telecine makes this many frames of one fewer
_TELECINE_RATES = (Fraction(30000, 1001), Fraction(30))
_TOP_FIRST = 1  # for VFM, where a frame states no order


def _ordered(shot: Shot, knob: str) -> Shot:
    """Filters take the field order from each frame, and fall back on top field first."""
    if shot.clip.format.sample_type == vs.FLOAT and shot.clip.format.bits_per_sample == 16:
        raise KnobError(knob, "half floats cannot be deinterlaced")
    return shot if shot.alpha is None else replace(shot, alpha=shot.alpha.std.CopyFrameProps(shot.clip, "_FieldBased"))


def as_progressive(shot: Shot) -> Shot:
    return replace(shot.each(lambda clip: clip.std.SetFieldBased(0)), interlaced=False)


def deinterlaced(shot: Shot) -> Shot:
    """A frame for each field."""
    fields = _ordered(shot, "deinterlace").each(lambda clip: clip.bwdif.Bwdif(field=3))
    fields = replace(as_progressive(fields), clock=lambda position: shot.clock(position / 2))
    return fields if shot.clip.fps else fields.each(lambda clip: with_clock(clip, fields.clock))


def _for_matching(clip: vs.VideoNode) -> vs.VideoNode:
    """VIVTC measures only 8-bit YUV, but applies its choices to any clip."""
    if clip.format.id in (vs.YUV420P8, vs.YUV422P8, vs.YUV444P8, vs.GRAY8):
        return clip
    flat = clip.std.SetFieldBased(0).resize.Point(format=vs.YUV444P8, matrix=1)
    return flat.std.CopyFrameProps(clip, "_FieldBased")


def inverse_telecined(shot: Shot) -> Shot:
    """The film's own frames: fields are matched up again, and the repeat in each five frames is dropped."""
    if shot.clip.fps not in _TELECINE_RATES:
        rate = f"runs at {float(shot.clip.fps):.5g} fps" if shot.clip.fps else "has a variable rate"
        raise KnobError("ivtc", f"telecined film runs at 29.97 fps, and this {rate}")
    if shot.clip.num_frames < _CYCLE:
        raise KnobError("ivtc", f"it takes at least {_CYCLE} frames")
    shot = _ordered(shot, "ivtc")
    measured = _for_matching(shot.clip)
    match = partial(measured.vivtc.VFM, _TOP_FIRST, chroma=False)  # subsampled chroma looks combed when it is not
    matched = match()

    def restored(clip: vs.VideoNode) -> vs.VideoNode:
        woven = match(clip2=clip)
        # An edit can leave a field with no partner. Bwdif keeps the same field that VFM does.
        single = clip.bwdif.Bwdif(field=3)[::2]
        mended = woven.std.FrameEval(lambda n, f: single if f.props["_Combed"] else woven, matched, [single, woven])
        return matched.vivtc.VDecimate(_CYCLE, clip2=mended)

    film = as_progressive(shot.each(restored))
    return replace(film, clock=lambda position: shot.clock(position * _CYCLE / (_CYCLE - 1)))
