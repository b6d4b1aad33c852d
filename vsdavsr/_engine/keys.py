"""Key frames of the whole picture, and the pictures between them: streamed, in tiles, or with nothing to undo."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

from .._hardware import release_buffers
from .._model.state import Key, Sides, mapped
from .._model.tail import Tail, extrapolate
from .compact import Compact, blank_for, paste
from .footage import Footage
from .frames import MARGIN, Region
from .memo import Nearby
from .plan import Plan
from .setup import Setup, moved
from .stages import stage
from .stream import Linked, Stream

_FARTHEST = 128  # source pixels; motion beyond this is not followed across a tile's edge


class Keys(ABC):
    def __init__(self, setup: Setup, footage: Footage, layout: Plan, tail: Tail) -> None:
        self._setup, self._footage, self.plan, self._tail = setup, footage, layout, tail
        self._keys, self._reaches = Nearby[Key](2 + layout.spare_keys), Nearby[int](4)

    @abstractmethod
    def _make(self, i: int) -> Key: ...

    def __getitem__(self, i: int) -> Key:
        return self._keys.get(self._make, i)

    def prepare(self, frames: Sequence[int]) -> None:
        """Says which key frames the next output frame needs, so that they are kept together."""
        self._keys.capacity = max(self._keys.capacity, len(frames))

    def farthest(self, frames: Sequence[int]) -> int:
        """The longest motion, in source pixels. It waits for the device, once for each key frame."""

        def measure(i: int) -> int:
            flows = self[i].flows
            reduction = round(self._footage.whole.width / flows.shape[3])
            return min(math.ceil(float(flows.abs().max()) * reduction), _FARTHEST)

        return max(self._reaches.get(measure, i) for i in frames)

    def part(self, i: int, region: Region) -> Key:
        """A region of a key frame, ready for the model. Its picture may have a few lines too many."""
        return self[i]

    def beyond(self, key: Key, time: float) -> Tensor:
        """The picture at a time from a key frame's own, where it has no neighbour."""
        return extrapolate(key, self._setup.values(time)) if time else key.picture

    def between(self, frames: Sequence[int], region: Region, gap: float, share: float) -> Tensor:
        keys = (self.part(i, region) for i in frames)
        return self._tail(*keys, *self._setup.values(gap, share).split(1), self._setup.options.show == "result")

    def _prepared(self, key: Key) -> Key:
        """The views of `show` need a key frame's fields at their full size."""
        return self._tail.prepared(key) if self._setup.options.show == "result" else key


class Streamed(Keys):
    def __init__(self, setup: Setup, footage: Footage, layout: Plan) -> None:
        super().__init__(setup, footage, layout, setup.model.restorer.tail)
        self._stream = _stream(setup, footage, footage.whole)
        # Format 1 makes pictures earlier, to find cuts. The estimates look one pair of frames past the links.
        pictures = 2 * setup.order + (6 if setup.model.size.format == 1 else 2)
        if layout.store.type != "cpu":  # the guards and the closing data step read a picture again, and it goes up once
            pictures = max(pictures, setup.span + 5)
        footage.keep(pictures, 2 * setup.order + 1, layout.store)

    def _make(self, i: int) -> Key:
        return self._prepared(self._stream.key(i))


class Untouched(Keys):
    """With nothing to undo, a source frame is its own key frame."""

    def __init__(self, setup: Setup, footage: Footage, layout: Plan) -> None:
        assert setup.model.interpolator is not None
        super().__init__(setup, footage, layout, setup.model.interpolator.tail)
        self._interpolator, (height, width) = setup.model.interpolator, footage.whole.reduced(footage.reduction)
        self._linked = Linked(setup, footage, Region(0, 0, height, width))
        footage.keep(3, 2, layout.store)

    @stage("flow")
    def _make(self, i: int) -> Key:
        linked, gaps = self._linked, self._setup.values(self._linked.gaps(i))
        (before,), (after,) = linked.neighbours(i)
        others, source = Sides(linked.source(before), linked.source(after)), linked.source(i)
        links = Sides(linked.link(i, before), linked.link(i, after))
        key = self._interpolator.key(self._footage.picture(i), source, others, links, gaps, self._setup.dtype)
        return linked.in_clip_time(key, i)


