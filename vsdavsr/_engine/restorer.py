"""From source frames to one output frame."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import torch

from .._hardware import is_out_of_memory, refuse_to_spill, release_memory, reuse_buffers, true_precision
from .._model.estimator import Conditions
from .._model.resampling import rescale
from .._ops import Recorder, pool
from . import drawn_frames, edits, exposure
from .colour import blank_like, from_rgba
from .consistency import Consistency
from .footage import Footage
from .frames import Frame, Region
from .grain import LEVELS
from .moments import Moments
from .plan import Plan, can_shrink, plan, smaller_plan, with_fewest_strips
from .setup import Setup
from .stages import stage
from .timeline import Sweep, Timeline
from .transfers import Downloads
from .vectors import Vectors, refine_vectors


@dataclass(frozen=True)
class Output:
    frame: Frame
    conditions: Conditions
    starts_shot: bool
    ends_shot: bool
    grain: np.ndarray  # what was removed, if `grain` asks for it: see grain.py
    downloads: Downloads

    def wait(self) -> None:
        """Until the device has filled the frame. Meanwhile the engine's thread can queue the next."""
        self.downloads.wait()


class Restorer:
    """Not thread-safe: one thread calls `render`."""

    plan: Plan
    footage: Footage

    def __init__(self, setup: Setup, whole: Region, timeline: Timeline) -> None:
        reuse_buffers()
        refuse_to_spill(setup.device)
        self.setup, self.timeline, self._whole = setup, timeline, whole
        self._guides: dict[int, Frame] = {}
        roomy = with_fewest_strips(setup, whole)
        self._follow_plan(roomy, plan(roomy, whole, setup.options.tile))
        # A retry with smaller tiles must manage with the frames that were asked for.
        self._slack, self._look_ahead = max(self.plan.window - 1, 0), self.plan.look_ahead

    def move(self, setup: Setup) -> None:
        """Goes on with another device or precision."""
        old, self.setup = self.setup, setup
        self._follow_plan(setup, Plan(0, 0, setup.device, 0, 0))  # empties the caches, before a plan looks at memory
        release_memory(old.device)
        self._follow_plan(setup, replace(plan(setup, self._whole, setup.options.tile, self._slack + 1), look_ahead=0))

    def close(self) -> None:
        """Gives the memory back now. The caches refer to one another, so otherwise it would wait for the collector."""
        device = self.setup.device
        vars(self.footage).clear()
        vars(self).clear()
        pool.release()
        release_memory(device)

    def needs(self, j: int, has_holes: bool = False) -> range:
        """The source frames that output frame j may depend on. If one of those is missing, it `has_holes`."""
        every = self.setup.options.prior_every
        # Beyond the drawings that are carried lie the frames that decide whether those are drawn.
        more = self._slack + (drawn_frames.reach(every) + every) * self.setup.adds_detail
        behind, ahead = (reach + more for reach in self.footage.reach(1, has_holes))
        owner, cuts = self.timeline.locate(j)[0], edits.search_range(self.timeline, j, self.footage.shots.cut_context)
        shown = exposure.owners(self.timeline, sweeps) if (sweeps := self._sweeps(j)) else range(owner, owner + 1)
        start, stop = min(shown.start - behind, cuts.start), max(shown.stop + ahead + self._look_ahead, cuts.stop)
        return range(max(start, 0), min(stop, self.timeline.total))

    def drawn_frames(self, j: int, frames: Mapping[int, Frame]) -> list[int]:
        """The frames of a guide that output frame j takes detail from."""
        self.footage.frames = frames
        owners = exposure.owners(self.timeline, sweeps) if (sweeps := self._sweeps(j)) else ()
        moments = [self.footage.locate(i, Fraction(side, 2)) for i in owners for side in (-1, 1)]
        anchors = {i for moment in moments or self._consistency.moments_for(j) for i in moment.frames}
        return sorted({n for i in anchors for n in self._moments.drawn.around(i)})

    def render(self, j: int, frames: Mapping[int, Frame], guides: Mapping[int, Frame]) -> Output:
        self._guides.clear()
        self._guides.update(guides)
        return self._retry_if_out_of_memory(self._render, j, frames)

    def vectors(self, i: int, frames: Mapping[int, Frame]) -> Vectors:
        return self._retry_if_out_of_memory(
            lambda i: refine_vectors(self._in_use, self.footage, self.plan.tile, i), i, frames
        )

    @torch.inference_mode()
    def _retry_if_out_of_memory[T](self, make: Callable[[int], T], j: int, frames: Mapping[int, Frame]) -> T:
        """Tries plans that need less, for as long as memory runs out."""
        while True:
            self.footage.frames, device = frames, self.setup.device
            frugal = self._in_use is self.setup and not self.plan.look_ahead
            try:
                with true_precision(device):
                    return make(j)
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error) or (frugal and not can_shrink(self.setup, self._whole, self.plan)):
                    raise
            # This empties the caches, before the next plan looks at free memory.
            self._follow_plan(self.setup, replace(self.plan, spare_anchors=0, spare_pictures=0, look_ahead=0))
            remedy = "less work at a time"
            if frugal:
                self._follow_plan(self.setup, smaller_plan(self.setup, self._whole, self.plan, self._slack + 1))
                remedy = f"tile={self.plan.tile}" + " and whole frames in host memory" * (self.plan.store != device)
            warnings.warn(f"vsdavsr ran out of memory on {device}, and goes on with {remedy}", stacklevel=1)

    def _follow_plan(self, setup: Setup, layout: Plan) -> None:
        """Starts afresh. `setup` may have fewer strips than `self.setup`."""
        if "footage" in vars(self):  # which refers to itself, and so would wait for the collector
            self.footage.keep(0, 0, setup.device)
        footage = Footage(self._whole, self.timeline.total, setup)
        footage.look_ahead = layout.look_ahead
        self._in_use, self.plan, self.footage, self._recorded = setup, layout, footage, Recorder()
        self._moments = Moments(setup, footage, self.timeline, layout, self._guides)
        self._consistency = Consistency(setup, footage, self.timeline, self._moments)

    def _sweeps(self, j: int) -> list[Sweep]:
        """The exposure of output frame j; none if it shows one moment."""
        angle = self.setup.options.motion_blur
        sweeps = self.timeline.exposure(j, Fraction(angle) / 360) if angle else []
        return sweeps if any(sweep.start != sweep.end for sweep in sweeps) else []

    def _render(self, j: int) -> Output:
        (owner, offset), setup, sweeps = self.timeline.locate(j), self.setup, self._sweeps(j)
        moment, downloads = self.footage.locate(owner, offset), Downloads()
        if not (moment.time or sweeps) and self._moments.leaves_alone(moment.near):
            out = self.footage.frame(moment.near)
        else:
            size = self._whole.height * setup.output_scale, self._whole.width * setup.output_scale
            out = blank_like(self.footage.frame(owner), *size)
            self._draw_exposure(owner, sweeps, out, downloads) if sweeps else self._draw_moment(j, out, downloads)
        grain = np.zeros(LEVELS, np.float32)
        if setup.options.grain and setup.options.show == "result" and not setup.strategy.passes_through:
            downloads.add(self._moments.removed_grain(moment), grain)
        starts, ends = (edits.has_cut(self.timeline, self.footage, j, step) for step in (-1, 1))
        return Output(out, self._moments.conditions(self.footage.shots.shown(owner)), starts, ends, grain, downloads)

    def _draw_moment(self, j: int, out: Frame, downloads: Downloads) -> None:
        moment = self.footage.locate(*self.timeline.locate(j))
        for tile, region, picture in self._consistency.pieces(j):
            with stage("conversion"):
                picture = self._moments.apply_guards(picture, region, moment)
                downloads.watch(picture)
                from_rgba(picture, region, tile, self.setup.output_scale, out, downloads.add, self._recorded)

    def _draw_exposure(self, owner: int, sweeps: list[Sweep], out: Frame, downloads: Downloads) -> None:
        scale, moments = self.setup.output_scale, self._moments

        def travel(owner: int, offset: Fraction) -> float:
            return self.setup.scale * moments.anchors.longest_motion(self.footage.locate(owner, offset).frames)

        accumulator = exposure.Accumulator(out, self._whole, scale, self.plan.store)
        for sample in exposure.samples(self.timeline, self.footage.shots, owner, sweeps, travel):
            moment = self.footage.locate(sample.owner, sample.offset)
            for tile, region, picture in moments.pieces(moment):
                with stage("output frames"):
                    picture = moments.apply_guards(picture, region, moment)
                    picture = rescale(picture, picture.shape[2] // region.height, scale)
                    downloads.watch(picture)
                    accumulator.accumulate(picture, region, tile, sample.weight)
        with stage("conversion"):
            accumulator.resolve(self.plan.tile, downloads)
