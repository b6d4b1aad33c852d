"""How work is divided, what a seek costs, and what a dropped filter leaves behind. Counted, never timed."""

import gc
import weakref
from collections import Counter

import psutil
import pytest
import torch

from helpers import blank, core, pan, psnr, raw, video, with_strategy, yuv
from vsdavsr._engine import plan, restorer
from vsdavsr._engine.frames import Region
from vsdavsr._engine.stream import Stream
from vsdavsr._filter.setup import make_setup
from vsdavsr._ops import pool
from vsdavsr._options import Options

GIVEN = {"scale": 2, "fps_factor": 2, "shutter": 0, "sigma": 2, "blur": 0.4, "device": "cpu"}
HALF = {"half_steps": True}
LARGE = HALF | {"half_pictures": True, "temporal_radius": 1}


def planned(monkeypatch, width, height, gigabytes, **arguments):
    monkeypatch.setattr(plan, "free_memory", lambda device: gigabytes * 2**30)
    return plan.plan(
        make_setup(blank(width=width, height=height), Options(**GIVEN | arguments)), Region(0, 0, height, width), None
    )


def test_tiles_come_only_when_memory_is_short(monkeypatch):
    assert planned(monkeypatch, 1920, 1080, 12).tile == planned(monkeypatch, 720, 480, 3).tile == 0
    assert 0 < planned(monkeypatch, 1920, 1080, 2).tile < planned(monkeypatch, 1920, 1080, 4).tile < 1080
    assert planned(monkeypatch, 3840, 2160, 8).window > planned(monkeypatch, 3840, 2160, 64).window == 0


def test_free_memory_is_not_hoarded(monkeypatch):
    assert planned(monkeypatch, 720, 480, 4) == planned(monkeypatch, 720, 480, 400)
    assert planned(monkeypatch, 1920, 1080, 16) == planned(monkeypatch, 1920, 1080, 400)


@pytest.fixture
def steps(monkeypatch):
    """How often each round of each frame was made, for the tile at the top left."""
    made, propose = Counter(), Stream.proposal

    def counted(self, k, i):
        made[k, i] += (self.region.top, self.region.left) == (0, 0) and self.region.width < 65
        return propose(self, k, i)

    monkeypatch.setattr(Stream, "proposal", counted)
    return made


def in_windows(monkeypatch, window):
    monkeypatch.setattr(restorer, "plan", lambda setup, *_: plan.Plan(32, window, setup.device, 0, 0))


@pytest.mark.parametrize(("width", "tile"), [(32, 0), (80, 32)])
@pytest.mark.parametrize("step", [1, -1])
def test_playing_either_way_makes_each_step_about_once(steps, width, tile, step):
    result = core.davsr.STVSR(yuv(pan(0.5, 14, (width, 16))), **GIVEN, tile=tile)
    for n in range(result.num_frames)[::step]:
        result.get_frame(n)
    assert len(steps) == 3 * 14
    assert steps.total() <= 3 * 14 + (0 if step == 1 else 12)  # it takes a step back to learn the direction


@pytest.mark.parametrize("window", [0, 12])
def test_a_seek_makes_only_what_its_frame_needs(monkeypatch, steps, window):
    in_windows(monkeypatch, window)
    core.davsr.STVSR(yuv(pan(0.5, 10, (80, 16))) * 4, **GIVEN, scene_cuts="off").get_frame(31)
    assert +steps == {(k, i): 1 for k in range(3) for i in range(9 + 2 * k, 23 - 2 * k)}


@pytest.mark.slow
def test_windows_change_no_pixel(monkeypatch):
    clip, runs = yuv(pan(0.5, 8, (80, 16))), []
    for window in (0, 3):
        in_windows(monkeypatch, window)
        runs.append(list(map(raw, core.davsr.STVSR(clip, **GIVEN).frames())))
    assert runs[0] == runs[1]


@pytest.mark.slow
def test_compact_tiles_have_no_seams():
    clip = yuv(pan(2.6, 3, (168, 104)))
    tiled, whole = (with_strategy(clip, HALF, **GIVEN, tile=side)[2:4] for side in (64, 0))
    assert psnr(video(tiled), video(whole), 255) > 50


@pytest.mark.parametrize("show", ["result", "z2", "residual"])
def test_half_precision_does_no_harm_in_any_order(show):
    clip = pan(length=6, size=(24, 16))
    full = video(core.davsr.STVSR(clip, **GIVEN, show=show))
    halved, result = (with_strategy(clip, HALF, **GIVEN, show=show) for _ in range(2))
    halved = video(halved)
    assert 0 < abs(halved - full).max() < 0.5 / 255
    for n in (11, 0, 8, 3):
        assert (video(result[n])[0] == halved[n]).all()


def test_a_large_frame_looks_one_frame_each_way_and_its_strips_have_no_seams(steps):
    clip = pan(length=3, size=(24, 200))
    full = video(core.davsr.STVSR(clip, **GIVEN))
    whole, strips = (video(with_strategy(clip, LARGE | more, **GIVEN)) for more in ({}, {"strip_pixels": 24 * 70}))
    assert psnr(whole, full) > 35
    assert 0 < abs(strips - whole).max() < 1 / 255
    steps.clear()
    with_strategy(pan(length=10, size=(16, 16)) * 4, LARGE, **GIVEN, scene_cuts="off").get_frame(31)
    assert steps == {(k, i): 1 for k in range(3) for i in range(12 + k, 20 - k)}


def test_a_dropped_filter_lets_go_before_the_next_one_works(monkeypatch):
    made, key = [], Stream.anchor

    def watched(self, i):
        alive.append(sum(ref() is not None for ref in made))
        made.append(weakref.ref(result := key(self, i)))
        return result

    monkeypatch.setattr(Stream, "anchor", watched)
    gc.disable()
    try:
        for _ in range(3):
            alive = []
            assert (
                sum(
                    1
                    for _ in with_strategy(pan(length=2, size=(16, 16)), {"worth_collecting": True}, **GIVEN).frames(
                        close=True
                    )
                )
                == 4
            )
            assert alive == [0, 1]
    finally:
        gc.enable()


@torch.inference_mode()
def test_the_pool_joins_freed_blocks_and_keeps_live_ones_apart(monkeypatch):
    monkeypatch.setattr(pool, "_pool", pool._Pool())
    like = torch.empty(1)
    blocks = [pool.blank(like, (1, 2, 512, 512), interleaved=bool(k % 2)).fill_(k) for k in range(4)]
    first, view = blocks[0].data_ptr(), blocks[3][:, 1]
    del blocks
    assert pool.blank(like, (1, 6, 512, 512)).fill_(9).data_ptr() == first
    assert pool.blank(like, (1, 7, 512, 512)).fill_(9).data_ptr() > view.data_ptr()
    pool.release()
    assert (view == 3).all()


@torch.inference_mode()
def test_a_large_pool_gives_back_gaps_that_are_too_small(monkeypatch):
    monkeypatch.setattr(pool, "_pool", pool._Pool())
    monkeypatch.setattr(pool, "_HOARD", 0)
    like, resident = torch.empty(1), lambda: psutil.Process().memory_info().rss >> 20
    blocks = [pool.blank(like, (1, 8, 1024, 1024)).fill_(k) for k in range(4)]
    before = resident()
    del blocks[::2]
    blocks.append(pool.blank(like, (1, 16, 1024, 1024)).fill_(4))
    assert resident() < before + 16
    assert [(block.min(), block.max()) for block in blocks] == [(1, 1), (3, 3), (4, 4)]
