"""Feeds an engine with source frames from the clip graph."""

import gc
import threading
import weakref
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, Protocol

import vapoursynth as vs

from .._engine.frames import Frame
from .._engine.setup import Setup
from .._errors import InputError, reported
from .._hardware import release_threads
from .._options import MATRICES
from . import frames, worker
from . import props as tags
from .fallback import can_fall_back, fall_back, falls_back

_SPARE_FRAMES = 4
_CACHE_BYTES, _MOST_CACHED = 192 << 20, 40


@dataclass(frozen=True)
class Held:
    """A source frame, kept so that it is asked for only once: mpv cannot go back, and a cache may forget."""

    frame: Frame
    props: dict[str, Any]
    seconds: Fraction | None


class Engine(Protocol):
    setup: Setup

    def needs(self, n: int, /, has_holes: bool = False) -> range: ...

    def move(self, setup: Setup) -> None: ...

    def close(self) -> None: ...


class Feed[E: Engine](ABC):
    """Holds no reference to the clip that it serves, so dropping that clip frees everything."""

    takes_fields = False

    def __init__(self, clip: vs.VideoNode, engine: E, blank: vs.VideoNode, guide: vs.VideoNode | None = None) -> None:
        """`blank` has the output's format, size, length and rate."""
        self._clip, self._engine, self._blank, self._guide, self._core = clip, engine, blank, guide, vs.core.core
        self._options, self.strategy = engine.setup.options, engine.setup.strategy
        release_threads()
        weakref.finalize(self, engine.close).atexit = False
        self._held: dict[int, Held] = {}
        self._guides: dict[int, Frame] = {}
        self._ready: dict[int, list[tuple[dict[int, Held], dict[int, Frame]]]] = {}  # for each request of a frame
        self._lock, self._guess_logged = threading.Lock(), False
        self._falls_back = falls_back.get()

    @abstractmethod
    def _make(self, n: int, held: dict[int, Held], guides: dict[int, Frame], format_: vs.VideoFormat) -> vs.VideoFrame:
        """Output frame n, from the frames of the source and of the guide that it needs."""

    def _guide_frames(self, n: int, held: dict[int, Held]) -> list[int]:
        return []

    def output(self) -> vs.VideoNode:
        clips = [self._clip] if self._guide is None else [self._clip, self._guide]
        # Making a node for each frame is slow. But a node makes one frame at a time, so a few take turns.
        deliver, modify = reported(self._deliver_ready, "STVSR: "), self._blank.std.ModifyFrame
        outlets = [_uncached(modify(self._blank, deliver)) for _ in range(self._core.num_threads + _SPARE_FRAMES)]
        request = reported(partial(self._request, outlets, {}), "STVSR: ")
        return limit_cache(self._blank.std.FrameEval(request, clip_src=clips))

    def _at(self, clip: vs.VideoNode, numbers: list[int], n: int) -> list[vs.VideoNode]:
        """Clips whose frame n is each of these."""
        return [clip[i].std.Loop(self._blank.num_frames) if n else clip[i] for i in numbers]

    def _request(self, outlets: list[vs.VideoNode], held: dict[int, Held], n: int) -> vs.VideoNode:
        """A clip whose frame n is ours, and whose inputs are frames that we lack. So nothing blocks.

        Only the source's frames tell whether more of them are needed, and which of the guide's. So it asks in stages.
        """
        for has_holes in (False, True):
            needed = self._engine.needs(n, has_holes)
            with self._lock:
                held = {i: self._held[i] for i in needed if i in self._held} | held
            if lacking := [i for i in needed if i not in held]:
                receive = reported(partial(self._receive, outlets, held, lacking), "STVSR: ")
                return _uncached(self._blank.std.FrameEval(receive, self._at(self._clip, lacking, n)))
            if not any(held[i].frame.missing for i in needed):
                break
        wanted = [] if self._guide is None else self._guide_frames(n, held)
        with self._lock:
            guides = {i: self._guides[i] for i in wanted if i in self._guides}
            if not (lacking := [i for i in wanted if i not in guides]):
                self._ready.setdefault(n, []).append((held, guides))
                return outlets[n % len(outlets)]
        deliver = reported(partial(self._deliver, held, guides, lacking), "STVSR: ")
        return _uncached(self._blank.std.ModifyFrame([self._blank, *self._at(self._guide, lacking, n)], deliver))

    def _receive(
        self, outlets: list[vs.VideoNode], held: dict[int, Held], lacking: list[int], n: int, f: Any
    ) -> vs.VideoNode:
        held = held | {
            i: self._read(i, frame) for i, frame in zip(lacking, f if isinstance(f, list) else [f], strict=True)
        }
        with self._lock:
            self._held = self._near(self._held, held)
        return self._request(outlets, held, n)

    def _near[T](self, kept: dict[int, T], used: dict[int, T]) -> dict[int, T]:
        near = range(min(used) - _SPARE_FRAMES, max(used) + 1 + max(_SPARE_FRAMES, self._core.num_threads))
        return {i: frame for i, frame in kept.items() if i in near} | used

    def _deliver_ready(self, n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        with self._lock:
            held, guides = self._ready[n].pop()
            if not self._ready[n]:
                del self._ready[n]
        return self._deliver(held, guides, [], n, f)

    def _deliver(
        self, held: dict[int, Held], guides: dict[int, Frame], lacking: list[int], n: int, f: Any
    ) -> vs.VideoFrame:
        with self._lock:  # a second thread would find the collector busy, and start work at once
            if self not in _started:
                _collect_the_dropped()
                _started.add(self)
        blank, *fetched = f if isinstance(f, list) else [f]
        guides = guides | {i: _read_guide(frame, held[i]) for i, frame in zip(lacking, fetched, strict=True)}
        if lacking:
            with self._lock:
                self._guides = self._near(self._guides, guides)
        while True:
            setup = self._engine.setup
            try:
                return self._make(n, held, guides, blank.format)
            except Exception as error:
                if not (self._falls_back and can_fall_back(setup, error)):
                    raise
                failure = error.with_traceback(None)  # whose frames hold the device's memory
            worker.run(-1, partial(self._leave, setup, failure))

    def _leave(self, setup: Setup, error: Exception) -> None:
        if self._engine.setup is setup:  # other frames that were under way fail too
            self._engine.move(fall_back(setup, error))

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
        if props.get("_FieldBased") in (1, 2) and not self.takes_fields:
            raise InputError(
                f"frame {i} is interlaced: give deinterlace=True, or undo telecine first; "
                "if it is only flagged so, use std.SetFieldBased(0)"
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


def _read_guide(frame: vs.VideoFrame, source: Held) -> Frame:
    """Untagged YUV has the source's matrix."""
    props = {name: value for name, value in frame.props.items() if name != "_Alpha"}
    matrix = (
        tags.tagged_matrix(props) or tags.tagged_matrix(source.props) or tags.guessed_matrix(frame.width, frame.height)
    )
    return frames.read(frame, props | {"_Matrix": matrix})


def _uncached(clip: vs.VideoNode) -> vs.VideoNode:
    clip.std.SetVideoCache(mode=0)
    return clip


_started = weakref.WeakSet[Feed[Any]]()


def _collect_the_dropped() -> None:
    """`VideoNode.frames` leaves a cycle behind, which keeps a dropped filter's memory until the collector comes."""
    if any(feed.strategy.worth_collecting for feed in list(_started)):
        gc.collect()


def limit_cache(clip: vs.VideoNode) -> vs.VideoNode:
    """VapourSynth counts its cache in frames, and ours can be 50 MB each. It would also drop it while a clip plays,
    and with it the frames that a preview steps back to.
    """
    size = clip.width * clip.height * clip.format.bytes_per_sample * clip.format.num_planes
    clip.std.SetVideoCache(mode=1, fixedsize=1, maxsize=min(max(_CACHE_BYTES // size, 2), _MOST_CACHED))
    return clip
