"""How the work is divided so that it fits in memory."""

import math
from dataclasses import dataclass, replace

import torch

from .._hardware import free_memory
from .._model.prior import Memory, Usage
from .._options import LONGEST_WINDOW, MAX_FACTOR
from .drawn_frames import reach
from .frames import GRID, Region
from .setup import Setup

_USABLE = 0.6  # of free memory; the rest is for the allocator's gaps, and for VapourSynth
_FOOTAGE = 24  # bytes for each source pixel: a picture, and its flows
_DETAIL_PICTURES = 7
# Bytes for each pixel without the rounds: of the source, and of the size at which motion is found.
_FOOTAGE_AND_FRAMES, _INTERPOLATION = 100, 1200
_MOST_HOST_MEMORY = 4.25 * 2**30  # what a frame that is not worth keeping whole may take
_TILE_SHARE = 0.25  # of the budget goes to the work on one tile
_SMALL_TILE = 4  # in margins; at half of this, three quarters of the work would be on margins
_SPARE_BYTES, _MOST_SPARE = 192 << 20, 16  # for anchor frames that only save time
_MOST_PAIRS = 6  # whose flow a GPU finds at once; most levels of a pyramid are too small to keep it busy
_FLOW_WORK, _FLOW_INPUTS = 2000, 100  # bytes for each pair, and each pixel: of the finest level, and of the source
_WINDOWS = [n for n in range(1, LONGEST_WINDOW + 1) if LONGEST_WINDOW % n == 0]


@dataclass(frozen=True)
class Plan:
    """Only `tile` has any effect on pixels."""

    tile: int  # 0 for none
    # 0 if each tile keeps its steps from frame to frame. Otherwise a tile starts afresh for this many anchor frames.
    window: int
    store: torch.device  # where whole frames wait
    spare_anchors: int  # how many more are kept, for previews that step back
    spare_pictures: int  # how many output pictures can wait for their closing data step
    look_ahead: int = 0  # how many more pairs of frames have their flow found together with the one that is needed


def _memory(setup: Setup, pixels: int) -> Memory:
    strategy = setup.strategy
    steps = strategy.rounds, strategy.temporal_radius, strategy.half_steps, strategy.half_pictures
    own = setup.model.restorer.memory(Usage(setup.dtype, setup.model_scale, *steps, strategy.strip_pixels / pixels))
    if not setup.adds_detail:
        return own
    # Anchor frames wait for the next drawn one. Drawings wait too, and adding them takes several pictures more.
    picture = 16 * setup.scale**2
    waiting = reach(setup.options.prior_every) * own.result + _DETAIL_PICTURES * picture
    return Memory(own.held + waiting, max(own.work, _DETAIL_PICTURES * picture), own.result + picture)


def _streamed(costs: Memory) -> int:
    return costs.held + costs.work + 2 * costs.result  # an output frame lies between two anchor frames


def with_fewest_strips(setup: Setup, whole: Region) -> Setup:
    """The strategy's strips suit a laptop's memory. A GPU does without them if it can, or else with fewer."""
    strategy, pixels = setup.strategy, whole.height * whole.width
    if setup.device.type == "cpu" or not strategy.half_steps or setup.options.tile:
        return setup
    strips = range(1, math.ceil(pixels / strategy.strip_pixels))
    choices = [replace(strategy, half_steps=False, half_pictures=False)]
    choices += [replace(strategy, strip_pixels=math.ceil(pixels / count)) for count in strips]
    usable = _USABLE * free_memory(setup.device)
    roomier = (replace(setup, strategy=choice) for choice in choices)
    return next((other for other in roomier if pixels * _streamed(_memory(other, pixels)) <= usable), setup)


def _look_ahead(setup: Setup, pixels: int, spare_bytes: float) -> int:
    """Half of what is spare may go to it. With `dedup`, the next frames may not be the next pictures."""
    if setup.strategy.flow_device.type == "cpu" or setup.options.dedup:
        return 0
    search = setup.strategy.motion
    each = pixels * (_FLOW_INPUTS + _FLOW_WORK / search.reduction**2 / 4**search.skipped_levels)
    return min(int(max(spare_bytes, 0) / 2 / each), _MOST_PAIRS - 1)


