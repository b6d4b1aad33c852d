"""The whole filter on a simulated CUDA device: its pixels, its transfers, its waits and its memory."""

import gc
import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
import vapoursynth as vs

import launches
from helpers import ROOT, blank, core, pan, planes, psnr, yuv
from priors import compact_prior
from simulated_device import GIB, Tally, needs_simulated_device, plugged_in
from vsdavsr._analysis import flow as dis
from vsdavsr._engine import plan as planning
from vsdavsr._engine import restorer
from vsdavsr._engine.frames import Region
from vsdavsr._engine.transfers import Downloads
from vsdavsr._filter.setup import make_setup
from vsdavsr._model.architecture import Architecture
from vsdavsr._model.weights import new_model, save_model
from vsdavsr._options import Options

# A kernel that fails its first-use check only warns, and so does a filter that gives up on the card.
pytestmark = [needs_simulated_device, pytest.mark.filterwarnings("error:vsdavsr (uses|goes on with)")]

# The noise is estimated, which is as much work as estimating all three, and no count depends on what it comes to.
USUAL = {"scale": 2, "fps_factor": 2, "shutter": 180, "blur": 0, "precision": "fp32", "tile": 0}
NOTHING_TO_UNDO = {"scale": 1, "shutter": 0, "sigma": 0}
FORMAT_1 = {"model": str(ROOT / "tests/stored/format-1/fast.safetensors"), "sigma": 1}
STEADY = range(3, 5)  # source frames: every kernel has been checked, and the clip's end is out of reach
FEW_NUMBERS = 256  # bytes; an upload of more is of pixels
SAME = 60  # dB: a few samples round the other way


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setattr(planning, "_MOST_PAIRS", 1)  # so that every frame brings the same work
    with plugged_in() as card:
        yield card


def footage(length=14, size=(32, 16)):
    return yuv(pan(length=length, size=size))


def restored(clip, device="cuda", **changes):
    return core.davsr.STVSR(clip, **USUAL | changes, device=device)


def samples(clip, numbers):
    """Of every plane and of alpha, from 0 to 1. The frames are asked for in turn, as a player does."""
    parts = []
    for frame in map(clip.get_frame, numbers):
        for part in (frame, frame.props.get("_Alpha")):
            if part is not None:
                peak = 2**part.format.bits_per_sample - 1 if part.format.sample_type == vs.INTEGER else 1
                parts += [plane.ravel() / peak for plane in planes(part)]
    return np.concatenate(parts)


def likeness(result, clip, numbers, **changes):
    return psnr(result, samples(restored(clip, "cpu", **changes | {"precision": "fp32"}), numbers))


class Playback(NamedTuple):
    tally: Tally
    frames: int
    likeness: float  # to the CPU's pixels, in dB


def played(card, clip, device="cuda", **changes):
    result, factor = restored(clip, device, **changes), (USUAL | changes)["fps_factor"]
    numbers = range(STEADY.start * factor, STEADY.stop * factor)
    samples(result, range(numbers.start))
    card.counted()
    pixels = samples(result, numbers)
    return Playback(card.counted(), len(numbers), likeness(pixels, clip, numbers, **changes))


def with_bars_and_highlights():
    return pan(length=14, size=(32, 8)).std.Expr("x 3 *").std.AddBorders(top=4, bottom=4)


JOBS = {
    "twice the size and the rate": (footage, {}),
    "the size alone, in RGBS": (lambda: pan(length=14, size=(32, 16)), {"fps_factor": 1}),
    "an open shutter, black bars and highlights": (with_bars_and_highlights, {"shutter": 360}),
    "tiles": (lambda: footage(size=(96, 8)), {"tile": 48, "iterations": 1}),
    "tiles, the size alone": (lambda: footage(size=(96, 8)), {"tile": 48, "iterations": 1, "fps_factor": 1}),
    "nothing to undo": (footage, NOTHING_TO_UNDO),
}


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_playback_waits_at_most_twice_a_frame_and_uploads_each_source_once(card, job):
    make, changes = JOBS[job]
    clip = make()
    tally, frames, agreement = played(card, clip, **changes)
    assert agreement > SAME
    assert 0 < tally.waits.total() <= 2 * frames, tally.waits
    source_bytes = sum(plane.nbytes for plane in planes(clip.get_frame(0)))
    assert [size for size in tally.uploads if size > FEW_NUMBERS] == [source_bytes] * len(STEADY)
    assert {"program", "project"} <= set(tally.kernels)
    assert ("fft_solv" in tally.kernels) == (changes.get("scale") != 1)


