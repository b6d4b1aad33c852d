"""From source frames to one output frame."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from .._hardware import is_out_of_memory, release_buffers, reuse_buffers, true_precision
from .._model.degradation import Degradation, blur_floor
from .._model.estimator import Conditions
from .._model.resampling import rescale
from .._ops import pool
from . import edits, exposure
from .colour import blank_like, from_rgba, is_affine
from .display import flow_picture, keep_bars, limit_rings, residual_picture
from .footage import Footage
from .frames import Frame, Region
from .keys import keys_for
from .memo import Nearby
from .plan import Plan, can_shrink, plan, smaller_plan
from .setup import Downloads, Setup, moved
from .stages import stage
from .timeline import Sweep, Timeline
from .vectors import Vectors, refined

_OPEN_SHUTTER = 0.8  # from here up, a source frame is ever more nearly the mean of its output frames
_CLOSING_ALPHA = 0.002  # for a clean source; it grows with the noise's variance
_TAIL_MARGIN = 16  # of context around a tile of an output frame, beside its motion
_NEAREST = 1e-4  # the tail divides by the time to each key frame


@dataclass(frozen=True)
class Output:
    frame: Frame
    conditions: Conditions
    starts_shot: bool
    ends_shot: bool
    downloads: Downloads

    def wait(self) -> None:
        """Until the device has filled the frame. Meanwhile the engine's thread can queue the next."""
        self.downloads.wait()


@dataclass(frozen=True)
class _Closing:
    """The data step across the output frames of one exposure."""

    solved: Tensor  # as `Degradation.solve` gives it
    blur: float
    pictures: dict[int, Tensor] = field(default_factory=dict)  # by output frame, before this step


