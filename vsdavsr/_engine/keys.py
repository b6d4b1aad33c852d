"""Key frames of the whole picture: streamed if memory allows, or else in windows of tiles."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

from .._hardware import free_memory, release_buffers
from .._model.state import Key, mapped
from .footage import Footage
from .frames import GRID, Region
from .memo import Nearby
from .stream import Setup, Stream

MARGIN = 32  # of context around a tile
_MOST_HOST_MEMORY = 4.25 * 2**30
_STANDARD_DEFINITION = 1024 * 576  # up to here, a frame may take more than that if it saves tiling
_WINDOWS = (1, 2, 3, 4, 6, 12)  # the parts of a render start on multiples of 12


@dataclass(frozen=True)
class Plan:
    """How the work is divided. Only `tile` has any effect on pixels."""

    tile: int  # 0 for none
    window: int  # how many key frames the tiles make at a time
    spare_keys: int  # how many more are kept, for previews that step back
    spare_pictures: int  # how many output pictures can wait for their closing data step


def plan(
    setup: Setup, whole: Region, tile: int | None, longest_window: int = _WINDOWS[-1], memory_share: float = 1.0
) -> Plan:
    # The rest is for the allocator's gaps, and for VapourSynth.
    available = 0.6 * memory_share * free_memory(setup.device)
    budget = min(available, _MOST_HOST_MEMORY) if setup.device.type == "cpu" else available
    size, pixels, word = setup.model.size, whole.height * whole.width, setup.dtype.itemsize
    # Bytes for each source pixel: what the caches hold, and what one step needs while it runs.
    picture = 16 * setup.scale**2
    proposal = 16 * size.inner_scale**2 + 56 + word * (size.channels + size.carried)
    streamed = setup.rounds * (2 * size.order + 1) * proposal + (setup.span + size.order + 1) * (128 + 24 * word)
    streamed += 6 * picture + 8 * word * size.channels + 700
    if tile is None:
        # Down to a few sizes, so that the usual drift of free memory does not change the pixels.
        side = math.sqrt(0.25 * budget / streamed) - 2 * MARGIN
        fits = pixels * streamed <= (available if pixels <= _STANDARD_DEFINITION else budget)
        tile = 0 if fits else max(64, int(side) // 64 * 64)
    if tile >= max(whole.height, whole.width):
        tile = 0
    spare = 0 if tile else int((budget / pixels - streamed) / (picture + 64))
    # A window holds two more keys than it makes, and the picture and flows of every frame that they reach.
    key, footage = (0.75 * picture + 72) / 2, 24
    window = int((0.62 * budget / pixels - 2 * key - (2 * setup.span + 4) * footage) / (key + footage))
    return Plan(
        tile,
        max(size for size in _WINDOWS if size <= min(max(window, 1), longest_window)),
        min(max(spare // 2, 0), 13),
        max(spare // 2, 0),
    )


class Keys:
    def __init__(self, setup: Setup, footage: Footage, length: int, layout: Plan) -> None:
        self._setup, self._footage, self._length, self.plan = setup, footage, length, layout
        self._stream = None if layout.tile else Stream(setup, footage, footage.whole)
        self._keys = Nearby[Key](3 + layout.spare_keys)
        # Every tile goes through a whole window; a stream spans only its look-ahead.
        frames = layout.window + 2 * setup.span + 4 if layout.tile else setup.span + 8 + 2 * layout.spare_keys
        footage.keep(frames, 2 * frames if layout.tile else 12 + 4 * layout.spare_keys)

    @property
    def slack(self) -> int:
        """How much farther than a stream a window reaches, each way."""
        return self.plan.window - 1 if self.plan.tile else 0

    def __getitem__(self, i: int) -> Key:
        if self._stream:
            return self._keys.get(self._stream.key, i)
        if (i,) not in self._keys.values:
            self._make_window(i)
        return self._keys.values[i,]

    def part(self, key: Key, region: Region) -> Key:
        """A region of a key frame, ready for the model."""
        if self._stream:
            return key

        def ready(x: Tensor) -> Tensor:
            dtype = self._setup.dtype if x is key.features else torch.float32
            return self._setup.upload(region.crop(x, x.shape[2] // self._footage.whole.height).to(dtype))

        part = mapped(ready, key)
        return replace(part, picture=F.pad(part.picture, (0, 0, 0, 0, 0, 4 - part.picture.shape[1])))

    def _make_window(self, i: int) -> None:
        """Each tile streams through the window; the key frames wait in host memory, at half precision."""
        self._keys.trim(i, 2)
        whole, first = self._footage.whole, i - i % self.plan.window
        frames = range(first, min(first + self.plan.window, self._length))
        wanted = [j for j in frames if not self._footage.shots.missing(j) and (j,) not in self._keys.values]
        made: dict[int, Key] = {}
        for tile in whole.tiles(self.plan.tile):
            region = tile.grown(MARGIN, whole)
            stream = Stream(self._setup, self._footage, region)
            release_buffers()  # tiles differ in size, so the gaps that they leave would add up
            for j in wanted:
                key = stream.key(j)
                if self._footage.frame(j).alpha is None:
                    key = replace(key, picture=key.picture.narrow(1, 0, 3))
                if j not in made:
                    made[j] = mapped(partial(_blank, region, whole), key)
                for field in fields(key):
                    part = getattr(key, field.name)
                    scale = part.shape[2] // region.height
                    tile.crop(getattr(made[j], field.name), scale).copy_(tile.within(region).crop(part, scale))
        self._keys.values.update({(j,): key for j, key in made.items()})
        del stream
        release_buffers()


def _blank(region: Region, whole: Region, like: Tensor) -> Tensor:
    scale = like.shape[2] // region.height
    layout = torch.channels_last if like.stride(1) == 1 else torch.contiguous_format
    return torch.empty(
        1, like.shape[1], whole.height * scale, whole.width * scale, dtype=torch.float16, memory_format=layout
    )


def smaller(tile: int, whole: Region) -> int | None:
    """The tile size to try after running out of memory, if there is one."""
    half = (tile or max(whole.height, whole.width)) // 2
    return half - half % GRID if half >= 2 * GRID else None
