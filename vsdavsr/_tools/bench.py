"""`davsr bench`."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import psutil
import torch
import vapoursynth as vs
from torch import nn

from .._api import build
from .._engine import stages
from .._errors import InputError
from .._filter.size import output_size
from .._hardware import choose_device, choose_precision
from .._ops import spectral
from .._ops.dispatch import runs_on_gpu
from .._ops.library import kernels
from .._options import Options
from .pictures import clip_of
from .scene import street

_DRAWN = 24  # frames; a longer clip plays them forwards and backwards
_BASELINE_PIXELS = (180, 320)
_SOLVES_ON_GPU = 50  # queued for each wait, which would otherwise take longer than the solve
_SOLVE_REPEATS = 5


def _seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def _peak_memory() -> int:
    """Of the whole process, in bytes. psutil knows the peak only on Windows, which alone lacks `resource`."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


@torch.inference_mode()
def _solve_times(width: int, height: int, device: torch.device) -> dict[str, float]:
    """Microseconds for FDT's solve on our kernels, on torch's FFT, and for that FFT with nothing around it."""
    picture = torch.rand(1, height, width, 4, device=device)
    arguments = picture.permute(0, 3, 1, 2), *(0.5 + torch.rand(size, device=device) for size in (height, width, 1))
    planes = torch.randn(2, height, width, dtype=torch.complex64, device=device)
    library, queued = ("cuFFT", _SOLVES_ON_GPU) if picture.is_cuda and not torch.version.hip else ("torch.fft", 1)
    jobs: dict[str, Callable[[], torch.Tensor]] = {}
    if kernels().level is not None and (picture.is_cpu or runs_on_gpu(picture)) and spectral.is_trusted(*arguments):
        jobs["our kernels"] = lambda: spectral.solve(*arguments)
    jobs[f"with {library}"] = lambda: spectral.solve_by_torch(*arguments)
    jobs[f"{library} alone"] = lambda: torch.fft.ifft2(torch.fft.fft2(planes), norm="forward")

    def finish(job: Callable[[], torch.Tensor]) -> None:
        for _ in range(queued):
            job()
        if picture.is_cuda:
            torch.cuda.synchronize(device)

    return {
        name: 1e6 * min(_seconds(partial(finish, job)) for _ in range(_SOLVE_REPEATS)) / queued
        for name, job in jobs.items()
    }


@torch.inference_mode()
def _baseline_fps(pixels: int, scale: int, device: torch.device) -> float:
    """The cheapest neural upscaler in common use, 17 convolutions of 64 channels, on every output frame."""
    layers: list[nn.Module] = []
    for inputs in [3] + [64] * 16:
        layers += [nn.Conv2d(inputs, 64, 3, padding=1), nn.LeakyReLU(inplace=True)]
    network = nn.Sequential(*layers, nn.Conv2d(64, 3 * scale**2, 3, padding=1), nn.PixelShuffle(scale))
    layout: dict[str, Any] = {
        "device": device,
        "dtype": choose_precision("auto", device),
        "memory_format": torch.channels_last,
    }
    network, frame = network.to(**layout), torch.rand(1, 3, *_BASELINE_PIXELS).to(**layout)
    best = min(_seconds(lambda: network(frame)[0, 0, 0, 0].item()) for _ in range(8))
    return frame[0, 0].numel() / pixels / best


def benchmark(
    width: int, height: int, frames: int, repeats: int, arguments: dict[str, Any]
) -> dict[str, dict[str, float]]:
    device = choose_device(arguments.get("device", "auto"))
    drawn = street(width, height, np.arange(min(frames, _DRAWN)) / 24 * min(1.0, 320 / width))
    clip = clip_of(drawn, frames).resize.Bicubic(format=vs.YUV420P8, matrix=1)
    clip.std.SetVideoCache(mode=0)
    # The baseline goes first, so that nothing of the filter's can slow it.
    baseline = _baseline_fps(width * height, output_size(clip, Options(**arguments)).scale, device)

    def made() -> vs.VideoNode:
        try:
            return build(clip, arguments)
        except vs.Error as error:
            raise InputError(str(error)) from error

    def play() -> tuple[float, dict[str, float]]:
        result = made()
        stages.seconds.clear()
        return _seconds(lambda: sum(1 for _ in result.frames(close=True))), dict(stages.seconds)

    result = made()
    middle, length = result.num_frames // 2, result.num_frames
    group = -(-length // frames)
    waits = {
        "first frame": 0,
        "seek": middle,
        "next source frame": min(middle + group, length - 1),
        "two frames back": max(middle - 2 * group, 0),
    }
    waited = {name: _seconds(lambda n=n: result.get_frame(n)) for name, n in waits.items()}  # type: ignore[misc]
    result = None
    seconds, spent = min((play() for _ in range(repeats)), key=lambda run: run[0])
    speed = {
        "fps": length / seconds,
        "baseline fps": baseline,
        "ratio": length / seconds / baseline,
        "ns per source pixel": 1e9 * seconds / (frames * width * height),
    }
    speed["peak memory, MiB"] = _peak_memory() / 2**20
    if device.type == "cuda":
        speed["peak GPU memory, MiB"] = torch.cuda.max_memory_allocated(device) / 2**20
    by_stage = {
        name: 1e3 * value / frames for name, value in (spent | {"other": seconds - sum(spent.values())}).items()
    }
    figures = {"speed": speed, "ms per source frame": by_stage, "seconds to wait": waited}
    if device.type in ("cpu", "cuda"):  # last, so that it adds nothing to the peaks
        figures["microseconds per FDT solve"] = _solve_times(width, height, device)
    return figures
