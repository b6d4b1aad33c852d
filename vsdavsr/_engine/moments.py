"""The picture at any moment, tile by tile."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from .._model.estimator import Conditions
from .._model.resampling import rescale
from .added_detail import AddedDetail
from .anchors import Adaptive, Anchors, Ensemble, Interpolated, Unrolled
from .cache import FrameCache
from .colour import is_affine
from .drawer import Drawer
from .drawn_frames import DrawnFrames
from .footage import Footage, Moment
from .frames import Frame, Region
from .grain import grain_profile, grain_sums
from .guards import keep_bars, limit_rings
from .plan import Plan
from .setup import Setup
from .stages import stage
from .tiles import Tiled
from .timeline import Timeline
from .transfers import to_device
from .views import DIAGRAMS, draw_diagram

_HEAD_MARGIN = 16  # of context around a tile of an output frame, beside its motion
_NEAREST = 1e-4  # the head divides by the time to each anchor frame


class Piece(NamedTuple):
    tile: Region
    region: Region  # around it
    picture: Tensor  # of that region


def _anchors_for(setup: Setup, footage: Footage, length: int, layout: Plan) -> Anchors:
    def rounds() -> Anchors:
        if layout.tile:
            return Tiled(setup, footage, length, layout)
        return (Ensemble if setup.strategy.path == "ensemble" else Unrolled)(setup, footage, layout)

    if setup.strategy.path == "interpolated":
        return Interpolated(setup, footage, layout, footage.flows)
    return Adaptive(setup, footage, layout, rounds) if setup.strategy.path == "adaptive" else rounds()


class Moments:
    def __init__(
        self, setup: Setup, footage: Footage, timeline: Timeline, layout: Plan, guides: Mapping[int, Frame]
    ) -> None:
        self._setup, self._footage = setup, footage
        # The interpolator works on whole frames, even if the rounds before it need tiles.
        self.plan = replace(layout, tile=0) if setup.strategy.path == "adaptive" else layout
        self.anchors = self._plain = _anchors_for(setup, footage, timeline.total, layout)
        self.drawn = DrawnFrames(footage.shots, setup.options.prior_every, timeline.margin)
        if setup.adds_detail:
            self.anchors = AddedDetail(
                setup, footage, layout, self._plain, self.drawn, Drawer(setup, footage, layout, guides)
            )
        self._grain = FrameCache[Tensor](4)

    def leaves_alone(self, i: int) -> bool:
        """Whether anchor frame i is the source frame itself."""
        strategy = self._setup.strategy
        return strategy.passes_through or (strategy.path == "adaptive" and not self._footage.analysis.needs_rounds(i))

    def conditions(self, i: int) -> Conditions:
        """Of anchor frame i, with only as much repair as it shows."""
        found, adaptive = self._footage.analysis.conditions(i), self._setup.strategy.path == "adaptive"
        return found._replace(repair=found.repair * self._footage.analysis.needs_rounds(i)) if adaptive else found

    @stage("analysis")
    def removed_grain(self, moment: Moment) -> Tensor:
        """As `grain_profile` gives it, for the anchor frames around a moment."""

        def measure(i: int) -> Tensor:
            sums, whole = [], self._footage.whole
            for tile in whole.tiles(self.plan.tile):
                picture = self._plain.part(i, tile).picture
                restored = tile.within(tile).crop(rescale(picture, self._setup.model_scale, 1))
                sums.append(grain_sums(to_device(tile.crop(self._footage.picture(i)), picture.device), restored))
            return torch.stack(sums).sum(0)

        self.anchors.prepare(moment.frames)
        return grain_profile(torch.stack([self._grain.get(measure, i) for i in moment.frames]).sum(0))

    def pieces(self, moment: Moment) -> Iterator[Piece]:
        """At the model's scale."""
        footage, margin = self._footage, 0
        self.anchors.prepare(moment.frames)
        if self.plan.tile:
            margin = _HEAD_MARGIN + math.ceil(4 * footage.analysis.conditions(moment.near).blur)
            # Measuring motion waits for the device, and an anchor frame's own moment has none to follow.
            if moment.time or footage.has_highlights(moment.near):
                margin += self.anchors.longest_motion(moment.frames)
        for tile in footage.whole.tiles(self.plan.tile):
            region = tile.with_margin(margin, footage.whole)
            yield Piece(tile, region, self._picture(region, moment))

    def apply_guards(self, picture: Tensor, region: Region, moment: Moment) -> Tensor:
        """Keeps highlights from ringing, and black bars black. The result may have the output's scale."""
        footage, frames = self._footage, moment.frames
        frame, depths = footage.frame(moment.near), list(map(min, zip(*map(footage.bars, frames), strict=True)))
        if is_affine(frame) and not any(depths):
            return picture
        picture = rescale(picture, picture.shape[2] // region.height, self._setup.output_scale)
        if self._setup.options.show in DIAGRAMS:
            return picture
        if any(map(footage.has_highlights, frames)):
            sources = [to_device(region.crop(footage.picture(i)), picture.device) for i in frames]
            picture = limit_rings(picture, sources, 3 + self.anchors.longest_motion(frames), frame.encoding.linear)
        return keep_bars(picture, depths, footage.picture(moment.near), region) if any(depths) else picture

    @stage("output frames")
    def _picture(self, region: Region, moment: Moment) -> Tensor:
        (frames, near, time), scale, show = moment, self._setup.scale, self._setup.options.show
        if show in DIAGRAMS:
            return draw_diagram(show, self.anchors.part(near, region), float(self._footage.frame(near).duration), scale)
        if len(frames) == 1:
            return region.within(region).crop(self.anchors.beyond(self.anchors.part(near, region), float(time)), scale)
        gap = self._footage.interval(*frames)
        share = min(max(float(time / gap % 1), _NEAREST), 1 - _NEAREST)
        return region.within(region).crop(self.anchors.between(frames, region, float(gap), share), scale)
