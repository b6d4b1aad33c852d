"""Adds a prior's or a guide's detail to the anchor frames of another maker. New frames then carry it along."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from .._model import detail
from .._model.detail import Drawing
from .._model.motion import compose
from .._model.resampling import rescale
from .._model.state import Anchor, map_tensors
from .anchors import Anchors
from .cache import FrameCache
from .drawer import Drawer
from .drawn_frames import DrawnFrames, reach
from .footage import Footage
from .frames import Region
from .patches import blank_for, paste
from .plan import Plan
from .setup import Setup
from .stages import stage
from .transfers import to_device

_MARGIN = 16  # of context around a tile, beside its motion
# The largest share of our own picture in what a network sees. It draws ringing and blocks as ragged edges and false
# features, but on a wholly cleaned frame it draws no texture.
_MOST_CLEANING = 0.4


class AddedDetail(Anchors):
    def __init__(
        self,
        setup: Setup,
        footage: Footage,
        layout: Plan,
        inner: Anchors,
        drawn: DrawnFrames,
        draw: Drawer,
    ) -> None:
        super().__init__(setup, footage, layout, setup.model.restorer.head)
        self._inner, self._drawn, self._draw = inner, drawn, draw
        # An output frame needs up to three frames with detail, and each of those the drawings within its reach.
        frames = 2 * reach(setup.options.prior_every) + 4
        self._drawings, self._flows = (
            FrameCache[Drawing](frames // setup.options.prior_every + 2),
            FrameCache[Tensor](frames),
        )
        self._pictures = FrameCache[Tensor](3 + layout.spare_anchors)

    def _make(self, i: int) -> Anchor:
        return self._inner[i]

    def __getitem__(self, i: int) -> Anchor:
        return self._inner[i]

    def longest_motion(self, frames: Sequence[int]) -> int:
        return self._inner.longest_motion(frames)

    def prepare(self, frames: Sequence[int]) -> None:
        """The inner maker runs ahead to the next drawn frame, in the order of time."""
        drawn = {n for i in frames if (i,) not in self._pictures.values for n in self._drawn.around(i)}
        first, last = min(drawn | {frames[0]}), max(drawn | {frames[-1]})
        between = [first, *self._drawn.walk(first, 1, last - first)]
        lacking = {
            k for k in between if (k,) not in self._flows.values or (k in drawn and (k,) not in self._drawings.values)
        }
        # Those ahead will be needed for output frames, and those behind only if they have not been seen yet.
        wanted = [k for k in between if k >= min(lacking | {frames[0]})]
        self._inner.prepare(sorted({*wanted, *frames}))
        for k in sorted(lacking):
            self._flows_of(k)

    def part(self, i: int, region: Region) -> Anchor:
        picture = self._unpack(self._pictures.get(self._add_detail, i), region)
        return replace(self._inner.part(i, region), picture=picture)

    def _flows_of(self, i: int) -> Tensor:
        return self._flows.get(lambda i: self._inner[i].flows, i)

    def _unpack[T](self, item: T, region: Region) -> T:
        height, device = self._footage.whole.height, self._setup.device
        return (
            map_tensors(lambda x: to_device(region.crop(x, x.shape[2] // height), device).float(), item)
            if self._plan.tile
            else item
        )

    def _our_picture(self, i: int, region: Region) -> Tensor:
        return rescale(self._inner.part(i, region).picture, self._setup.model_scale, self._setup.scale)

    def _in_tiles[T](self, make: Callable[[Region], T], margin: Callable[[], int]) -> T:
        """Like anchor frames, the results of tiles wait on the plan's store, at half precision."""
        whole, joined = self._footage.whole, None
        if not self._plan.tile:
            return make(whole)
        like, context = torch.empty(0, dtype=torch.float16, device=self._plan.store), _MARGIN + margin()
        for tile in whole.tiles(self._plan.tile):
            part = make(region := tile.with_margin(context, whole))
            joined = joined or [map_tensors(partial(blank_for, region=region, whole=whole, like=like), part)]
            paste(part, region, tile, joined[0])
        assert joined
        return joined[0]

    @stage("prior")
    def _make_drawing(self, n: int) -> Drawing:
        drawn = self._draw.by_network(self._network_input(n)) if self._setup.prior else self._draw.from_guide(n)

        def extract(region: Region) -> Drawing:
            ours, part = self._as_exposed(n, region), region.crop(drawn, drawn.shape[2] // self._footage.whole.height)
            return detail.extract(to_device(part, ours.device), ours, self._setup.scale)

        return self._in_tiles(extract, lambda: 0)

    def _network_input(self, n: int) -> Tensor:
        source, share = self._footage.picture(n), min(self._footage.analysis.conditions(n).repair, _MOST_CLEANING)
        if not share:
            return source
        cleaned = self._in_tiles(lambda region: rescale(self._as_exposed(n, region), self._setup.scale, 1), lambda: 0)
        return source.lerp(to_device(cleaned, source.device).float(), share)

    def _as_exposed(self, n: int, region: Region) -> Tensor:
        """Our picture with the source's motion blur, which the network sees and its detail would otherwise put back."""
        ours = self._our_picture(n, region)
        if exposure := self._footage.analysis.conditions(n).shutter * float(self._footage.frame(n).duration):
            return detail.with_motion_blur(ours, self._inner.part(n, region).velocity * exposure, self._setup.scale)
        return ours

    def _steps(self, i: int, n: int) -> Iterator[int]:
        """The frames whose flows lead from i to n."""
        return iter([i, *self._drawn.walk(i, 1 if n > i else -1, abs(n - i))][:-1])

    def _flow(self, i: int, n: int, region: Region) -> Tensor:
        steps = [self._unpack(self._flows_of(k), region).narrow(1, 2 * (n > i), 2) for k in self._steps(i, n)]
        flow = steps[0] if steps else torch.zeros(1, 2, region.height, region.width, device=self._setup.device)
        for step in steps[1:]:
            flow = compose(flow, step)
        return flow

    @stage("added detail")
    def _add_detail(self, i: int) -> Tensor:
        setup, weights = self._setup, self._drawn.around(i)
        drawings, found = (
            [self._drawings.get(self._make_drawing, n) for n in weights],
            self._footage.analysis.conditions(i),
        )
        total, mix = (
            sum(weights.values()),
            detail.USUAL_MIX if setup.options.prior_mix is None else setup.options.prior_mix,
        )
        allowed = detail.allowed_error(found.sigma, found.repair)
        freedom, shares = setup.values(allowed, *(weight / total for weight in weights.values())).split(
            [1, len(weights)]
        )

        def add(region: Region) -> Tensor:
            ours, flows = self._our_picture(i, region), [self._flow(i, n, region) for n in weights]
            carried = detail.carry(self._unpack(drawings, region), flows, shares, ours, setup.scale)
            added = detail.hold_to_source(carried, setup.scale, freedom, found.blur)
            return added * mix if setup.options.show == "detail" else ours.add(added, alpha=mix)

        def travel() -> int:
            return max(sum(self._inner.longest_motion([k]) for k in self._steps(i, n)) for n in weights)

        return self._in_tiles(add, travel)
