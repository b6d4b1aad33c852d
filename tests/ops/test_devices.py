"""Other paths than the CPU's vector kernels, and the simulated device that runs CUDA's."""

import pytest
import torch

import vsdavsr
from helpers import core, needs_gpu, pan, psnr, video
from simulated_device import Tally, needs_simulated_device, plugged_in
from vsdavsr._ops import library
from vsdavsr._ops.dispatch import proven

ARGUMENTS = {"scale": 3, "fps_factor": 3, "shutter": 360, "sigma": 1, "precision": "fp32", "device": "cpu"}


@pytest.mark.parametrize("kernels", ["reference", "portable", "baseline"])
def test_every_path_gives_the_same_picture(kernels, monkeypatch):
    clip = pan(length=3, size=(40, 32))
    expected = video(vsdavsr.stvsr(clip, **ARGUMENTS))
    monkeypatch.setenv("VSDAVSR_KERNELS", kernels)
    library.kernels.cache_clear()
    try:
        assert library.kernels().name == kernels
        assert psnr(video(vsdavsr.stvsr(clip, **ARGUMENTS)), expected) > 70
    finally:
        library.kernels.cache_clear()


@pytest.fixture
def card():
    with plugged_in() as card, torch.inference_mode():
        yield card


WAITS = {
    "item": lambda x: x.sum().item(),
    "float": lambda x: float(x.sum()),
    "bool": lambda x: bool(x.any()),
    "tolist": lambda x: x.tolist(),
    "mask": lambda x: x.masked_select(x > 0),
    "cpu": lambda x: x.cpu(),
    "a new tensor": lambda x: torch.tensor([1.0], device="cuda"),
    "from pageable memory": lambda x: x.copy_(torch.ones(2, 2), non_blocking=True),
    "from pinned memory, blocking": lambda x: x.copy_(torch.ones(2, 2).pin_memory()),
    "to pageable memory": lambda x: torch.empty(2, 2).copy_(x, non_blocking=True),
    "to part of pinned memory": lambda x: torch.empty(2, 4, pin_memory=True)[:, :2].copy_(x, non_blocking=True),
    "event": lambda x: torch.cuda.current_stream().record_event().synchronize(),
    "stream": lambda x: torch.cuda.current_stream().synchronize(),
    "device": lambda x: torch.cuda.synchronize(),
}


@needs_simulated_device
@pytest.mark.parametrize("cause", WAITS)
def test_the_standin_counts_each_wait(card, cause):
    x = (torch.ones(2, 2).pin_memory().to("cuda", non_blocking=True) * 2).view(2, 2).add_(1)
    assert card.counted() == Tally(operations=2, uploads=[16])
    WAITS[cause](x)
    assert card.counted().waits.total() == 1


@needs_simulated_device
def test_a_download_from_the_standin_arrives_with_its_own_wait(card):
    x = torch.ones(3, device="cuda")
    first, event = x.to("cpu", non_blocking=True), torch.cuda.current_stream().record_event()
    second = x.to("cpu", non_blocking=True)
    assert not (first == 1).any()
    event.synchronize()
    assert (first == 1).all()
    assert not (second == 1).any()


@needs_simulated_device
def test_the_standin_refuses_mixed_devices(card):
    x = torch.ones(3, device="cuda")
    assert (x * torch.tensor(2.0)).tolist() == [2, 2, 2]
    for other in (torch.ones(3), torch.ones(3, device="cuda:1")):
        with pytest.raises(RuntimeError, match="same device"):
            x + other


@pytest.mark.parametrize("level", [0, 16])
def test_a_flat_result_does_not_pass_a_wrong_kernel(level):
    def mirror(x):
        return x.flip(3) + level

    op, ramp = proven(lambda x: x + level, mirror), torch.arange(6.0).view(1, 1, 2, 3)
    with pytest.warns(UserWarning, match="plain torch for mirror"):
        assert (op(0 * ramp) == level).all()
    assert torch.equal(op(ramp), mirror(ramp))


@needs_simulated_device
def test_a_result_that_nothing_can_prove_is_checked_ever_more_seldom(card):
    op, x = proven(lambda x: x * 0, lambda x: x * 0), torch.ones(1, 1, 2, 3, device="cuda")
    for _ in range(64):
        op(x)
    card.counted()
    for _ in range(63):
        op(x)
    assert not card.counted().waits


@needs_gpu
@pytest.mark.filterwarnings("error:vsdavsr")
@pytest.mark.parametrize("precision", ["fp32", "bf16", "fp16"])
@pytest.mark.parametrize("tile", [0, 48])
def test_a_gpu_gives_the_picture_of_the_cpu(precision, tile):
    clip = pan(length=4)
    on_gpu = core.davsr.STVSR(clip, **ARGUMENTS | {"device": "cuda", "precision": precision, "tile": tile})
    assert psnr(video(on_gpu), video(core.davsr.STVSR(clip, **ARGUMENTS))) > 45