def _without_tiles(setup: Setup, pixels: int, spare_bytes: float) -> Plan:
    # Only an open shutter makes pictures wait, and each that cannot must be made twice.
    waiting = int(max(spare_bytes, 0) / (pixels * 16 * setup.scale**2))
    anchors = min(_SPARE_BYTES // (pixels * _memory(setup, pixels).result), _MOST_SPARE)
    spare = 0 if setup.strategy.half_steps else anchors, min(waiting, MAX_FACTOR)
    return Plan(0, 0, setup.device, *spare, _look_ahead(setup, pixels, spare_bytes))


def plan(
    setup: Setup,
    whole: Region,
    tile: int | None,
    longest_window: int = LONGEST_WINDOW,
    memory_share: float = 1.0,
    on_host: bool = False,
) -> Plan:
    """With a `tile` of None, the size follows from free memory."""
    pixels, device, margin = whole.height * whole.width, setup.device, setup.model.restorer.margin
    costs, usable = _memory(setup, pixels), _USABLE * memory_share * free_memory(device)
    budget = min(usable, _MOST_HOST_MEMORY) if device.type == "cpu" else usable
    streamed = _streamed(costs)
    allowed = usable if setup.strategy.worth_keeping_whole else budget
    if tile is None:
        # Down to a few sizes, so that the usual drift of free memory does not change the pixels.
        side = math.sqrt(_TILE_SHARE * budget / streamed) - 2 * margin
        tile = 0 if pixels * streamed <= allowed else max(64, int(side) // 64 * 64)
    if not tile or tile >= max(whole.height, whole.width) or setup.strategy.path == "interpolated":
        quick = _FOOTAGE_AND_FRAMES + _INTERPOLATION / setup.strategy.motion.reduction**2
        needed = quick if setup.strategy.path == "interpolated" else streamed
        return _without_tiles(setup, pixels, budget - pixels * needed)

    # The best is that every tile keeps its steps from frame to frame.
    regions = [part.with_margin(margin, whole) for part in whole.tiles(tile)]
    held = sum(region.height * region.width for region in regions) * costs.held
    # Three anchor frames at half precision, and the source frames that they reach, are needed in any case.
    least = pixels * (3 * costs.result / 2 + (2 * setup.strategy.receptive_field + 5) * _FOOTAGE)
    for_steps = usable if setup.model.config.compat.saves_memory_on_large_frames else allowed
    if longest_window == LONGEST_WINDOW and held + least <= (1 - _TILE_SHARE) * for_steps:
        return Plan(tile, 0, device, 0, 0)

    # Otherwise each tile starts afresh for a window of frames, as long as there is room for.
    room = (1 - _TILE_SHARE) * budget
    if (on_host or least > room) and device.type != "cpu":
        device = torch.device("cpu")
        room = min(_USABLE * memory_share * free_memory(device), _MOST_HOST_MEMORY)
    window = 1 + (room - least) / (pixels * (costs.result / 2 + _FOOTAGE))
    return Plan(tile, max(n for n in _WINDOWS if n <= min(max(window, 1), longest_window)), device, 0, 0)


def _half_tile(tile: int, whole: Region) -> int | None:
    half = (tile or max(whole.height, whole.width)) // 2
    return half - half % GRID if half >= 2 * GRID else None


def can_shrink(setup: Setup, whole: Region, failed: Plan) -> bool:
    """Whether a plan that ran out of memory has a `smaller_plan`."""
    smaller = _half_tile(failed.tile, whole) or (failed.tile and failed.store.type != "cpu")
    return setup.strategy.path != "interpolated" and bool(smaller)


def smaller_plan(setup: Setup, whole: Region, failed: Plan, longest_window: int) -> Plan:
    """Tiles of half the size. Once they are small, it is the whole frames that fill a device, so those leave it."""
    on_host, tile = failed.store.type == "cpu", _half_tile(failed.tile, whole)
    if not on_host and 0 < failed.tile <= _SMALL_TILE * setup.model.restorer.margin:
        on_host, tile = True, failed.tile
    return plan(setup, whole, tile, min(longest_window, LONGEST_WINDOW // 2), on_host=on_host)
