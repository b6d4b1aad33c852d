"""`davsr doctor --thorough`: runs every kernel and every path on the device beside the CPU, and times them."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
import vapoursynth as vs

from .._filter.fallback import without_fallback
from .._filter.node import make_filter
from .._filter.setup import make_setup
from .._filter.trial import code_values, drifting_waves
from .._hardware import choose_precision, summary, true_precision
from .._ops.dispatch import disagreement, runs_on_gpu
from .._ops.library import kernels
from .._options import Options
from .doctor import Finding, chosen_device
from .kernel_cases import Case, cases

_SECONDS = 210  # after which no check is begun; that leaves time for the last, and for the plain checks before
_CPU = torch.device("cpu")
_CHECKED, _TIMED = (37, 53), (360, 640)  # height and width for a kernel; the first fills no block
_KERNEL_SECONDS, _PLAY_SECONDS = 0.05, 15
_BURST = 10  # output frames
_PATH_SIZE, _PATH_FRAMES = (128, 96), 8  # enough frames for each step to be recorded and played again
_LEAST_DB = {torch.float32: 50, torch.float16: 40, torch.bfloat16: 35}
_REMEDY = 'send us this report. Until it is mended, try VSDAVSR_KERNELS=reference, precision="fp32" or device="cpu"'


class _Path(NamedTuple):
    arguments: dict[str, Any]
    format: int = vs.YUV420P8
    in_strips: bool = False


_USUAL = {"scale": 2, "fps_factor": 2, "shutter": 180, "sigma": 1, "blur": 0}
_PATHS = {
    "rounds, in fp32": _Path(_USUAL | {"precision": "fp32"}),
    "rounds, 4x size and 5x rate": _Path(_USUAL | {"scale": 4, "fps_factor": 5, "shutter": 360}),
    "estimates": _Path({"scale": 2, "fps_factor": 1, "precision": "fp32"}),
    "repair": _Path(_USUAL | {"sigma": 8, "blur": 0.6}, vs.YUV422P10),
    "the fast model": _Path(_USUAL | {"model": "fast"}, vs.RGBS),
    "interpolation only": _Path(_USUAL | {"scale": 1, "shutter": 0, "sigma": 0}),
    "the same size": _Path(_USUAL | {"scale": 1}),
    "strips": _Path(_USUAL | {"fps_factor": 1}, in_strips=True),
    "tiles": _Path(_USUAL | {"tile": 96, "iterations": 1}),
    "motion blur": _Path(_USUAL | {"fps_factor": 1, "motion_blur": 180, "iterations": 1}),
    "a guide": _Path(_USUAL | {"guide": "clip", "iterations": 1}),
    "deinterlacing": _Path(_USUAL | {"scale": 1, "fps_factor": 1, "deinterlace": True, "field_order": "tff"}),
}
_JOBS = {
    "320x180, 4x size and 5x rate": ((320, 180), {"scale": 4, "fps_factor": 5}),
    "a worn DVD, 2x both": ((720, 480), {"scale": 2, "fps_factor": 2, "repair": 1}),
    "1080p, twice the rate alone": ((1920, 1080), _PATHS["interpolation only"].arguments),
}


class _MismatchError(Exception):
    pass


def _microseconds(job: Callable[[], torch.Tensor]) -> float:
    """Ever more calls are queued for one wait, until that counts for little."""
    calls = 1
    job()
    while True:
        start = time.perf_counter()
        for _ in range(calls):
            result = job()
        result[0, 0, :1, :1].cpu()
        if (seconds := time.perf_counter() - start) > _KERNEL_SECONDS:
            return 1e6 * seconds / calls
        calls *= 4


@torch.inference_mode()
def _check_kernel(case: Case, on_cpu: Case, timed: Case, device: torch.device) -> str:
    with true_precision(device):
        if problem := disagreement(lambda: case.ours().cpu(), on_cpu.plain()):
            raise _MismatchError(problem)
        return f"matches; {_microseconds(timed.ours):.0f} us, and {_microseconds(timed.plain):.0f} in plain torch"


def _kernel_checks(device: torch.device) -> Iterator[tuple[str, Callable[[], str]]]:
    if not (runs_on_gpu(torch.empty(0, device=device)) or (device == _CPU and kernels().level is not None)):
        return
    dtypes = [torch.float32] + [torch.float16, torch.bfloat16] * (device != _CPU)
    each = cases(*_CHECKED, device, dtypes), cases(*_CHECKED, _CPU, dtypes), cases(*_TIMED, device, dtypes)
    for case, on_cpu, timed in zip(*each, strict=True):
        yield f"kernel {case.name}", partial(_check_kernel, case, on_cpu, timed, device)


def _filter(path: _Path, size: tuple[int, int], length: int, **changes: Any) -> vs.VideoNode:
    options = Options(**path.arguments | changes)
    clip, strategy = drifting_waves(*size, length // (1 + options.deinterlace), path.format), None
    if path.in_strips:
        strategy = replace(make_setup(clip, options).strategy, half_steps=True, strip_pixels=size[0] * size[1] // 2)
        options = options.model_copy(update={"tile": 16 * max(size)})  # which keeps a GPU from doing without strips
    guide = clip.resize.Lanczos(2 * clip.width, 2 * clip.height) if options.guide else None
    with without_fallback():
        return make_filter(clip, options, guide, strategy)


def _render(path: _Path, **changes: Any) -> tuple[np.ndarray, float]:
    """The samples of every frame, and frames a second."""
    clip, start = _filter(path, _PATH_SIZE, _PATH_FRAMES, **changes), time.perf_counter()
    samples = np.concatenate([code_values(frame) for frame in clip.frames(close=True)])
    return samples, clip.num_frames / (time.perf_counter() - start)


def _check_path(path: _Path, device: torch.device) -> str:
    expected, on_cpu = _render(path, device="cpu", precision="fp32")
    if not np.isfinite(expected).all():
        raise _MismatchError("the CPU's picture has NaN in it")
    if device == _CPU:
        return f"runs, at {on_cpu:.1f} frames a second"
    samples, rate = _render(path, device=str(device))
    likeness = 10 * np.log10(255**2 / (np.mean((samples - expected) ** 2) + 1e-9))
    if not likeness >= _LEAST_DB[choose_precision(path.arguments.get("precision", "auto"), device)]:
        raise _MismatchError(f"its PSNR against the CPU's picture is only {likeness:.1f} dB")
    return f"{likeness:.1f} dB against the CPU; {rate:.1f} frames a second, and {on_cpu:.1f} on the CPU"


def _time_job(size: tuple[int, int], arguments: dict[str, Any], device: torch.device) -> str:
    """The first half of the time is left out, since it has the checks and the recording."""
    source = drifting_waves(*size, 4, vs.YUV420P8)
    frames = [source.get_frame(n) for n in (0, 1, 2, 3, 2, 1)]
    blank = source.std.BlankClip(length=240, keep=True)
    with without_fallback():
        options = Options(**arguments, device=str(device))
        clip = make_filter(blank.std.ModifyFrame(blank, lambda n, f: frames[n % len(frames)]), options)
    times = [time.perf_counter()]
    for start in range(0, clip.num_frames, _BURST):  # whole bursts, so that no frame is left under way
        for _ in clip[start : start + _BURST].frames(close=True):
            pass
        times.append(time.perf_counter())
        if times[-1] - times[0] > _PLAY_SECONDS:
            break
    times = times[(len(times) - 1) // 2 :]
    memory = f"; {torch.cuda.max_memory_allocated(device) >> 20} MiB at most so far" if device.type == "cuda" else ""
    return f"{_BURST * (len(times) - 1) / (times[-1] - times[0]):.1f} frames a second{memory}"


def _checks(device: torch.device) -> Iterator[tuple[str, Callable[[], str]]]:
    yield from _kernel_checks(device)
    for name, path in _PATHS.items():
        yield f"path {name}", partial(_check_path, path, device)
    for name, job in _JOBS.items() if device != _CPU else ():  # `davsr bench` is for a CPU
        yield f"speed of {name}", partial(_time_job, *job, device)


def _finding(subject: str, check: Callable[[], str]) -> Finding:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            state = check()
        except Exception as error:  # a device fails in many ways, and each belongs in the report
            return Finding(subject, summary(error, line=-1 if isinstance(error, vs.Error) else 0), _REMEDY)
    ours = sorted({str(warning.message) for warning in caught if str(warning.message).startswith("vsdavsr")})
    return Finding(subject, "; ".join([state, *ours]), _REMEDY if ours else None)


def thorough_findings() -> Iterator[Finding]:
    deadline = time.monotonic() + _SECONDS
    try:
        for subject, check in _checks(chosen_device()):
            late = time.monotonic() > deadline
            yield (
                Finding(subject, "not run, for lack of time", "send us this report")
                if late
                else _finding(subject, check)
            )
    except RuntimeError as error:  # after some errors, a device refuses even to take the next check's input
        yield Finding("the remaining checks", summary(error), _REMEDY)
