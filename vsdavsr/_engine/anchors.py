"""The makers of anchor frames, and of the pictures between them. tiles.py has the one for frames that do not fit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from .._model.head import InterpolationHead, extrapolate
from .._model.splat_head import SplatHead
from .._model.state import Anchor, FlowWithConfidence, Sides, Source
from .._ops import Recorder
from .cache import FrameCache
from .flows import Flows, pad_to_multiple
from .footage import Footage
from .frames import Region
from .neighbours import Neighbourhood
from .plan import Plan
from .setup import Setup
from .stages import stage
from .stream import Stream
from .strips import StripStream
from .transfers import to_device

_FARTHEST = 128  # source pixels; motion beyond this is not followed across a tile's edge


def new_stream(setup: Setup, footage: Footage, region: Region) -> Stream:
    return (StripStream if setup.strategy.half_steps else Stream)(setup, footage, region)


class Anchors(ABC):
    def __init__(self, setup: Setup, footage: Footage, layout: Plan, head: InterpolationHead | SplatHead) -> None:
        self._setup, self._footage, self._plan, self._head = setup, footage, layout, head
        self._anchors, self._longest = FrameCache[Anchor](2 + layout.spare_anchors), FrameCache[int](64)
        self._recorded = Recorder()

    @abstractmethod
    def _make(self, i: int) -> Anchor: ...

    def __getitem__(self, i: int) -> Anchor:
        return self._anchors.get(self._make, i)

    def prepare(self, frames: Sequence[int]) -> None:
        """Says which anchor frames the next output frame needs, so that they are kept together."""
        self._anchors.capacity = max(self._anchors.capacity, len(frames))

    def longest_motion(self, frames: Sequence[int]) -> int:
        """In source pixels. It waits for the device, once for each anchor frame."""

        def measure(i: int) -> int:
            flows = self[i].flows
            reduction = round(self._footage.whole.width / flows.shape[3])
            return min(math.ceil(float(flows.abs().max()) * reduction), _FARTHEST)

        return max(self._longest.get(measure, i) for i in frames)

    def part(self, i: int, region: Region) -> Anchor:
        """A region of an anchor frame, ready for the model. Its picture may have a few lines too many."""
        return self[i]

    def beyond(self, anchor: Anchor, time: float) -> Tensor:
        """The picture at a time from an anchor frame's own, where it has no neighbour."""
        return extrapolate(anchor, self._setup.values(time)) if time else anchor.picture

    def between(self, frames: Sequence[int], region: Region, gap: float, share: float) -> Tensor:
        return self._recorded(self._interpolate, [self.part(i, region) for i in frames], gap, share)

    def _interpolate(self, anchors: list[Anchor], gap: float, share: float) -> Tensor:
        return self._head(*anchors, *self._setup.values(gap, share).split(1), self._setup.options.show == "result")

    def _for_head(self, anchor: Anchor) -> Anchor:
        """The views of `show` need an anchor frame's maps at their full size, and so does added detail."""
        plain = self._setup.options.show == "result" and not self._setup.adds_detail
        return self._head.prepare_anchor(anchor) if plain else anchor


class Unrolled(Anchors):
    """The rounds of FDT and RVE, on whole frames."""

    def __init__(self, setup: Setup, footage: Footage, layout: Plan) -> None:
        super().__init__(setup, footage, layout, setup.model.restorer.head)
        self._stream, strategy = new_stream(setup, footage, footage.whole), setup.strategy
        # The estimates look one pair of frames past the flows. Finding cuts on pictures needs them earlier still.
        pictures = 2 * strategy.temporal_radius + (2 if setup.model.config.compat.thumbnails_from_samples else 6)
        if layout.store.type != "cpu":  # the guards and the closing data step read a picture again, and it goes up once
            pictures = max(pictures, strategy.receptive_field + 5)
        footage.keep(pictures, 2 * strategy.temporal_radius + 1, layout.store)

    def _make(self, i: int) -> Anchor:
        return self._for_head(self._stream.anchor(i))


class Interpolated(Anchors):
    """Interpolation only: a source frame is its own anchor frame."""

    def __init__(self, setup: Setup, footage: Footage, layout: Plan, flows: Flows) -> None:
        assert setup.model.interpolator is not None
        super().__init__(setup, footage, layout, setup.model.interpolator.head)
        self._interpolator, self._flows = setup.model.interpolator, flows
        region = Region(0, 0, *footage.whole.reduced_size(flows.search.reduction))
        self._neighbourhood = Neighbourhood(setup, footage, flows, region, self._interpolator.refiner, 1, 1)
        footage.keep(3, 2, layout.store)

    def _picture(self, i: int) -> Tensor:
        return self._flows.padded_picture(i)

    def _make(self, i: int) -> Anchor:
        return self._with_motion(self._picture(i), i)

    @stage("flow")
    def _with_motion(self, picture: Tensor, i: int) -> Anchor:
        around, gaps = self._neighbourhood, self._neighbourhood.gaps(i)
        (before,), (after,) = around.neighbours(i)
        others, source = Sides(around.source(before), around.source(after)), around.source(i)
        flows = Sides(around.flow(i, before), around.flow(i, after))
        return around.in_clip_time(self._recorded(self._find_motion, picture, source, others, flows, gaps), i)

    def _find_motion(
        self,
        picture: Tensor,
        source: Source,
        others: Sides[Source],
        flows: Sides[FlowWithConfidence],
        gaps: list[list[float]],
    ) -> Anchor:
        return self._interpolator.anchor(picture, source, others, flows, self._setup.values(gaps), self._setup.dtype)


class Adaptive(Interpolated):
    """The interpolator, on source frames that the rounds have restored as far as each one needs it."""

    def __init__(self, setup: Setup, footage: Footage, layout: Plan, rounds: Callable[[], Anchors]) -> None:
        search = setup.strategy.adaptive_motion
        flows = (
            footage.flows
            if search == footage.flows.search
            else Flows(setup.model, search, footage.picture, footage.frames_ahead)
        )
        super().__init__(setup, footage, layout, flows)
        self._rounds = rounds()  # last, since it has the footage keep more

    def _picture(self, i: int) -> Tensor:
        share, whole = self._footage.analysis.needs_rounds(i), self._footage.whole
        if not share:
            return to_device(super()._picture(i), self._setup.device)
        picture = whole.crop(self._rounds.part(i, whole).picture)
        if share < 1:
            picture = to_device(self._footage.picture(i), picture.device).lerp(picture, share)
        picture = pad_to_multiple(picture, self._flows.search.reduction)
        return picture.contiguous(memory_format=torch.channels_last)


class Ensemble(Unrolled):
    """Averages the new frames of the rounds and of the interpolator, whose errors are mostly independent."""

    def __init__(self, setup: Setup, footage: Footage, layout: Plan) -> None:
        self._second = Interpolated(setup, footage, layout, footage.flows)
        super().__init__(setup, footage, layout)  # last, since it has the footage keep more

    def between(self, frames: Sequence[int], region: Region, gap: float, share: float) -> Tensor:
        own = region.within(region).crop(super().between(frames, region, gap, share))
        return own.lerp(self._second.between(frames, region, gap, share), 0.5)
