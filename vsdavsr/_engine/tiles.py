"""Anchor frames that are too large to make whole."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

from .._hardware import release_buffers
from .._model.state import Anchor, map_tensors
from .anchors import Anchors, new_stream
from .footage import Footage
from .frames import Region
from .patches import blank_for, paste
from .plan import Plan
from .setup import Setup
from .stream import Stream
from .transfers import to_device


class Tiled(Anchors):
    """Each tile has a stream of its own. The anchor frames wait on `plan.store`, at half precision."""

    def __init__(self, setup: Setup, footage: Footage, length: int, layout: Plan) -> None:
        super().__init__(setup, footage, layout, setup.model.restorer.head)
        self._length, self._streams = length, dict[Region, Stream]()
        # Every tile goes through all of these in turn.
        frames = max(layout.window, 3) + 2 * setup.strategy.receptive_field + 4
        footage.keep(frames, frames, layout.store)

    def prepare(self, frames: Sequence[int]) -> None:
        """A seek makes only what it needs. Playing goes on to the end of a window, in its direction."""
        known, window = self._anchors.values, self._plan.window
        lacking = [i for i in frames if (i,) not in known]
        if not lacking:
            return
        first, last = lacking[0], lacking[-1]
        if window and (first - 1,) in known:
            last = min(last - last % window + window, self._length) - 1
        elif window and (last + 1,) in known:
            first -= first % window
        wanted = [i for i in range(first, last + 1) if not self._footage.shots.missing(i) and (i,) not in known]
        self._anchors.values = {(i,): anchor for (i,), anchor in known.items() if frames[0] - 1 <= i <= frames[-1] + 1}
        del known
        self._anchors.values |= {(i,): anchor for i, anchor in self._make_in_tiles(wanted).items()}

    def __getitem__(self, i: int) -> Anchor:
        self.prepare([i])
        return self._anchors.values[i,]

    def _make(self, i: int) -> Anchor:
        return self._make_in_tiles([i])[i]

    def part(self, i: int, region: Region) -> Anchor:
        anchor = self[i]

        def unpack(x: Tensor) -> Tensor:
            part = to_device(region.crop(x, x.shape[2] // self._footage.whole.height), self._setup.device)
            return part.to(self._setup.dtype if x is anchor.features else torch.float32)

        part = map_tensors(unpack, anchor)
        if part.picture.shape[1] == 3:
            part = replace(part, picture=F.pad(part.picture, (0, 0, 0, 0, 0, 1)))
        return self._for_head(part)

    def _make_in_tiles(self, frames: list[int]) -> dict[int, Anchor]:
        whole, made, margin = self._footage.whole, dict[int, Anchor](), self._setup.model.restorer.margin
        for tile in whole.tiles(self._plan.tile):
            stream = self._streams.get(tile) or new_stream(self._setup, self._footage, tile.with_margin(margin, whole))
            if self._plan.window:
                release_buffers()  # tiles differ in size, so the gaps that they leave would add up
            else:
                self._streams[tile] = stream
            for i in frames:
                anchor = stream.anchor(i)
                if self._plan.window and self._footage.frame(i).alpha is None:
                    anchor = replace(anchor, picture=anchor.picture.narrow(1, 0, 3))
                if i not in made:
                    like = torch.empty(0, dtype=torch.float16, device=self._plan.store)
                    made[i] = map_tensors(partial(blank_for, region=stream.region, whole=whole, like=like), anchor)
                paste(anchor, stream.region, tile, made[i])
        return made
