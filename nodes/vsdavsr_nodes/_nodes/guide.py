"""Lines a guide up with the frames that it guides."""

from fractions import Fraction

import vapoursynth as vs

from .._node import KnobError
from .._shot import Shot

_RATE_SLACK = Fraction(1, 2000)


def align_guide(guide: Shot, source: Shot) -> vs.VideoNode:
    """A guide that was made of the whole file also serves a range of it, and a crop."""
    clip, count = _crop_alike(guide, source), source.clip.num_frames
    if clip.num_frames == count:
        return clip
    start = None if all(source.whole) else _start_in(guide, source)
    if start is None or not 0 <= start <= clip.num_frames - count:
        raise KnobError("guide", f"it has {clip.num_frames} frames, and needs one for each of the source's {count}")
    return clip[start : start + count]


def _start_in(guide: Shot, source: Shot) -> int | None:
    if not (source.movie and source.in_step and source.clip.fps):
        return source.first - guide.first
    # Frame numbers do not count fields, or allow for inverse telecine, so time decides.
    if guide.movie and abs(guide.clip.fps / source.clip.fps - 1) > _RATE_SLACK:
        return None
    own = (guide.clock(Fraction(0)) - guide.origin.start) * source.clip.fps if guide.movie else 0
    return round((source.clock(Fraction(0)) - source.origin.start) * source.clip.fps - own)


def _crop_alike(guide: Shot, source: Shot) -> vs.VideoNode:
    """Unless its shape shows that it was made of the cropped picture."""
    left, top, right, bottom = source.origin.crop
    clip, width, height = guide.clip, source.clip.width + left + right, source.clip.height + top + bottom
    shape = Fraction(clip.width, clip.height)
    whole, cropped = (abs(shape * h / w - 1) for w, h in ((width, height), (source.clip.width, source.clip.height)))
    if not any(source.origin.crop) or any(guide.origin.crop) or cropped < whole:
        return clip
    across, down = clip.width / width, clip.height / height
    size = source.clip.width * across, source.clip.height * down
    return clip.resize.Spline36(
        *(max(round(side), 1) for side in size),
        clip.format.replace(subsampling_w=0, subsampling_h=0).id,
        src_left=left * across,
        src_top=top * down,
        src_width=size[0],
        src_height=size[1],
    )
