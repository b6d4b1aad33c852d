"""From source frames to one output frame."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import torch
from torch import Tensor

from .._hardware import is_out_of_memory, reuse_buffers
from .._model.degradation import Degradation, blur_floor
from .._model.estimator import Estimator
from .._model.resampling import rescale
from .._model.state import Key
from .._model.tail import extrapolate
from . import edits, exposure
from .colour import blank_like, from_rgba, is_affine
from .display import flow_picture, keep_bars, limit_rings, residual_picture
from .footage import Footage
from .frames import Frame, Region
from .keys import Keys, Plan, plan, smaller
from .memo import Nearby
from .stages import stage
from .stream import Setup
from .timeline import Sweep, Timeline
from .vectors import Vectors, refined

_OPEN_SHUTTER = 0.8  # from here up, a source frame is ever more nearly the mean of its output frames


@dataclass(frozen=True)
class Output:
    frame: Frame
    shutter: float  # degrees
    sigma: float
    blur: float
    starts_shot: bool
    ends_shot: bool


@dataclass(frozen=True)
class _Closing:
    """The data step across the output frames of one exposure."""

    solved: Tensor
    pictures: dict[int, Tensor] = field(default_factory=dict)


class Restorer:
    """Not thread-safe: one thread calls `render`."""

    def __init__(self, setup: Setup, estimator: Estimator, whole: Region, timeline: Timeline) -> None:
        reuse_buffers()
        self.setup, self.timeline, self._whole = setup, timeline, whole
        self.footage = Footage(whole, timeline.sources, setup.options, setup.model.size, setup.rounds, estimator)
        self._divide(plan(setup, whole, setup.options.tile))
        # A retry with smaller tiles must manage with the frames that were asked for.
        self._slack = self.keys.slack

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
        """Tries smaller tiles for as long as memory runs out."""
        self.footage.frames = frames
        while True:
            try:
                return make(j)
            except (RuntimeError, MemoryError) as error:
                tile = smaller(self.keys.plan.tile, self._whole)
                if not is_out_of_memory(error) or tile is None:
                    raise
            warnings.warn(
                f"vsdavsr ran out of memory on {self.setup.device}, and goes on with tile={tile}", stacklevel=1
            )
            self._divide(plan(self.setup, self._whole, tile, self._slack + 1))

    def _divide(self, layout: Plan) -> None:
        self.keys = Keys(self.setup, self.footage, self.timeline.sources, layout)
        self._closings = Nearby[_Closing | None](2)

    def _sweeps(self, j: int) -> list[Sweep]:
        """The exposure of output frame j; none if it shows one moment."""
        shutter = Fraction(self.setup.options.motion_blur) / 360
        sweeps = self.timeline.exposure(j, shutter) if shutter else []
        return sweeps if any(sweep.start != sweep.end for sweep in sweeps) else []

    def _render(self, j: int) -> Output:
        (owner, _), scale = self.timeline.locate(j), self.setup.output_scale
        out = blank_like(self.footage.frame(owner), self._whole.height * scale, self._whole.width * scale)
        if sweeps := self._sweeps(j):
            self._draw_exposure(owner, sweeps, out)
        else:
            self._draw_moment(j, out)
        shutter, sigma = self.footage.conditions(self.footage.shots.shown(owner))
        starts, ends = (edits.has_cut(self.timeline, self.footage, j, step) for step in (-1, 1))
        return Output(out, round(360 * shutter, 6), sigma, self.setup.blur, starts, ends)

    def _draw_moment(self, j: int, out: Frame) -> None:
        owner, offset = self.timeline.locate(j)
        closing = self._closings.get(self._close, owner)
        for tile, region, picture in self._pictures(owner, offset, closing.pictures.pop(j, None) if closing else None):
            if closing:
                with stage("FDT"):
                    picture = self._operator(region).spread(self.setup.upload(region.crop(closing.solved)), picture)
            with stage("conversion"):
                from_rgba(self._guarded(picture, region, owner, offset), region, tile, self.setup.output_scale, out)

    def _draw_exposure(self, owner: int, sweeps: list[Sweep], out: Frame) -> None:
        scale, tile_size = self.setup.output_scale, self.keys.plan.tile

        def travel(owner: int, offset: Fraction) -> float:
            return self.setup.scale * _farthest([self.keys[i] for i in self._bracket(owner, offset)[0]])

        film = exposure.Film(out, self._whole, scale, torch.device("cpu") if tile_size else self.setup.device)
        for sample in exposure.samples(self.timeline, self.footage.shots, owner, sweeps, travel):
            for tile, region, picture in self._pictures(sample.owner, sample.offset):
                with stage("output frames"):
                    picture = self._guarded(picture, region, sample.owner, sample.offset)
                    film.expose(rescale(picture, picture.shape[2] // region.height, scale), region, tile, sample.weight)
        with stage("conversion"):
            film.develop(tile_size)

    def _guarded(self, picture: Tensor, region: Region, owner: int, offset: Fraction) -> Tensor:
        frames, near, _ = self._bracket(owner, offset)
        frame, depths = self.footage.frame(near), np.min([self.footage.bars(i) for i in frames], 0).tolist()
        if is_affine(frame) and not any(depths):
            return picture
        picture = rescale(picture, self.setup.scale, self.setup.output_scale)
        if self.setup.options.show in ("residual", "flow"):
            return picture
        encoding, sources = frame.encoding, [self.footage.picture(i) for i in frames]
        if not encoding.bits or encoding.linear:
            radius = 3 + _farthest([self.keys[i] for i in frames])
            picture = limit_rings(picture, [region.crop(source) for source in sources], radius, encoding.linear)
        return keep_bars(picture, depths, sources[frames.index(near)], region)

    def _operator(self, region: Region, device: torch.device | None = None) -> Degradation:
        return Degradation(region.height, region.width, self.setup.scale, self.setup.blur, device or self.setup.device)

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
        keys = [self.keys[i] for i in frames]
        margin = 16 + math.ceil(4 * self.setup.blur) + _farthest(keys) if self.keys.plan.tile else 0
        for tile in self._whole.tiles(self.keys.plan.tile):
            region = tile.grown(margin, self._whole)
            with stage("output frames"):
                parts = [self.keys.part(key, region) for key in keys]
                picture = self._picture(parts, frames, near, time) if ready is None else ready
            yield tile, region, picture

    def _picture(self, keys: list[Key], frames: list[int], near: int, time: Fraction) -> Tensor:
        setup, own = self.setup, keys[frames.index(near)]
        scale, show = setup.scale, setup.options.show
        if show == "residual":
            return residual_picture(own.planes, scale)
        if show == "flow":
            return flow_picture(own.velocity * float(self.footage.frame(near).duration), scale)
        if len(keys) == 1:
            return extrapolate(own, setup.values(float(time)), scale) if time else own.picture
        gap = self.footage.interval(*frames)
        share = min(max(float(time / gap % 1), 1e-4), 1 - 1e-4)
        return setup.model.tail(*keys, setup.values(float(gap)), setup.values(share), scale, show == "result")

    def _close(self, i: int) -> _Closing | None:
        """The paper's FDT in time and space, where a source frame is the mean of its own output frames."""
        timeline, shots = self.timeline, self.footage.shots
        even = timeline.centred and timeline.starts is None and timeline.factor.denominator == 1 and timeline.factor > 1
        if not even or self.setup.options.show != "result" or shots.missing(i) or shots.missing(i + 1):
            return None
        shutter, sigma = self.footage.conditions(i)
        if shutter <= _OPEN_SHUTTER or not self.setup.model.size.data_step:
            return None
        count, held = int(timeline.factor), {}
        residual = self.footage.picture(i).clone(memory_format=torch.channels_last)
        for j in range(i * count, (i + 1) * count):
            for tile, region, picture in self._pictures(*timeline.locate(j)):
                with stage("FDT"):
                    tile.crop(residual).add_(
                        tile.within(region).crop(self._operator(region).shrink(picture, gain=-1 / count)).cpu()
                    )
                if count <= self.keys.plan.spare_pictures:
                    held[j] = picture
        with stage("FDT"):
            # Noise, or a shutter not quite open, makes the source a less exact witness.
            trust = (shutter - _OPEN_SHUTTER) / (1 - _OPEN_SHUTTER)
            alpha = 0.002 + sigma**2 / 4 + blur_floor(self.setup.blur) + (1 / trust - 1)
            operator = self._operator(self._whole, residual.device)
            return _Closing(operator.solve(residual, torch.tensor([alpha / operator.scale**2])), held)


def _farthest(keys: list[Key]) -> int:
    """The longest motion, in source pixels."""
    return min(math.ceil(max(float(key.flows.abs().max()) for key in keys)), 128)
