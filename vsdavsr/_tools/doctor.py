"""`davsr doctor`."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import torch
import vapoursynth as vs

from .._api import stvsr
from .._files import SHIPPED
from .._hardware import choose_device, choose_precision
from .._ops.library import kernels

_REINSTALL = "install GCC 12 or newer, or Clang, then `pip install --force-reinstall --no-deps --no-cache-dir` vsdavsr"
_SCRIPT = "import vapoursynth as vs\nvs.core.std.BlankClip(length=1).set_output()\n"


@dataclass(frozen=True)
class Finding:
    subject: str
    state: str
    remedy: str | None = None


def _plugin(namespace: str, subject: str, remedy: str) -> Finding:
    found = hasattr(vs.core, namespace)
    return Finding(
        subject,
        f"core.{namespace} is {'loaded' if found else f'not in {vs.get_plugin_dir()}'}",
        None if found else remedy,
    )


def _vspipe() -> Finding:
    program = shutil.which("vspipe", path=Path(sys.executable).parent) or shutil.which("vspipe")
    if program is None:
        return Finding("vspipe", "not found", "reinstall the vapoursynth package, and activate its environment")
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "check.vpy")
        script.write_text(_SCRIPT)
        result = subprocess.run([program, "--info", script], capture_output=True, text=True, check=False)
    if result.returncode:
        return Finding(
            "vspipe",
            " ".join(result.stderr.split())[:200],
            f"run `{Path(program).with_name('vapoursynth')} config` once",
        )
    return Finding("vspipe", f"{program} runs scripts")


def _kernels(device: torch.device) -> Finding:
    with warnings.catch_warnings(action="ignore"):
        built = kernels()
    if built.level is None:
        return Finding(
            "kernels", f"plain torch, since {built.problem}", "unset it" if "is set" in built.problem else _REINSTALL
        )
    if device.type == "cuda" and not built.cuda:
        return Finding(
            "kernels",
            "built without CUDA, so the GPU runs plain torch",
            "install the CUDA toolkit, put nvcc on PATH, and reinstall vsdavsr",
        )
    return Finding("kernels", f"native, {built.name}" + (", with CUDA" if built.cuda else ""))


def _model(name: str) -> Finding:
    try:
        stvsr(vs.core.std.BlankClip(width=32, height=32, length=2), model=name).get_frame(4)
    except vs.Error as error:
        return Finding(
            f"model {name}",
            str(error).strip().splitlines()[-1],
            'reinstall vsdavsr; if the fault is the GPU\'s, use device="cpu"',
        )
    return Finding(f"model {name}", "restores a frame")


def findings() -> Iterator[Finding]:
    device = choose_device("auto")
    yield _plugin("davsr", "plugin", f"{_REINSTALL}. Until then, vsdavsr.stvsr() is the same filter")
    yield _plugin("bs", "movie reader", "pip install vapoursynth-bestsource")
    yield _vspipe()
    yield _kernels(device)
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{torch.get_num_threads()} threads"
    yield Finding(
        "device",
        f"{device} ({name}), {str(choose_precision('auto', device)).removeprefix('torch.')}, torch {torch.__version__}",
    )
    yield from map(_model, SHIPPED)
