"""Inverse telecine. Film gets its own frames back, and video among it is interpolated to the film's rate."""

from dataclasses import replace
from enum import IntEnum
from fractions import Fraction

import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import (
    VIDEO,
    FieldOrder,
    Fields,
    Options,
    Picture,
    assign_pictures,
    find_pictures,
    is_missing,
    looks_combed,
    luma_of,
    map_windows,
    restore_clip,
    separate_fields,
    split_fields,
    tag_field_order,
)

from .._shot import Shot
from .deinterlace import as_progressive, without_cleaning

_BLOCK = 48  # frames of film that are planned together
_CONTEXT = 12  # source frames on each side, for the cadence


class _Source(IntEnum):
    """Where a frame of the film comes from."""

    STORED = 0  # a source frame
    SHIFTED = 1  # a frame's second field and the next one's first
    FIELD = 2  # one field, deinterlaced
    # The same three, interpolated to the moment of the film's frame.
    BETWEEN_STORED = 3
    BETWEEN_SHIFTED = 4
    BETWEEN_FIELDS = 5


def _match(picture: Picture, frames: list[Fields | None], order: FieldOrder) -> tuple[_Source, int] | None:
    """The best way to a picture of film, counting in `frames`. None if all of its fields are lost."""
    fields = [k for k in range(picture.start, picture.start + picture.count) if frames[k // 2]]
    for k in sorted((k for k in fields if k + 1 in fields), key=lambda k: k % 2):
        early, late = frames[k // 2], frames[(k + 1) // 2]
        assert early and late
        if not looks_combed(*((early, late) if (order == "tff") == (k % 2 == 0) else (late, early))):
            return _Source(k % 2), k // 2
    # An edit can leave a field with no partner, and titles can be video over film.
    return (_Source.FIELD, fields[0]) if fields else None


def _plan(clip: vs.VideoNode, order: FieldOrder, pace: Fraction, length: int) -> vs.VideoNode:
    """A frame for each block. Its props list, for each frame of film: the source, the index in it, and any loss."""

    def needs(block: int) -> range:
        return range(int(block * _BLOCK * pace / 2) - _CONTEXT, int((block + 1) * _BLOCK * pace / 2) + _CONTEXT)

    def plan(block: int, blank: vs.VideoFrame, held: dict[int, Fields | None]) -> vs.VideoFrame:
        first, frames = min(held), [held[i] for i in sorted(held)]
        numbers = range(block * _BLOCK, min((block + 1) * _BLOCK + 1, length))  # with the next block's first
        pictures = find_pictures(frames, order)
        chosen = assign_pictures(
            pictures, [n * pace - 2 * first for n in numbers], pace, numbers[-1] < (block + 1) * _BLOCK
        )
        rows = []
        for n, i in zip(numbers, chosen, strict=True):
            picture, match = pictures[i], _match(pictures[i], frames, order) if pictures[i].cadence != VIDEO else None
            if picture.pace != pace:
                woven = match is not None and match[0] != _Source.FIELD
                rows.append((_Source.BETWEEN_STORED + picture.start % 2 if woven else _Source.BETWEEN_FIELDS, n, 0))
                continue
            earlier = (_match(other, frames, order) for other in reversed(pictures[:i]))
            source, index = match or next(filter(None, earlier), (_Source.FIELD, picture.start))
            rows.append((source, index + first * (2 if source == _Source.FIELD else 1), match is None))
        frame = blank.copy()
        frame.props["Plan"] = [int(value) for row in rows for value in row]
        return frame

    blank = vs.core.std.BlankClip(width=1, height=1, format=vs.GRAY8, length=-(-length // _BLOCK), keep=True)
    plans = map_windows(clip, blank, needs, lambda f: None if is_missing(f) else split_fields(luma_of(f)), plan)
    plans.std.SetVideoCache(mode=1, fixedsize=1, maxsize=16)
    return vs.core.std.Interleave([plans] * _BLOCK)[:length]


def _shift_fields(clip: vs.VideoNode, order: FieldOrder) -> vs.VideoNode:
    rows = slice(int(order == "bff"), None, 2)

    def weave(n: int, f: list[vs.VideoFrame]) -> vs.VideoFrame:
        frame = f[0].copy()
        for plane in range(frame.format.num_planes):
            np.asarray(frame[plane])[rows] = np.asarray(f[1][plane])[rows]
        return frame

    return clip.std.ModifyFrame([clip, clip[1:] + clip[-1]], weave)


def _interpolate(clip: vs.VideoNode, start: float, step: Fraction, length: int, options: Options) -> vs.VideoNode:
    times = np.clip(start + float(step) * np.arange(length), 0, clip.num_frames).tolist()
    model = options.model_dump(include={"model", "device", "precision"})
    return restore_clip(clip, Options(scale=1, times=times, align="start", shutter=0, sigma=0, blur=0, **model))


def inverse_telecine(shot: Shot, order: FieldOrder, pace: Fraction, options: Options) -> Shot:
    """A frame for every `pace` fields. `options` name the model that makes what matching cannot."""
    length, rate = round(2 * shot.clip.num_frames / pace), 2 * shot.clip.fps / pace
    plans = _plan(shot.clip, order, pace, length)

    def rebuild(clip: vs.VideoNode) -> vs.VideoNode:
        stored = clip.std.SetFieldBased(0)
        fields = separate_fields(tag_field_order(clip, order), without_cleaning(options))  # to match the film around
        shifted = _shift_fields(stored, order)
        ways = ((stored, 0, pace / 2), (shifted, -0.5, pace / 2), (fields, 0, pace))
        between = (_interpolate(frames, start, step, length, options) for frames, start, step in ways)
        sources = [stored, shifted, fields, *between]

        def pick(n: int, f: vs.VideoFrame) -> vs.VideoNode:
            source, index, lost = f.props["Plan"][3 * (n % _BLOCK) :][:3]
            frame = sources[source][index]
            return (frame.std.SetFrameProps(DAVSRMissing=1) if lost else frame) * length

        film = clip.std.BlankClip(length=length, keep=True).std.FrameEval(pick, plans, sources)
        return film.std.AssumeFPS(fpsnum=rate.numerator, fpsden=rate.denominator)

    return replace(as_progressive(shot.each(rebuild)), clock=lambda position: shot.clock(position * pace / 2))