class Seconded(Streamed):
    """With nothing to undo and rounds asked for, the interpolator has its say too. The two seldom err alike."""

    def __init__(self, setup: Setup, footage: Footage, layout: Plan) -> None:
        self._second = Untouched(replace(setup, rounds=0), footage, layout)
        super().__init__(setup, footage, layout)  # last, since it has the footage keep more

    def between(self, frames: Sequence[int], region: Region, gap: float, share: float) -> Tensor:
        own = region.within(region).crop(super().between(frames, region, gap, share))
        return own.lerp(self._second.between(frames, region, gap, share), 0.5)


class Tiled(Keys):
    """Each tile has a stream of its own. The key frames wait on `plan.store`, at half precision."""

    def __init__(self, setup: Setup, footage: Footage, length: int, layout: Plan) -> None:
        super().__init__(setup, footage, layout, setup.model.restorer.tail)
        self._length, self._streams = length, dict[Region, Stream]()
        frames = max(layout.window, 3) + 2 * setup.span + 4  # every tile goes through all of these in turn
        footage.keep(frames, frames, layout.store)

    def prepare(self, frames: Sequence[int]) -> None:
        """A seek makes only what it needs. Playing goes on to the end of a window, in its direction."""
        known, window = self._keys.values, self.plan.window
        lacking = [i for i in frames if (i,) not in known]
        if not lacking:
            return
        first, last = lacking[0], lacking[-1]
        if window and (first - 1,) in known:
            last = min(last - last % window + window, self._length) - 1
        elif window and (last + 1,) in known:
            first -= first % window
        wanted = [i for i in range(first, last + 1) if not self._footage.shots.missing(i) and (i,) not in known]
        self._keys.values = {(i,): key for (i,), key in known.items() if frames[0] - 1 <= i <= frames[-1] + 1}
        del known
        self._keys.values |= {(i,): key for i, key in self._joined(wanted).items()}

    def __getitem__(self, i: int) -> Key:
        self.prepare([i])
        return self._keys.values[i,]

    def _make(self, i: int) -> Key:
        return self._joined([i])[i]

    def part(self, i: int, region: Region) -> Key:
        key = self[i]

        def ready(x: Tensor) -> Tensor:
            part = moved(region.crop(x, x.shape[2] // self._footage.whole.height), self._setup.device)
            return part.to(self._setup.dtype if x is key.features else torch.float32)

        part = mapped(ready, key)
        if part.picture.shape[1] == 3:
            part = replace(part, picture=F.pad(part.picture, (0, 0, 0, 0, 0, 1)))
        return self._prepared(part)

    def _joined(self, frames: list[int]) -> dict[int, Key]:
        whole, made = self._footage.whole, dict[int, Key]()
        for tile in whole.tiles(self.plan.tile):
            stream = self._streams.get(tile) or _stream(self._setup, self._footage, tile.grown(MARGIN, whole))
            if self.plan.window:
                release_buffers()  # tiles differ in size, so the gaps that they leave would add up
            else:
                self._streams[tile] = stream
            for i in frames:
                key = stream.key(i)
                if self.plan.window and self._footage.frame(i).alpha is None:
                    key = replace(key, picture=key.picture.narrow(1, 0, 3))
                if i not in made:
                    like = torch.empty(0, dtype=torch.float16, device=self.plan.store)
                    made[i] = mapped(partial(blank_for, region=stream.region, whole=whole, like=like), key)
                paste(key, stream.region, tile, made[i])
        return made


def _stream(setup: Setup, footage: Footage, region: Region) -> Stream:
    return (Compact if setup.compact else Stream)(setup, footage, region)


def keys_for(setup: Setup, footage: Footage, length: int, layout: Plan) -> Keys:
    if layout.tile:
        return Tiled(setup, footage, length, layout)
    if not setup.rounds:
        return Untouched(setup, footage, layout)
    return (Seconded if setup.thorough else Streamed)(setup, footage, layout)
