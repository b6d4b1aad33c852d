"""How the work is divided so that it fits in memory."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch

from .._hardware import free_memory
from .._options import LONGEST_WINDOW, MAX_FACTOR
from .compact import STRIP
from .frames import GRID, MARGIN, Region
from .setup import Setup

_USABLE = 0.6  # of free memory; the rest is for the allocator's gaps, and for VapourSynth
# By format of weights, the pixels up to which a frame may take all that is usable, if that saves tiling.
_WORTH_KEEPING_WHOLE = {1: 1024 * 576, 2: 1920 * 1088}
_MOST_HOST_MEMORY = 4.25 * 2**30  # above it, a whole frame may take no more than this
_TILE_SHARE = 0.25  # of the budget goes to the work on one tile
_SMALL_TILE = 4 * MARGIN  # at half of this, three quarters of the work would be on margins
_SPARE_BYTES, _MOST_SPARE = 192 << 20, 16  # for key frames that only save time
_WINDOWS = [n for n in range(1, LONGEST_WINDOW + 1) if LONGEST_WINDOW % n == 0]


@dataclass(frozen=True)
class Plan:
    """Only `tile` has any effect on pixels."""

    tile: int  # 0 for none
    # 0 if each tile keeps its steps from frame to frame. Otherwise a tile starts afresh for this many key frames.
    window: int
    store: torch.device  # where whole frames wait
    spare_keys: int  # how many more are kept, for previews that step back
    spare_pictures: int  # how many output pictures can wait for their closing data step


class _Costs(NamedTuple):
    """In bytes for each source pixel."""

    held: int  # by a stream between frames
    work: int  # by a step while it runs
    key: int
    footage: int = 24  # a picture, and its flows


def _costs(setup: Setup) -> _Costs:
    size, word, picture = setup.model.size, setup.dtype.itemsize, 16 * setup.scale**2
    inner, order = 16 * size.inner_scale**2, setup.order
    proposal = inner + 24 + 16 * size.order + word * (size.channels + size.carried)
    work, key = proposal + max(8 * word * size.channels + 700, 3 * picture), picture + 44 + 8 * word
    if not setup.compact:
        evidence = 48 + 16 * size.order + 24 * word + (36 + 14 * word) * bool(size.repair_blocks)
        return _Costs(setup.rounds * 2 * order * proposal + (setup.span + order) * evidence, work, key)
    offer = inner // (2 if setup.large else 1) + 2 * size.carried
    waiting = offer + 20 + 8 * size.order + 2 * size.channels
    sources = 48 * (2 * order + 1)
    held = setup.rounds * order * (offer + waiting) + (setup.span + order) * (16 + 20 * order) + sources
    return _Costs(held, waiting + int(work * min(1.2 * STRIP / setup.pixels, 1)), key)


def plan(
    setup: Setup,
    whole: Region,
    tile: int | None,
    longest_window: int = LONGEST_WINDOW,
    memory_share: float = 1.0,
    on_host: bool = False,
) -> Plan:
    costs, pixels, device = _costs(setup), whole.height * whole.width, setup.device
    usable = _USABLE * memory_share * free_memory(device)
    budget = min(usable, _MOST_HOST_MEMORY) if device.type == "cpu" else usable
    streamed = costs.held + costs.work + 2 * costs.key
    allowed = usable if pixels <= _WORTH_KEEPING_WHOLE[setup.model.size.format] else budget
    if tile is None:
        # Down to a few sizes, so that the usual drift of free memory does not change the pixels.
        side = math.sqrt(_TILE_SHARE * budget / streamed) - 2 * MARGIN
        tile = 0 if pixels * streamed <= allowed else max(64, int(side) // 64 * 64)
    if not tile or tile >= max(whole.height, whole.width) or not setup.rounds:
        # Only an open shutter makes pictures wait, and each that cannot must be made twice.
        waiting = int(max(budget - pixels * streamed, 0) / (pixels * 16 * setup.scale**2))
        spare = 0 if setup.compact else min(_SPARE_BYTES // (pixels * costs.key), _MOST_SPARE)
        return Plan(0, 0, device, spare, min(waiting, MAX_FACTOR))

    # Key frames wait at half precision.
    regions = [part.grown(MARGIN, whole) for part in whole.tiles(tile)]
    held = sum(region.height * region.width for region in regions) * costs.held
    least = pixels * (3 * costs.key / 2 + (2 * setup.span + 5) * costs.footage)
    if longest_window == LONGEST_WINDOW and held + least <= (1 - _TILE_SHARE) * (
        usable if setup.model.size.format > 1 else allowed
    ):
        return Plan(tile, 0, device, 0, 0)
    room = (1 - _TILE_SHARE) * budget
    if (on_host or least > room) and device.type != "cpu":
        device = torch.device("cpu")
        room = min(_USABLE * memory_share * free_memory(device), _MOST_HOST_MEMORY)
    window = 1 + (room - least) / (pixels * (costs.key / 2 + costs.footage))
    return Plan(tile, max(n for n in _WINDOWS if n <= min(max(window, 1), longest_window)), device, 0, 0)


def _halved(tile: int, whole: Region) -> int | None:
    half = (tile or max(whole.height, whole.width)) // 2
    return half - half % GRID if half >= 2 * GRID else None


def can_shrink(setup: Setup, whole: Region, failed: Plan) -> bool:
    """Whether a plan that ran out of memory has a `smaller_plan`."""
    return bool(setup.rounds and (_halved(failed.tile, whole) or (failed.tile and failed.store.type != "cpu")))


def smaller_plan(setup: Setup, whole: Region, failed: Plan, longest_window: int) -> Plan:
    """Tiles of half the size. Once they are small, it is the whole frames that fill a device, so those leave it."""
    on_host, tile = failed.store.type == "cpu", _halved(failed.tile, whole)
    if not on_host and 0 < failed.tile <= _SMALL_TILE:
        on_host, tile = True, failed.tile
    return plan(setup, whole, tile, min(longest_window, LONGEST_WINDOW // 2), on_host=on_host)
