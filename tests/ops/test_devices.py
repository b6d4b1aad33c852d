"""The whole model on other paths than the CPU's vector kernels."""

import os

import pytest
import torch

import vsdavsr
from helpers import core, needs_gpu, pan, psnr, python, video
from vsdavsr._ops import library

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


FAKE_CUDA = """
import sys, torch
from torch._subclasses.fake_tensor import FakeTensorMode
from vsdavsr import _ops as ops
from vsdavsr._model.architecture import Architecture
from vsdavsr._model.davsr import DAVSR
from vsdavsr._model.state import Camera, Link, Source
from vsdavsr._model.motion import chain
from vsdavsr._model.tail import extrapolate

with FakeTensorMode(allow_non_fake_inputs=True), torch.device("cuda:0"), torch.no_grad():
    model, one, dtype = DAVSR(Architecture()), torch.ones(1), torch.bfloat16
    source, flow = Source.of(torch.empty(1, 4, 18, 21)), torch.empty(1, 2, 18, 21)
    camera = Camera(one, one, torch.ones(1, 2, 2), 3, 0.5, True)
    if sys.argv[1] == "stray":
        flow = torch.empty(1, 2, 18, 21, device="cpu")
    torch.set_default_device("cpu")  # from here on, a tensor made without a device is a fault
    with torch.device("cpu"):
        link = model.refiner(source, source, flow, flow, dtype)
        evidence = model.gather(source, camera, [[link, chain(source, source, link, link)]] * 2, dtype)
        key = model.restore(evidence, lambda z: ([z, z], [z, z]), 3)
        for picture in (model.tail(key, key, one, one / 2, 3), extrapolate(key, one, 3)):
            plane = ops.project(picture, [1, 2, 3, 0, 16], 0, 255, torch.uint8)
            print(plane.device, tuple(plane.shape))
"""


@pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="fake CUDA tensors need a CUDA build of torch")
def test_the_model_runs_on_fake_cuda_tensors():
    def run(mode):
        return python(FAKE_CUDA.replace("sys.argv[1]", repr(mode)), env=os.environ | {"VSDAVSR_KERNELS": "reference"})

    result = run("sound")
    assert result.stdout.splitlines() == ["cuda:0 (1, 1, 54, 63)"] * 2, result.stderr
    assert "device" in run("stray").stderr.splitlines()[-1]


@needs_gpu
@pytest.mark.filterwarnings("error:vsdavsr")
@pytest.mark.parametrize("precision", ["fp32", "bf16", "fp16"])
@pytest.mark.parametrize("tile", [0, 48])
def test_a_gpu_gives_the_picture_of_the_cpu(precision, tile):
    clip = pan(length=4)
    on_gpu = core.davsr.STVSR(clip, **ARGUMENTS | {"device": "cuda", "precision": precision, "tile": tile})
    assert psnr(video(on_gpu), video(core.davsr.STVSR(clip, **ARGUMENTS))) > 45
