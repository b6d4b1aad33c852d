"""Paints over specks and dropouts that last one frame, from the frames beside it. It does not load torch."""

from dataclasses import dataclass, field

import cv2
import numpy as np
import vapoursynth as vs

from .._analysis import specks
from .._analysis.inpaint import inpaint
from .window import Marks, luma_of, map_windows, store

_TRACKED = 2  # frames each way in which a bird is looked for
_REACH = _TRACKED + 2  # and each of those needs two others


@dataclass(eq=False)
class _Measure:
    planes: list[np.ndarray]
    luma: np.ndarray
    marks: Marks
    # These are worked out when they are first needed.
    flows: dict[int, np.ndarray | None] = field(default_factory=dict)  # by the distance of the other frame
    spots: list[specks.Spot] | None = None


@dataclass(frozen=True)
class _Frames:
    held: dict[int, _Measure]
    strength: float

    def _flow(self, i: int, away: int) -> np.ndarray | None:
        own, other = self.held[i], self.held.get(i + away)
        if other is None:
            return None
        if away not in own.flows:
            first, second = (own, other) if away > 0 else (other, own)
            cut = first.marks.cut_before(second.marks) or other.marks.missing
            own.flows[away] = None if cut else specks.follow(own.luma, other.luma)
        return own.flows[away]

    def reaches(self, i: int, away: int) -> bool:
        """Whether the shot goes on so far from frame i."""
        step = 1 if away > 0 else -1
        return all(self._flow(j, step) is not None for j in range(i, i + away, step))

    def _witnesses(self, i: int) -> list[tuple[_Measure, np.ndarray]]:
        """The frames on both sides, or at the end of a shot two on one side; each with the flow into it."""
        for pair in ((-1, 1), (1, 2), (-1, -2)):
            if all(self.reaches(i, away) and self._flow(i, away) is not None for away in pair):
                return [(self.held[i + away], flow) for away in pair if (flow := self._flow(i, away)) is not None]
        return []

    def spots(self, i: int) -> list[specks.Spot]:
        own = self.held[i]
        if own.spots is None:
            others = [specks.align(other.luma, flow, own.luma.shape) for other, flow in self._witnesses(i)]
            own.spots = specks.find_spots(own.luma, others, self.strength) if others else []
        return own.spots

    def align_neighbours(self, i: int, index: int) -> list[np.ndarray]:
        """A plane of frame i, as each of two neighbours shows it."""
        shape = self.held[i].luma.shape
        return [specks.align(other.planes[index].astype(np.float32), flow, shape) for other, flow in self._witnesses(i)]


def _paint(source: vs.VideoFrame, frames: _Frames, n: int, dirt: list[specks.Spot]) -> vs.VideoFrame:
    frame = source.copy()
    for index in range(source.format.num_planes):
        plane, others = np.array(source[index], np.float32), frames.align_neighbours(n, index)
        steps = source.height // plane.shape[0], source.width // plane.shape[1]
        for spot in dirt:
            window = tuple(
                slice(s.start // step, -(-s.stop // step)) for s, step in zip(spot.window, steps, strict=True)
            )
            mask = (
                cv2.resize(spot.mask.astype(np.float32), plane[window].shape[::-1], interpolation=cv2.INTER_AREA) > 0.2
            )
            plane[window] = inpaint(plane[window], [other[window] for other in others], mask)
        store(frame, index, plane)
    return frame


def remove_dirt(clip: vs.VideoNode, strength: float) -> vs.VideoNode:
    """`strength`, from 0 to 1, is how faint and how large a speck may be."""

    def measure(frame: vs.VideoFrame) -> _Measure:
        return _Measure([np.array(plane) for plane in frame], luma_of(frame), Marks.of(frame))

    def make(n: int, source: vs.VideoFrame, held: dict[int, _Measure]) -> vs.VideoFrame:
        frames = _Frames(held, strength)
        if not any(spot.certainty for spot in frames.spots(n)):
            return source
        around = {k: frames.spots(n + k) for k in range(-_TRACKED, _TRACKED + 1) if k and frames.reaches(n, k)}
        dirt = specks.choose_dirt(frames.spots(n), around, source.width)
        return _paint(source, frames, n, dirt) if dirt else source

    return map_windows(clip, clip, lambda n: range(n - _REACH, n + _REACH + 1), measure, make) if strength else clip
