"""Feeds a Restorer from the clip graph, and makes VapourSynth frames of what it returns."""

import math
import threading
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import vapoursynth as vs

from .._engine.frames import Frame
from .._engine.restorer import Output
from .._hardware import release_threads
from .._options import MATRICES, Options
from . import frames, worker
from . import props as tags
from .setup import prepare

_SPARE_FRAMES = 4
_CACHE_BYTES, _USUAL_CACHE = 400 << 20, 20


@dataclass(frozen=True)
class _Held:
    """A source frame, kept so that it is asked for only once: mpv cannot go back, and a cache may forget."""

    frame: Frame
    props: dict[str, Any]
    seconds: Fraction | None


class _Filter:
    """Holds no reference to the clip that it serves, so dropping that clip frees everything."""

    def __init__(self, clip: vs.VideoNode, options: Options) -> None:
        self._clip, self._options, self._core = clip, options, vs.core.core
        self._restorer, self._rate = prepare(clip, options)
        release_threads()
        self._held: dict[int, _Held] = {}
        self._lock, self._guess_logged = threading.Lock(), False
        self.length = self._restorer.timeline.length
        size = {"width": clip.width * options.scale, "height": clip.height * options.scale}
        self.blank = clip.std.BlankClip(
            **size, length=self.length, fpsnum=self._rate.numerator, fpsden=self._rate.denominator, keep=True
        )

    def request(self, n: int) -> vs.VideoNode:
        """A clip whose frame n is ours, whose inputs are the source frames that we lack. So nothing blocks."""
        needed = self._restorer.needs(n)
        with self._lock:
            held = {i: self._held[i] for i in needed if i in self._held}
        lacking = [i for i in needed if i not in held]
        inputs = [self._clip[i].std.Loop(self.length) if n else self._clip[i] for i in lacking]
        node = self.blank.std.ModifyFrame([self.blank, *inputs], partial(self._deliver, held, lacking))
        node.std.SetVideoCache(mode=0)
        return node

    def _deliver(self, held: dict[int, _Held], lacking: list[int], n: int, f: Any) -> vs.VideoFrame:
        blank, *fetched = f if isinstance(f, list) else [f]
        held = held | {i: self._read(i, frame) for i, frame in zip(lacking, fetched, strict=True)}
        with self._lock:
            near = range(min(held) - _SPARE_FRAMES, max(held) + 1 + max(_SPARE_FRAMES, self._core.num_threads))
            self._held = {i: frame for i, frame in self._held.items() if i in near} | held
        output = worker.run(n, partial(self._restorer.render, n, {i: item.frame for i, item in held.items()}))
        return self._write(n, output, held, blank)

    def _matrix(self, props: dict[str, Any]) -> int:
        if self._options.matrix:
            return MATRICES[self._options.matrix]
        if matrix := tags.tagged_matrix(props):
            return matrix
        matrix = tags.guessed_matrix(self._clip.width, self._clip.height)
        with self._lock:
            logged, self._guess_logged = self._guess_logged, True
        if not logged:
            self._core.log_message(vs.MESSAGE_TYPE_WARNING, f"STVSR: {tags.guess_notice(matrix)}")
        return matrix

    def _read(self, i: int, source: vs.VideoFrame) -> _Held:
        props, format_ = dict(source.props), source.format
        if props.get("_FieldBased") in (1, 2):
            raise vs.Error(
                f"STVSR: frame {i} is interlaced. Deinterlace first (davsr run --deinterlace, or a filter such as "
                "Bwdif or QTGMC); if it is only tagged so, use std.SetFieldBased(0)"
            )
        if format_.color_family == vs.YUV:
            props["_Matrix"] = self._matrix(props)
        alpha = props.get("_Alpha")
        if alpha is not None and not (
            isinstance(alpha, vs.VideoFrame) and (alpha.width, alpha.height) == (source.width, source.height)
        ):
            raise vs.Error(f"STVSR: the _Alpha of frame {i} must be a frame of the clip's size")
        seconds = tags.duration(props, self._clip.fps)
        return _Held(
            frames.read(source, props, seconds * (self._clip.fps or 24) if seconds else Fraction(1)), props, seconds
        )

    def _seconds(self, n: int, held: dict[int, _Held]) -> Fraction | None:
        """Output frame n's share of the source frames that it overlaps."""
        timeline = self._restorer.timeline
        if self._options.fps_num:
            return 1 / self._rate
        start, end, total = timeline.position(n), timeline.position(n + 1), Fraction(0)
        for i in range(math.floor(start), math.ceil(end)):
            seconds = held[min(i, timeline.sources - 1)].seconds
            if seconds is None:
                return None
            total += seconds * (min(end, Fraction(i + 1)) - max(start, Fraction(i)))
        return total

    def _write(self, n: int, output: Output, held: dict[int, _Held], blank: vs.VideoFrame) -> vs.VideoFrame:
        owner, offset = self._restorer.timeline.locate(n)
        props = held[owner].props | {
            "DAVSRSourceFrame": owner,
            "DAVSRSourceTime": float(owner + offset),
            "DAVSRShutter": float(output.shutter),
            "DAVSRSigma": float(output.sigma),
            "DAVSRTile": self._restorer.keys.plan.tile,
            "_SceneChangePrev": int(output.starts_shot),
            "_SceneChangeNext": int(output.ends_shot),
        }
        if seconds := self._seconds(n, held):
            props |= {"_DurationNum": seconds.numerator, "_DurationDen": seconds.denominator}
        return frames.write(self._core, output.frame, blank.format, props)


def restored(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    state = _Filter(clip, options)
    result = state.blank.std.FrameEval(state.request, clip_src=[clip])
    # VapourSynth counts its cache in frames, and ours can be 50 MB each.
    size = result.width * result.height * result.format.bytes_per_sample * result.format.num_planes
    if (count := max(_CACHE_BYTES // size, 2)) < _USUAL_CACHE:
        result.std.SetVideoCache(fixedsize=1, maxsize=count)
    return result