@pytest.mark.slow
def test_a_prior_and_grain_add_no_waits(card, tmp_path):
    clip, given = footage(22), {"model": "fast", "prior_every": 2}
    prior = given | {"prior": str(compact_prior(tmp_path / "a.pth")), "grain": 1}
    plain, (tally, _, agreement) = played(card, clip, **given), played(card, clip, **prior)
    assert agreement > SAME
    assert tally.operations > plain.tally.operations
    assert tally.waits == plain.tally.waits
    assert len([size for size in tally.uploads if size > FEW_NUMBERS]) == len(STEADY)


@pytest.mark.slow
def test_a_black_lead_in_waits_no_more(card):
    # On a device of its own, where no kernel has been checked yet.
    tally, frames, agreement = played(card, blank(width=32, height=16, length=14), "cuda:1", sigma=1, iterations=1)
    assert agreement > SAME
    assert tally.waits.total() == frames, tally.waits
    assert {"program", "project", "resample", "blend", "deform", "fft_solv"} <= set(tally.kernels)


@pytest.mark.slow
def test_a_wait_too_many_is_counted_and_one_too_few_is_seen(card, monkeypatch):
    clip, add = footage(3), Downloads.add
    with monkeypatch.context() as patch:
        patch.setattr(Downloads, "add", lambda self, x, place: (x.float().max().item(), add(self, x, place)))
        result = restored(clip, **NOTHING_TO_UNDO)
        samples(result, [1])
        card.counted()
        samples(result, [3])
    assert card.counted().waits.total() == 4  # one more for each plane
    monkeypatch.setattr(card, "wait", lambda *_: None)
    assert likeness(samples(restored(clip, **NOTHING_TO_UNDO), [3]), clip, [3], **NOTHING_TO_UNDO) < 30


@pytest.mark.slow
@pytest.mark.parametrize("format_1", [False, True])
def test_the_host_works_only_on_thumbnails_unless_the_weights_need_dis(card, monkeypatch, format_1):
    areas, eight_bit = [], dis.eight_bit
    monkeypatch.setattr(dis, "eight_bit", lambda a, b: areas.append(a.size) or eight_bit(a, b))
    clip, changes = footage(2, (112, 64)), {"shutter": 360, "iterations": 1} | (FORMAT_1 if format_1 else {})
    result = restored(clip, **changes)
    card.counted()
    pixels = samples(result, [1])
    assert (max(areas) >= 112 * 64) == (card.counted().host_pixels >= 112 * 64) == format_1
    assert likeness(pixels, clip, [1], **changes) > SAME


def with_alpha():
    clip = pan(length=3, size=(32, 16))
    return yuv(clip, vs.YUV422P10).std.ClipToProp(yuv(clip.std.Invert(), vs.GRAY16), prop="_Alpha")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "changes", "least"),
    [
        (lambda: footage(3), NOTHING_TO_UNDO | {"deinterlace": True}, SAME),
        (lambda: footage(3), {"precision": "fp16", "scale": 3}, 45),
        (lambda: footage(3), {"precision": "bf16", "scale": 4, "tile": 16, "iterations": 1}, 40),
        (with_alpha, {}, SAME),
        (lambda: footage(3), {"motion_blur": 180, "tile": 16, "iterations": 1}, SAME),
        (lambda: footage(3), FORMAT_1 | {"tile": 16}, SAME),
    ],
    ids=["fields", "fp16", "bf16", "10 bits and alpha", "motion blur", "format 1 in tiles"],
)
def test_the_picture_is_that_of_the_cpu(card, make, changes, least):
    clip, numbers = make(), [0, 3]
    assert likeness(samples(restored(clip, **changes), numbers), clip, numbers, **changes) > least


@pytest.mark.slow
def test_a_model_that_finds_motion_at_half_size(card, tmp_path):
    size = Architecture(format=2, rounds=1, order=1, detail_scale=2, flow="coarse", motion_channels=0, tail_halved=True)
    save_model(new_model(size), tmp_path / "small.safetensors")
    clip, changes = pan(length=3, size=(33, 17)), {"model": str(tmp_path / "small.safetensors"), "scale": 3}
    assert likeness(samples(restored(clip, **changes), [3]), clip, [3], **changes) > SAME


ONE_ROUND = {"iterations": 1, "sigma": 1, "scale": 4}


@pytest.mark.slow
def test_running_out_of_memory_leads_to_tiles(card):
    # Without the wide search, whose windows would take most of the memory of so small a frame, and know no tiles.
    clip, changes = footage(2, (256, 8)), ONE_ROUND | {"model": str(ROOT / "tests/stored/format-2/default.safetensors")}
    expected = samples(restored(clip, **changes), [1])
    result, card.peak = restored(clip, **changes), 0  # again, without the memory of first-use checks
    samples(result, [1])
    del result
    card.limit = card.used + 0.8 * (card.peak - card.used)
    result = restored(clip, **changes)
    with pytest.warns(UserWarning, match="ran out of memory on cuda:0, and goes on with tile=128$"):
        assert psnr(samples(result, [1]), expected) > 45
    assert 0 < result.get_frame(1).props["DAVSRTile"] <= 128


