"""A card that cannot run us, gives NaN or fills up leads to a right picture and a warning."""

import gc
import math
import sys

import pytest
import torch
import vapoursynth as vs

from helpers import core, pan, psnr, video
from simulated_device import needs_simulated_device, plugged_in
from vsdavsr import _hardware as hardware
from vsdavsr._engine.transfers import to_device
from vsdavsr._filter.fallback import without_fallback
from vsdavsr._filter.node import make_filter
from vsdavsr._model.architecture import Architecture
from vsdavsr._model.weights import new_model, save_model
from vsdavsr._options import Options

pytestmark = needs_simulated_device
aten = torch.ops.aten
ROUNDS = {"scale": 2, "fps_factor": 2, "shutter": 180, "sigma": 1, "blur": 0, "model": "fast", "iterations": 1}
QUICK = {"scale": 1, "fps_factor": 2, "shutter": 0, "sigma": 0, "blur": 0, "model": "fast"}


@pytest.fixture
def card(monkeypatch):
    hardware._allowed_share.cache_clear()
    with plugged_in() as card:
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
        yield card


def restored(arguments, **changes):
    return core.davsr.STVSR(pan(length=2, size=(32, 16)), **arguments | changes)


def likeness(result, arguments):
    return psnr(video(result), video(restored(arguments, device="cpu", precision="fp32")))


@pytest.mark.parametrize("device", ["auto", "cuda:0"])
def test_a_card_that_this_torch_has_no_code_for(card, device):
    def refuse(*_):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nadvice")

    card.fault = refuse
    with pytest.warns(UserWarning, match="uses the CPU, since cuda.* no kernel image.*device$"):
        assert likeness(restored(ROUNDS, device=device), ROUNDS) > 60
    with pytest.raises(vs.Error, match="torch cannot use it"):
        restored(ROUNDS, device="cuda:1")


def spoil_convolutions(card, *dtypes):
    """Ours once they have passed their first-use check, and cuDNN's."""

    def spoil(func, args, result):
        ours = func.overloadpacket is torch.ops.vsdavsr.conv_tiles and args[-2].shape[2:] == (8, 16)
        if ours or func.overloadpacket is aten.conv2d:
            out = args[-2] if ours else result
            if out.dtype in dtypes:
                out.fill_(math.nan)

    card.fault = spoil


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "has_kernels"), [(ROUNDS, False), (ROUNDS, True), (QUICK, True)])
def test_nan_in_half_precision_leads_to_fp32(card, arguments, has_kernels):
    card.capability, card.has_kernels = (7, 5), has_kernels
    spoil_convolutions(card, torch.float16)
    with pytest.warns(UserWarning, match="goes on with fp32.*NaN") as caught:
        assert likeness(restored(arguments), arguments) > 55
    assert len(caught) == 1


@pytest.mark.slow
def test_nan_in_any_precision_leads_to_the_cpu_unless_the_card_is_on_trial(card):
    card.has_kernels = False
    spoil_convolutions(card, torch.float32)
    with pytest.warns(UserWarning, match="goes on with the CPU.*NaN"):
        assert likeness(restored(ROUNDS, precision="fp32"), ROUNDS) > 60
    with without_fallback(), pytest.raises(vs.Error, match="NaN"):
        make_filter(pan(length=2, size=(32, 16)), Options(**ROUNDS, precision="fp32")).get_frame(1)


@pytest.mark.slow
def test_the_deinterlacer_goes_on_too(card, tmp_path):
    config = Architecture(format=3, rounds=1, order=1, flow="coarse", field_channels=8, field_rounds=1)
    save_model(new_model(config), tmp_path / "fields.safetensors")
    arguments = QUICK | {"model": str(tmp_path / "fields.safetensors"), "fps_factor": 1}
    arguments |= {"deinterlace": True, "field_order": "tff"}
    card.has_kernels = False
    spoil_convolutions(card, torch.bfloat16)
    with pytest.warns(UserWarning, match="goes on with fp32"):
        assert likeness(restored(arguments), arguments) > 55


def test_a_fault_of_our_own_is_not_hidden(card):
    def fail(func, *_):
        raise IndexError("a mistake")

    result, card.fault = restored(ROUNDS), fail
    with pytest.raises(vs.Error, match="a mistake"):
        result.get_frame(1)


def test_the_quick_path_survives_a_full_card(card):
    result, card.limit = restored(QUICK), 0
    with pytest.warns(UserWarning, match="vsdavsr") as caught:
        assert likeness(result, QUICK) > 60
    assert ["less work at a time" in str(w.message) for w in caught] == [True, False]
    assert "goes on with the CPU" in str(caught[1].message)


def test_a_card_too_full_for_the_weights(card):
    card.limit = card.used + 4096
    with pytest.warns(UserWarning, match="uses the CPU.*out of memory"):
        assert likeness(restored(QUICK, device="cuda:3"), QUICK) > 60


def test_a_dropped_filter_gives_its_memory_back(card):
    result = restored(QUICK)
    result.get_frame(1)
    most = card.reserved
    del result
    gc.collect()
    assert card.reserved == card.used < most


@pytest.mark.parametrize(("platform", "spilled"), [("linux", True), ("win32", False)])
def test_windows_is_made_to_report_a_full_card(card, monkeypatch, platform, spilled):
    result, card.spills = restored(QUICK), True
    video(result)  # the weights, and the first-use checks
    del result
    gc.collect()
    card.total = card.used + 20_000
    with monkeypatch.context() as patch:
        patch.setattr(hardware, "sys", type(sys)("sys"))
        hardware.sys.platform = platform
        result, card.peak = restored(QUICK), 0
    if spilled:
        video(result)
    else:
        with pytest.warns(UserWarning, match="out of memory"):
            assert likeness(result, QUICK) > 60
    assert (card.peak > card.total) == spilled


def test_a_crop_pins_only_itself(card):
    crop = torch.rand(1, 64, 64, 4).permute(0, 3, 1, 2)[..., 8:40, 8:16]
    assert torch.equal(to_device(crop, torch.device("cuda")).cpu(), crop)
    assert card.largest_pinned == crop.nbytes
    crop.pin_memory()
    assert card.largest_pinned > 7 * crop.nbytes


def test_flow_gets_true_fp32_at_any_precision(card):
    seen = set()

    def note(func, args, _):
        if func.overloadpacket is aten.conv2d:
            seen.add((args[0].dtype, torch.backends.cudnn.conv.fp32_precision))

    card.has_kernels, card.fault = False, note
    restored(QUICK).get_frame(1)
    assert seen == {(torch.float32, "ieee"), (torch.bfloat16, "ieee")}
