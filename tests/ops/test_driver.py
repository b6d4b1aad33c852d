"""The way from torch to NVIDIA's driver, with a fake one at its end. tests/platforms/test_windows.py has Windows'."""

import ctypes
import os
import shutil
import sys

import numpy as np
import pytest
import torch

import through_driver
from helpers import core, pan, psnr, video
from simulated_device import STREAM, needs_simulated_device, plugged_in
from through_driver import attached, take_counts
from vsdavsr._ops import driver, library, native

COMPILER = shutil.which(os.environ.get("CXX", "c++"))
PROBLEM = driver.problem  # which the simulated device replaces
NO_BINARY, ILLEGAL_ADDRESS = 209, 700
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (sys.platform == "linux" and COMPILER and library.FATBIN.exists() and through_driver.cuda_headers()),
        reason="needs Linux, a C++ compiler, and a build with nvcc",
    ),
]


@pytest.fixture(scope="module")
def fake(tmp_path_factory):
    through_driver.compile_driver(COMPILER, path := tmp_path_factory.mktemp("driver") / "fake.so")
    return ctypes.CDLL(str(path))


@pytest.fixture
def card(fake, monkeypatch):
    monkeypatch.setattr(driver, "open_driver", lambda: fake)
    with plugged_in() as card, pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "problem", PROBLEM)
        card.target = STREAM
        # The card's tensors lie in host memory by the time that a kernel sees them.
        torch.ops.vsdavsr.attach(through_driver.HOST_MEMORY, driver.load_kernels(fake, 0))
        yield card
    PROBLEM.cache_clear()


def test_every_kernel_is_launched_as_the_fatbin_takes_it(fake):
    assert through_driver.kernel_faults(fake) == {}


def test_the_filter_gives_the_same_picture_with_launches_shared(fake):
    likeness, shared = through_driver.filter_likeness(fake)
    assert likeness > 70
    assert shared > 20


def doubled():
    return native.deform(torch.ones(1, 1, 2, 2), torch.zeros(1, 2, 2, 2), torch.full((1, 1, 2, 2), 2.0))


def test_the_fake_notices_another_stream_or_another_signature(fake, monkeypatch):
    with attached(fake), pytest.MonkeyPatch.context() as patch:
        assert (doubled() == 2).all()
        patch.setattr(native, "target", lambda _: STREAM + 1)
        with pytest.raises(RuntimeError, match="davsr_deform: that is not torch's stream"):
            doubled()
    image = library.FATBIN.read_bytes()
    longer = image.replace(b"davsr_deform_param_0[1", b"davsr_deform_param_0[2")
    monkeypatch.setattr(driver, "_image", lambda: longer)
    with attached(fake), pytest.raises(RuntimeError, match="not that of the fatbin"):
        doubled()
    renamed = image.replace(b".entry davsr_pack(", b".entry davsr_peck(")
    monkeypatch.setattr(driver, "_image", lambda: renamed)
    with pytest.raises(RuntimeError, match="davsr_pack: named symbol not found"), attached(fake):
        pass


ARGUMENTS = {"scale": 2, "fps_factor": 1, "shutter": 180, "sigma": 1, "blur": 0, "model": "fast", "precision": "fp32"}


def restored(device, length=2):
    return core.davsr.STVSR(pan(length=length, size=(16, 8)), **ARGUMENTS, device=device)


@needs_simulated_device
def test_the_simulated_device_counts_the_launches_that_the_driver_gets(fake, card):
    result = restored("cuda", 9)
    video(result[:6])
    card.counted(), take_counts(fake)
    video(result[6])
    kernels = card.counted().kernels
    launches = sum(count for count, _ in take_counts(fake).values())
    assert launches == kernels.total() + 2 * kernels["fft_solv"] > 20  # a solve is three passes


@needs_simulated_device
def test_a_card_that_the_fatbin_does_not_suit_runs_plain_torch(fake, card):
    fake.fail_next(NO_BINARY, 0)
    with pytest.warns(UserWarning, match="plain torch on cuda:0.*no kernel image"):
        assert psnr(video(restored("cuda")), video(restored("cpu"))) > 60
    assert not card.counted().kernels


@needs_simulated_device
def test_an_error_of_the_driver_leads_to_the_cpu(fake, card):
    result = restored("cuda", 9)
    first = video(result[:4])
    fake.fail_next(0, ILLEGAL_ADDRESS)
    with pytest.warns(UserWarning, match="goes on with the CPU.*illegal memory access"):
        assert psnr(np.concatenate([first, video(result[4:])]), video(restored("cpu", 9))) > 60
