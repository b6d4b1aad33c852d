"""Feeds a Restorer with source frames from the clip graph."""

import gc
import threading
import weakref
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import vapoursynth as vs

from .._engine.frames import Frame
from .._engine.restorer import Restorer
from .._errors import InputError, reported
from .._hardware import release_threads
from .._options import MATRICES
from . import frames
from . import props as tags

_SPARE_FRAMES = 4
_WORTH_COLLECTING = 20_000  # source pixels
_CACHE_BYTES, _MOST_CACHED = 192 << 20, 40


@dataclass(frozen=True)
class Held:
    """A source frame, kept so that it is asked for only once: mpv cannot go back, and a cache may forget."""

    frame: Frame
    props: dict[str, Any]
    seconds: Fraction | None


class Feed(ABC):
    """Holds no reference to the clip that it serves, so dropping that clip frees everything."""

    def __init__(self, clip: vs.VideoNode, restorer: Restorer, blank: vs.VideoNode) -> None:
        """`blank` has the output's format, size, length and rate."""
        self._clip, self._restorer, self._blank, self._core = clip, restorer, blank, vs.core.core
        self._options, self.pixels = restorer.setup.options, clip.width * clip.height
        release_threads()
        weakref.finalize(self, restorer.close).atexit = False
        self._held: dict[int, Held] = {}
        self._lock, self._guess_logged = threading.Lock(), False

    @abstractmethod
    def _make(self, n: int, held: dict[int, Held], format_: vs.VideoFormat) -> vs.VideoFrame:
        """Output frame n, from the source frames that it needs."""

    def output(self) -> vs.VideoNode:
        return sparing(self._blank.std.FrameEval(self._request, clip_src=[self._clip]))

    def _request(self, n: int) -> vs.VideoNode:
        """A clip whose frame n is ours, whose inputs are the source frames that we lack. So nothing blocks."""
        needed = self._restorer.needs(n)
        with self._lock:
            held = {i: self._held[i] for i in needed if i in self._held}
        lacking = [i for i in needed if i not in held]
        inputs = [self._clip[i].std.Loop(self._blank.num_frames) if n else self._clip[i] for i in lacking]
        deliver = reported(partial(self._deliver, held, lacking), "STVSR: ")
        node = self._blank.std.ModifyFrame([self._blank, *inputs], deliver)
        node.std.SetVideoCache(mode=0)
        return node

    def _deliver(self, held: dict[int, Held], lacking: list[int], n: int, f: Any) -> vs.VideoFrame:
        with self._lock:  # a second thread would find the collector busy, and start work at once
            if self not in _started:
                _collect_the_dropped()
                _started.add(self)
        blank, *fetched = f if isinstance(f, list) else [f]
        held = held | {i: self._read(i, frame) for i, frame in zip(lacking, fetched, strict=True)}
        with self._lock:
            near = range(min(held) - _SPARE_FRAMES, max(held) + 1 + max(_SPARE_FRAMES, self._core.num_threads))
            self._held = {i: frame for i, frame in self._held.items() if i in near} | held
        return self._make(n, held, blank.format)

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

    def _read(self, i: int, source: vs.VideoFrame) -> Held:
        props, format_ = dict(source.props), source.format
        if props.get("_FieldBased") in (1, 2):
            raise InputError(
                f"frame {i} is interlaced. Deinterlace first (davsr run --deinterlace, or --ivtc for telecined film, "
                "or a filter such as Bwdif or QTGMC); if it is only tagged so, use --progressive "
                "or std.SetFieldBased(0)"
            )
        if format_.color_family == vs.YUV:
            props["_Matrix"] = self._matrix(props)
        alpha = props.get("_Alpha")
        if alpha is not None and not (
            isinstance(alpha, vs.VideoFrame) and (alpha.width, alpha.height) == (source.width, source.height)
        ):
            raise InputError(f"the _Alpha of frame {i} must be a frame of the clip's size")
        seconds = tags.duration(props, self._clip.fps)
        return Held(
            frames.read(source, props, seconds * (self._clip.fps or 24) if seconds else Fraction(1)), props, seconds
        )


_started = weakref.WeakSet[Feed]()


def _collect_the_dropped() -> None:
    """`VideoNode.frames` leaves a cycle behind, which keeps a dropped filter's memory until the collector comes."""
    if any(feed.pixels >= _WORTH_COLLECTING for feed in list(_started)):
        gc.collect()


def sparing(clip: vs.VideoNode) -> vs.VideoNode:
    """VapourSynth counts its cache in frames, and ours can be 50 MB each. It would also drop it while a clip plays,
    and with it the frames that a preview steps back to.
    """
    size = clip.width * clip.height * clip.format.bytes_per_sample * clip.format.num_planes
    clip.std.SetVideoCache(mode=1, fixedsize=1, maxsize=min(max(_CACHE_BYTES // size, 2), _MOST_CACHED))
    return clip