class Restorer:
    """Not thread-safe: one thread calls `render`."""

    def __init__(self, setup: Setup, whole: Region, timeline: Timeline) -> None:
        reuse_buffers()
        self.setup, self.timeline, self._whole = setup, timeline, whole
        self.footage = Footage(whole, timeline.sources, setup)
        self._divide(plan(setup, whole, setup.options.tile))
        # A retry with smaller tiles must manage with the frames that were asked for.
        self._slack = max(self.keys.plan.window - 1, 0)

    def close(self) -> None:
        """Gives the memory back now. The caches refer to one another, so otherwise it would wait for the collector."""
        vars(self.footage).clear()
        vars(self).clear()
        pool.release()
        release_buffers()

    def needs(self, j: int) -> range:
        """The source frames that output frame j may depend on."""
        behind, ahead = (reach + self._slack for reach in self.footage.reach)
        owner, cuts = self.timeline.locate(j)[0], edits.searched(self.timeline, j)
        shown = exposure.owners(self.timeline, sweeps) if (sweeps := self._sweeps(j)) else range(owner, owner + 1)
        start, stop = min(shown.start - behind, cuts.start), max(shown.stop + ahead, cuts.stop)
        return range(max(start, 0), min(stop, self.timeline.sources))

    def render(self, j: int, frames: Mapping[int, Frame]) -> Output:
        return self._fitted(self._render, j, frames)

    def vectors(self, i: int, frames: Mapping[int, Frame]) -> Vectors:
        return self._fitted(lambda i: refined(self.setup, self.footage, self.keys.plan.tile, i), i, frames)

    @torch.inference_mode()
    def _fitted[T](self, make: Callable[[int], T], j: int, frames: Mapping[int, Frame]) -> T:
        """Tries plans that need less, for as long as memory runs out."""
        self.footage.frames = frames
        while True:
            try:
                with true_precision(self.setup.device, self.setup.dtype):
                    return make(j)
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error) or not can_shrink(self.setup, self._whole, self.keys.plan):
                    raise
            self._divide(self.keys.plan)  # empties the caches, before the plan looks at free memory
            layout, device = smaller_plan(self.setup, self._whole, self.keys.plan, self._slack + 1), self.setup.device
            where = "" if layout.store == device else " and whole frames in host memory"
            warnings.warn(
                f"vsdavsr ran out of memory on {device}, and goes on with tile={layout.tile}{where}", stacklevel=1
            )
            self._divide(layout)

    def _divide(self, layout: Plan) -> None:
        self.keys = keys_for(self.setup, self.footage, self.timeline.sources, layout)
        self._closings = Nearby[_Closing | None](2)

    def _sweeps(self, j: int) -> list[Sweep]:
        """The exposure of output frame j; none if it shows one moment."""
        shutter = Fraction(self.setup.options.motion_blur) / 360
        sweeps = self.timeline.exposure(j, shutter) if shutter else []
        return sweeps if any(sweep.start != sweep.end for sweep in sweeps) else []

    def _render(self, j: int) -> Output:
        (owner, offset), setup, sweeps = self.timeline.locate(j), self.setup, self._sweeps(j)
        source, downloads = self.footage.frame(owner), Downloads()
        if setup.untouched and not (offset or sweeps or self.footage.shots.missing(owner)):
            out = source
        else:
            out = blank_like(source, self._whole.height * setup.output_scale, self._whole.width * setup.output_scale)
            self._draw_exposure(owner, sweeps, out, downloads) if sweeps else self._draw_moment(j, out, downloads)
        starts, ends = (edits.has_cut(self.timeline, self.footage, j, step) for step in (-1, 1))
        return Output(out, self.footage.conditions(self.footage.shots.shown(owner)), starts, ends, downloads)

    def _draw_moment(self, j: int, out: Frame, downloads: Downloads) -> None:
        owner, offset = self.timeline.locate(j)
        closing = self._closings.get(self._close, owner)
        for tile, region, picture in self._pictures(owner, offset, closing.pictures.pop(j, None) if closing else None):
            if closing:
                with stage("FDT"):
                    picture = self._operator(region, closing.blur).spread(
                        moved(region.crop(closing.solved), picture.device), picture
                    )
            with stage("conversion"):
                picture = self._guarded(picture, region, owner, offset)
                from_rgba(picture, region, tile, self.setup.output_scale, out, downloads.add)

    def _draw_exposure(self, owner: int, sweeps: list[Sweep], out: Frame, downloads: Downloads) -> None:
        scale, tile_size = self.setup.output_scale, self.keys.plan.tile

        def travel(owner: int, offset: Fraction) -> float:
            return self.setup.scale * self.keys.farthest(self._bracket(owner, offset)[0])

        film = exposure.Film(out, self._whole, scale, self.keys.plan.store)
        for sample in exposure.samples(self.timeline, self.footage.shots, owner, sweeps, travel):
            for tile, region, picture in self._pictures(sample.owner, sample.offset):
                with stage("output frames"):
                    picture = self._guarded(picture, region, sample.owner, sample.offset)
                    film.expose(rescale(picture, picture.shape[2] // region.height, scale), region, tile, sample.weight)
        with stage("conversion"):
            film.develop(tile_size, downloads)

    def _guarded(self, picture: Tensor, region: Region, owner: int, offset: Fraction) -> Tensor:
        frames, near, _ = self._bracket(owner, offset)
        frame, depths = self.footage.frame(near), np.min([self.footage.bars(i) for i in frames], 0).tolist()
        if is_affine(frame) and not any(depths):
            return picture
        picture = rescale(picture, self.setup.scale, self.setup.output_scale)
        if self.setup.options.show in ("residual", "flow"):
            return picture
        if any(map(self.footage.has_highlights, frames)):
            sources = [moved(region.crop(self.footage.picture(i)), picture.device) for i in frames]
            picture = limit_rings(picture, sources, 3 + self.keys.farthest(frames), frame.encoding.linear)
        if not any(depths):
            return picture
        return keep_bars(picture, depths, self._whole.crop(self.footage.picture(near)), region)

    def _operator(self, region: Region, blur: float, device: torch.device | None = None) -> Degradation:
        return Degradation(region.height, region.width, self.setup.scale, blur, device or self.setup.device)

    @stage("analysis")
    def _bracket(self, owner: int, offset: Fraction) -> tuple[list[int], int, Fraction]:
        """The one or two key frames around a moment, the one that it belongs to, and its time from that."""
        shots = self.footage.shots
        near = shots.shown(owner)
        time = self.footage.interval(near, owner) + offset * self.footage.frame(owner).duration
        far = shots.neighbour(near, 1 if time > 0 else -1) if time else None
        return [near] if far is None else sorted((near, far)), near, time

    def _pictures(
        self, owner: int, offset: Fraction, ready: Tensor | None = None
    ) -> Iterator[tuple[Region, Region, Tensor]]:
        """For each tile: itself, the region around it, and that region's picture."""
        frames, near, time = self._bracket(owner, offset)
        tile_size, margin = self.keys.plan.tile, 0
        if ready is None:
            self.keys.prepare(frames)
        if tile_size:
            margin = _TAIL_MARGIN + math.ceil(4 * self.footage.conditions(near).blur)
            # Measuring motion waits for the device, and a key frame's own moment has none to follow.
            if time or self.footage.has_highlights(near):
                margin += self.keys.farthest(frames)
        for tile in self._whole.tiles(tile_size):
            region = tile.grown(margin, self._whole)
            yield tile, region, self._picture(region, frames, near, time) if ready is None else ready

    @stage("output frames")
    def _picture(self, region: Region, frames: list[int], near: int, time: Fraction) -> Tensor:
        scale, show = self.setup.scale, self.setup.options.show
        if show == "residual":
            return residual_picture(self.keys.part(near, region).planes, scale)
        if show == "flow":
            velocity = self.keys.part(near, region).velocity
            return flow_picture(velocity * float(self.footage.frame(near).duration), scale)
        if len(frames) == 1:
            return region.within(region).crop(self.keys.beyond(self.keys.part(near, region), float(time)), scale)
        gap = self.footage.interval(*frames)
        share = min(max(float(time / gap % 1), _NEAREST), 1 - _NEAREST)
        return region.within(region).crop(self.keys.between(frames, region, float(gap), share), scale)

    def _close(self, i: int) -> _Closing | None:
        """The paper's FDT in time and space, where a source frame is the mean of its own output frames."""
        timeline, shots = self.timeline, self.footage.shots
        even = timeline.centred and timeline.starts is None and timeline.factor.denominator == 1 and timeline.factor > 1
        if not even or self.setup.options.show != "result" or shots.missing(i) or shots.missing(i + 1):
            return None
        shutter, sigma, blur, wear = self.footage.conditions(i)
        if shutter <= _OPEN_SHUTTER or wear == 1 or not self.setup.model.size.data_step:
            return None
        count, held = int(timeline.factor), {}
        outputs = range(i * count, (i + 1) * count)
        self.keys.prepare(sorted({k for j in outputs for k in self._bracket(*timeline.locate(j))[0]}))
        residual = moved(self.footage.picture(i), self.keys.plan.store).clone()
        for j in outputs:
            for tile, region, picture in self._pictures(*timeline.locate(j)):
                with stage("FDT"):
                    seen = self._operator(region, blur).shrink(picture, gain=-1 / count)
                    tile.crop(residual).add_(tile.within(region).crop(seen).to(residual.device))
                if count <= self.keys.plan.spare_pictures:
                    held[j] = picture
        with stage("FDT"):
            # Noise, wear, or a shutter not quite open, makes the source a less exact witness.
            trust = (1 - wear) * (shutter - _OPEN_SHUTTER) / (1 - _OPEN_SHUTTER)
            alpha = _CLOSING_ALPHA + sigma**2 / 4 + blur_floor(blur) + (1 / trust - 1)
            operator = self._operator(self._whole, blur, residual.device)
            return _Closing(operator.solve(residual, moved(torch.tensor([alpha]), residual.device)), blur, held)
