"""Builds a clip whose frames each depend on a few neighbouring frames of another. It does not load torch."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import vapoursynth as vs

from .._errors import reported

ENDLESS = 2**27 - 1  # the length that mpv gives a stream whose end it does not know
_SPARE_FRAMES = 8


def map_windows[T](
    clip: vs.VideoNode,
    base: vs.VideoNode,
    needs: Callable[[int], range],
    measure: Callable[[vs.VideoFrame], T],
    make: Callable[[int, vs.VideoFrame, dict[int, T]], vs.VideoFrame],
) -> vs.VideoNode:
    """Frame n is make(n, frame n of `base`, the measures of the frames of `clip` that it needs).

    Measures are kept, so in playback each frame is asked for and measured once: mpv cannot go back.
    """
    kept, lock, spare = dict[int, T](), threading.Lock(), max(_SPARE_FRAMES, vs.core.num_threads)

    def deliver(held: dict[int, T], lacking: list[int], n: int, f: Any) -> vs.VideoFrame:
        own, *fetched = f if isinstance(f, list) else [f]
        with lock:
            held = held | {i: kept[i] for i in lacking if i in kept}
        held |= {i: measure(frame) for i, frame in zip(lacking, fetched, strict=True) if i not in held}
        with lock:
            for i in [i for i in kept if not min(held) - spare <= i <= max(held) + spare]:
                del kept[i]
            kept.update(held)
        return make(n, own, held)

    def request(n: int) -> vs.VideoNode:
        needed = [i for i in needs(n) if 0 <= i < clip.num_frames]
        with lock:
            held = {i: kept[i] for i in needed if i in kept}
        lacking = [i for i in needed if i not in held]
        inputs = [clip[i].std.Loop(base.num_frames) if n else clip[i] for i in lacking]
        node = base.std.ModifyFrame([base, *inputs], reported(partial(deliver, held, lacking)))
        node.std.SetVideoCache(mode=0)
        return node

    return base.std.FrameEval(request, clip_src=[clip])


def code_value(format_: vs.VideoFormat) -> float:
    """One 8-bit code value, in the format's own units."""
    return 1 / 255 if format_.sample_type == vs.FLOAT else 2.0 ** (format_.bits_per_sample - 8)


def luma_of(frame: vs.VideoFrame) -> np.ndarray:
    """Float32 in 8-bit code values, and finite. Of RGB it is a plain mix."""
    planes = [np.asarray(frame[i], np.float32) for i in range(3 if frame.format.color_family == vs.RGB else 1)]
    luma = planes[0] if len(planes) == 1 else 0.25 * planes[0] + 0.625 * planes[1] + 0.125 * planes[2]
    luma = luma / np.float32(code_value(frame.format))
    return np.nan_to_num(luma).clip(0, 4 * 255) if frame.format.sample_type == vs.FLOAT else luma


def is_missing(frame: vs.VideoFrame) -> bool:
    return bool(frame.props.get("DAVSRMissing"))


def store(frame: vs.VideoFrame, index: int, values: np.ndarray) -> None:
    """Writes floats into a plane, rounded and clamped if it holds integers."""
    if frame.format.sample_type == vs.INTEGER:
        values = values.round().clip(0, 2**frame.format.bits_per_sample - 1)
    np.copyto(np.asarray(frame[index]), values, "unsafe")


class Marks(NamedTuple):
    """What a frame's props say of its place in its shot."""

    starts_shot: bool
    ends_shot: bool
    missing: bool

    @classmethod
    def of(cls, frame: vs.VideoFrame) -> "Marks":
        return cls(
            bool(frame.props.get("_SceneChangePrev")), bool(frame.props.get("_SceneChangeNext")), is_missing(frame)
        )

    def cut_before(self, following: "Marks") -> bool:
        return self.ends_shot or following.starts_shot