@pytest.mark.slow
@pytest.mark.parametrize("relief", [True, False])
def test_at_the_last_whole_frames_wait_in_host_memory(card, monkeypatch, relief):
    def warn(message, **_):
        steps.append(message.partition("goes on with ")[2])
        if relief and "host" in message:
            card.limit = math.inf

    clip, steps = footage(2, (128, 8)), []
    result, card.limit = restored(clip, **ONE_ROUND), 0
    card.counted()
    monkeypatch.setattr(restorer, "warnings", SimpleNamespace(warn=warn))
    if relief:
        pixels = samples(result, [1])
        assert card.counted().host_pixels >= 16 * 128 * 8  # an anchor frame
        assert likeness(pixels, clip, [1], **ONE_ROUND | {"tile": 64}) > SAME
    else:
        with pytest.warns(UserWarning, match="goes on with the CPU.*out of memory"):
            assert likeness(samples(result, [1]), clip, [1], **ONE_ROUND) > SAME
    on_host = [f"tile={tile} and whole frames in host memory" for tile in ([64] if relief else [64, 32])]
    assert steps == ["tile=64", *on_host]


def planned(card, gibibytes, width, height, **changes):
    card.total = card.used + gibibytes * GIB
    setup = make_setup(blank(width=width, height=height), Options(device="cuda", **changes))
    return planning.plan(setup, Region(0, 0, height, width), None)


def test_strips_follow_the_memory_of_the_card(card):
    def strips(gibibytes, device="cuda"):
        card.total = card.used + gibibytes * GIB
        setup = make_setup(blank(width=1920, height=1080), Options(device=device, scale=2))
        strategy = planning.with_fewest_strips(setup, Region(0, 0, 1080, 1920)).strategy
        return math.ceil(1920 * 1080 / strategy.strip_pixels) if strategy.half_steps else 0

    counts = [strips(gibibytes) for gibibytes in (24, 10, 8, 7, 6, 4)]
    assert counts == sorted(counts)
    assert (counts[0], counts[-1], strips(24, "cpu")) == (0, 8, 8)
    assert set(counts) & {1, 2, 3}


@pytest.mark.slow
def test_flow_for_several_frames_at_once_changes_no_pixel_and_uploads_each_source_once(card, monkeypatch):
    def play():
        card.counted()
        return samples(restored(footage(12), model="fast", sigma=1), range(24)), card.counted()

    play()  # the first-use checks
    alone, slow = play()
    monkeypatch.setattr(planning, "_MOST_PAIRS", 6)
    together, quick = play()
    assert psnr(together, alone) > 80
    assert quick.operations < slow.operations
    assert sum(size > FEW_NUMBERS for size in quick.uploads) == 12


@pytest.mark.long
@pytest.mark.parametrize(("has_kernels", "of_release_1_1"), [(True, 779), (False, 10_631)])
def test_launches_stay_at_half_of_what_they_were(has_kernels, of_release_1_1):
    assert launches.count("320x180, 4x size, 5x rate", has_kernels) <= of_release_1_1 / 2


def test_plans_for_small_cards(card):
    for gibibytes, size, scale in [(4, (720, 480), 4), (6, (1280, 720), 2), (8, (1920, 1080), 2)]:
        layout = planned(card, gibibytes, *size, scale=scale)
        assert (layout.tile, layout.store.type) == (0, "cuda")
    for gibibytes, scale in [(4, 2), (4, 4), (6, 4)]:
        layout = planned(card, gibibytes, 1920, 1080, scale=scale)
        assert layout.tile >= 256
        assert layout.store.type == "cuda"
    layout = planned(card, 4, 3840, 2160, scale=4)
    assert layout.tile >= 256
    assert layout.store.type == "cpu"


@pytest.mark.slow
def test_a_frame_takes_no_more_than_the_card_that_it_is_planned_for(card, monkeypatch):
    changes = {"scale": 4, "precision": "bf16", "shutter": 360}
    least = next(size / 8 for size in range(1, 200) if not planned(card, size / 8, 1280, 720, **changes).tile)
    monkeypatch.setattr(planning, "_SPARE_BYTES", 0)  # a fixed size, which would dwarf so small a frame
    result = restored(footage(8, (32, 16)), "cuda:2", **changes)  # a device of its own, so with every first-use check
    card.peak = card.used
    samples(result, range(5))
    del result
    gc.collect()  # what stays has a fixed size too: the weights, as the kernels take them
    assert (card.peak - card.used) / (32 * 16) < least * GIB / (1280 * 720)
