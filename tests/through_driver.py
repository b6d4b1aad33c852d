"""Sends every kernel, and then the whole filter, through the fake driver of ops/fake_driver.cpp.

It needs no pytest and no CUDA build of torch, so Windows' Python runs it too: through_driver.py FOLDER_OF_NVCUDA_DLL
"""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import torch
import vapoursynth as vs

import vsdavsr
from vsdavsr._filter.trial import code_values, drifting_waves
from vsdavsr._ops import dispatch, driver, library, native
from vsdavsr._tools.kernel_cases import cases

STREAM = 0xC0DA  # the handle that the fake driver insists on
HOST_MEMORY = -1  # as a device's index
TESTS = Path(__file__).parent


def cuda_headers():
    homes = os.environ.get("CUDA_HOME"), "/usr/local/cuda", Path(shutil.which("nvcc") or "/").resolve().parent.parent
    return next((Path(home, "include") for home in homes if home and Path(home, "include/cuda.h").exists()), None)


def compile_driver(compiler, target, *flags, cuda=None, torch_home=None):
    folders = TESTS.parent / "kernels", cuda or cuda_headers(), (torch_home or Path(torch.__file__).parent) / "include"
    flags = "-std=c++20", "-O1", "-shared", "-fPIC", *(f"-I{folder}" for folder in folders), *flags
    subprocess.run([compiler, *flags, TESTS / "ops/fake_driver.cpp", "-o", target], check=True)


def take_counts(fake):
    """For each symbol, its launches and its jobs."""
    fake.take_counts.restype = ctypes.c_char_p
    return {name: (int(a), int(b)) for name, a, b in map(str.split, fake.take_counts().decode().splitlines())}


@contextmanager
def attached(fake):
    """Kernels on host memory go to the driver."""
    library.kernels.cache_clear()
    with mock.patch.dict(os.environ, VSDAVSR_KERNELS="portable"), mock.patch.object(native, "target", lambda _: STREAM):
        library.kernels()
        torch.ops.vsdavsr.attach(HOST_MEMORY, driver.load_kernels(fake, 0))
        take_counts(fake)
        try:
            yield
        finally:
            library.kernels.cache_clear()


@torch.inference_mode()
def kernel_faults(fake):
    """What is wrong with each case, and the symbols that none has launched."""
    with attached(fake):
        every = cases(11, 37, torch.device("cpu"), [torch.float32, torch.float16, torch.bfloat16])
        faults = {case.name: dispatch.disagreement(case.ours, case.plain()) for case in every}
    unused = [symbol for symbol, (launches, _) in take_counts(fake).items() if not launches]
    return {name: fault for name, fault in faults.items() if fault} | dict.fromkeys(unused, "never launched")


def filter_likeness(fake):
    """The PSNR against the CPU's own kernels, and how many jobs shared another's launch."""

    def samples():
        arguments = {"scale": 2, "fps_factor": 2, "shutter": 180, "sigma": 8, "blur": 0.5, "precision": "fp32"}
        clip = vsdavsr.stvsr(drifting_waves(16, 8, 7, vs.YUV420P16), model="fast", device="cpu", **arguments)
        return np.concatenate([code_values(frame) for frame in clip.frames()])

    expected = samples()
    with attached(fake):
        error = np.mean((samples() - expected) ** 2)
    return float(10 * np.log10(255**2 / (error + 1e-9))), sum(jobs - n for n, jobs in take_counts(fake).values())


if __name__ == "__main__":
    os.add_dll_directory(sys.argv[1])
    found = driver.open_driver()
    print(
        json.dumps({"cuda": library.kernels().cuda, "faults": kernel_faults(found), "filter": filter_likeness(found)})
    )
