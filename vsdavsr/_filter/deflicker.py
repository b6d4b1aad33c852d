"""Evens out changes of brightness that last a frame or two. It does not load torch."""

from dataclasses import dataclass

import cv2
import numpy as np
import vapoursynth as vs

from .._analysis import flicker
from .props import is_full_range
from .window import Marks, code_value, luma_of, map_windows, store

_REACH = 14  # frames each way
_INVISIBLE = 0.002  # a gain that moves white by half a code value


@dataclass(eq=False)
class _Measure:
    thumbnail: np.ndarray
    marks: Marks
    gain: list[np.ndarray | None]  # from the frame before, once it is known


def _black(frame: vs.VideoFrame) -> float:
    """In 8-bit code values."""
    return 0 if frame.format.sample_type == vs.FLOAT or is_full_range(frame.props, frame.format) else 16


def _luma(frame: vs.VideoFrame) -> np.ndarray:
    black = _black(frame)
    return (luma_of(frame) - black) / (219 if black else 255)


def _gains(held: dict[int, _Measure], n: int, step: int) -> list[np.ndarray]:
    """Between the frames from n onwards in one direction, as far as its shot goes."""
    gains = []
    while n + step in held:
        before, after = held[min(n, n + step)], held[max(n, n + step)]
        if not after.gain:
            cut = before.marks.cut_before(after.marks)
            after.gain.append(None if cut else flicker.gain_between(before.thumbnail, after.thumbnail))
        if after.gain[0] is None:
            break
        gains.append(after.gain[0])
        n += step
    return gains


def _relight(source: vs.VideoFrame, change: np.ndarray) -> vs.VideoFrame:
    frame, format_, luma = source.copy(), source.format, _luma(source)
    terms = (np.float32(weight) * term for weight, term in zip(change, flicker.terms(luma), strict=True))
    gain = np.exp(np.asarray(sum(terms)))
    for index in range(format_.num_planes):
        plane = np.asarray(source[index], np.float32)
        chroma = index and format_.color_family == vs.YUV
        origin = (128 * (format_.sample_type == vs.INTEGER) if chroma else _black(source)) * code_value(format_)
        store(
            frame, index, origin + (plane - origin) * cv2.resize(gain, plane.shape[::-1], interpolation=cv2.INTER_AREA)
        )
    return frame


def deflicker(clip: vs.VideoNode, strength: float) -> vs.VideoNode:
    """`strength` is the share of the flicker to remove."""

    def measure(frame: vs.VideoFrame) -> _Measure:
        return _Measure(flicker.thumbnail(_luma(frame)), Marks.of(frame), [])

    def make(n: int, source: vs.VideoFrame, held: dict[int, _Measure]) -> vs.VideoFrame:
        earlier, later = _gains(held, n, -1), _gains(held, n, 1)
        change = strength * flicker.correction(earlier[::-1] + later, len(earlier))
        return _relight(source, change) if np.abs(change).max() > _INVISIBLE else source

    return map_windows(clip, clip, lambda n: range(n - _REACH, n + _REACH + 1), measure, make) if strength else clip
