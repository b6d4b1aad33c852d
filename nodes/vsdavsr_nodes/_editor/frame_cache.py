"""Keeps the frames that the viewer has shown, so that a loop plays at full speed from its second time round."""

import threading
from collections.abc import Callable, Hashable, Sequence

import vapoursynth as vs

from .._shot import Shot

_MOST_SHOTS = 4  # enough to switch among a Viewer's inputs


def _bytes_of(frame: vs.VideoFrame) -> int:
    own = sum(int(memoryview(plane).nbytes) for plane in frame)
    return own + (_bytes_of(frame.props["_Alpha"]) if "_Alpha" in frame.props else 0)


class CachedShot:
    """A shot whose frames are kept once they are made."""

    def __init__(
        self, shot: Shot, sources: Sequence[Shot], keep: Callable[["CachedShot", int, vs.VideoFrame], None]
    ) -> None:
        self.sources = sources  # held, since the cache knows them by their ids
        self.frames: dict[int, vs.VideoFrame] = {}  # by index, the oldest first
        self.frame_bytes = 0
        self.loop = range(shot.clip.num_frames)  # the frames that are dropped last
        clip = shot.clip_with_alpha()
        blank = clip.std.BlankClip(keep=True)

        def store(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
            keep(self, n, f.copy())
            return f

        storing = clip.std.ModifyFrame(clip, store)

        def choose(n: int) -> vs.VideoNode:
            frame = self.frames.get(n)
            return storing if frame is None else blank.std.ModifyFrame(blank, lambda n, f: frame)

        self.shot = shot.with_clip(blank.std.FrameEval(choose, clip_src=[storing]))

    def runs(self) -> list[range]:
        """The kept frames, as unbroken ranges."""
        kept = set(self.frames)
        starts, ends = (sorted(n for n in kept if n + side not in kept) for side in (-1, 1))
        return [range(start, end + 1) for start, end in zip(starts, ends, strict=True)]


class FrameCache:
    """Within one budget of bytes, the shot that was asked for last has first claim."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self._shots: dict[Hashable, CachedShot] = {}
        self._lock = threading.Lock()

    def get(self, sources: Sequence[Shot], settings: Hashable, make: Callable[[], Shot]) -> CachedShot:
        """The same one for as long as the sources and the settings are the same."""
        key = *map(id, sources), settings
        cached = self._shots.get(key) or CachedShot(make(), sources, self._keep)
        with self._lock:
            self._shots.pop(key, None)
            self._shots[key] = cached
            while len(self._shots) > _MOST_SHOTS:
                self._shots.pop(next(iter(self._shots))).frames.clear()
        return cached

    def clear(self) -> None:
        with self._lock:
            while self._shots:
                self._shots.popitem()[1].frames.clear()

    def _keep(self, cached: CachedShot, index: int, frame: vs.VideoFrame) -> None:
        with self._lock:
            shots = list(self._shots.values())
            if cached not in shots:
                return
            cached.frames[index], cached.frame_bytes = frame, _bytes_of(frame)
            while sum(len(each.frames) * each.frame_bytes for each in shots) > self.budget:
                oldest = next(each for each in shots if each.frames)
                outside = (n for n in oldest.frames if n not in oldest.loop)
                del oldest.frames[next(outside, next(iter(oldest.frames)))]
