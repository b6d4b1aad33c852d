"""`davsr doctor`. It imports torch and the like only once it knows that they load."""

import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import vapoursynth as vs

from .._api import stvsr
from .._files import SHIPPED
from . import system

if TYPE_CHECKING:
    import torch

_SCRIPT = "import vapoursynth as vs\nvs.core.std.BlankClip(length=1).set_output()\n"
_OLDEST_WITH_KERNELS = (7, 5)  # compute capability
_LIBRARIES = ("torch", "cv2", "av", "OpenImageIO")
# All four install the one module cv2, over each other.
_OPENCVS = ["opencv-python-headless", "opencv-python", "opencv-contrib-python", "opencv-contrib-python-headless"]


@dataclass(frozen=True)
class Finding:
    subject: str
    state: str
    remedy: str | None = None

    def __str__(self) -> str:
        line = f"{'ok' if self.remedy is None else 'FAIL':5}{self.subject}: {self.state}"
        return line if self.remedy is None else f"{line}\n     to mend it: {self.remedy}"


def _plugin(namespace: str, stem: str, subject: str, remedy: str) -> Finding:
    if hasattr(vs.core, namespace):
        return Finding(subject, f"core.{namespace} is loaded")
    # VapourSynth passes over a library that does not load, without a word.
    for path in Path(vs.get_plugin_dir()).rglob(f"*{stem}.*"):
        try:
            ctypes.CDLL(str(path))
        except OSError as error:
            return Finding(subject, f"{path} does not load: {error}", system.cures().unloadable)
    return Finding(subject, f"core.{namespace} is not in {vs.get_plugin_dir()}", remedy)


def _vspipe() -> Finding:
    program = shutil.which("vspipe", path=Path(sys.executable).parent) or shutil.which("vspipe")
    if program is None:
        return Finding("vspipe", "not found", "reinstall the vapoursynth package, and activate its environment")
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "check.vpy")
        script.write_text(_SCRIPT)
        result = subprocess.run([program, "--info", script], capture_output=True, errors="replace", check=False)
    if result.returncode:
        return Finding(
            "vspipe",
            " ".join(result.stderr.split())[:200],
            f"run `{Path(program).with_name('vapoursynth')} config` once; it needs a Python with a shared library",
        )
    return Finding("vspipe", f"{program} runs scripts")


def _unloadable_libraries() -> Iterator[Finding]:
    for name in _LIBRARIES:
        try:
            import_module(name)
        except (ImportError, OSError) as error:
            remedy = system.cures().unloadable
            if name == "cv2" and len(rivals := system.installed(_OPENCVS)) > 1:
                remedy = f"`pip uninstall {' '.join(rivals)}`, then `pip install {_OPENCVS[0]}`"
            elif isinstance(error, ModuleNotFoundError):
                remedy = "install vsdavsr again, with its dependencies"
            yield Finding(name, f"does not load: {' '.join(str(error).split())}", remedy)


def _kernels() -> Finding:
    import torch

    from .._ops import driver
    from .._ops.library import kernels, library_path

    try:
        with warnings.catch_warnings(action="ignore"):
            built = kernels()
    except ValueError as error:
        return Finding("kernels", str(error), "unset it")
    if built.level is None:
        cures = system.cures()
        remedy = (
            "unset it" if "is set" in built.problem else cures.unloadable if library_path() else cures.missing_build
        )
        return Finding("kernels", f"plain torch, since {built.problem}", remedy)
    if torch.cuda.is_available() and not torch.version.hip:
        if not built.cuda:
            remedy = "install the wheel; or install the CUDA toolkit, put nvcc on PATH, and reinstall vsdavsr"
            return Finding("kernels", "built without CUDA, so the GPU runs plain torch", remedy)
        with warnings.catch_warnings(action="ignore"):
            problem = driver.problem(0)
        if problem:
            cure = "update the driver" if torch.cuda.get_device_capability(0) >= _OLDEST_WITH_KERNELS else None
            return Finding("kernels", f"the GPU runs plain torch, since {problem}", cure)
    return Finding("kernels", f"native, {built.name}" + (", with CUDA" if built.cuda else ""))


def chosen_device() -> "torch.device":
    """What `device="auto"` comes to."""
    from .._filter.trial import with_tried_device
    from .._hardware import choose_device
    from .._options import Options

    with warnings.catch_warnings(action="ignore"):
        return choose_device(with_tried_device(Options()).device)


def _devices() -> Iterator[Finding]:
    import torch

    from .._filter.trial import fault
    from .._hardware import choose_precision

    device = chosen_device()
    if torch.backends.mps.is_available():
        problem = fault("mps", SHIPPED[0])
        state = problem or "matches the CPU" + ", but is slower" * (device.type == "cpu")
        yield Finding("Apple's GPU", state, "upgrade macOS and torch" if problem else None)
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{torch.get_num_threads()} threads"
    precision = str(choose_precision("auto", device)).removeprefix("torch.")
    yield Finding("device", f"{device} ({name}), {precision}, torch {torch.__version__}")
    if gpus := system.nvidia_gpus():
        if device.type == "cuda" or "CUDA_VISIBLE_DEVICES" in os.environ:
            yield Finding("NVIDIA", gpus)
        elif torch.cuda.is_available():
            remedy = "close other programs that use it. For a GTX 900 or 10 series card, install torch for CUDA 12.6"
            yield Finding("NVIDIA", f"{gpus}: idle, since this torch cannot run on it", remedy)
        elif torch.version.cuda is None:
            remedy = "install a CUDA build, as pytorch.org says; or set CUDA_VISIBLE_DEVICES=-1 to do without"
            yield Finding("NVIDIA", f"{gpus}: idle, since this torch is built for the CPU", remedy)
        else:
            remedy = f"update the driver to one for CUDA {torch.version.cuda}, or install torch for an older CUDA"
            yield Finding("NVIDIA", f"{gpus}: idle, since torch cannot start it", remedy)


def _model(name: str) -> Finding:
    from .._filter.fallback import without_fallback

    try:
        with without_fallback():
            stvsr(vs.core.std.BlankClip(width=32, height=32, length=2), model=name).get_frame(4)
    except vs.Error as error:
        return Finding(
            f"model {name}",
            str(error).strip().splitlines()[-1],
            'reinstall vsdavsr; if the fault is the GPU\'s, use device="cpu"',
        )
    return Finding(f"model {name}", "restores a frame")


def _hosts() -> Iterator[Finding]:
    """Editors and players find VapourSynth by a setting, which may name another installation, without our plugin."""
    if (chosen := os.environ.get("VSSCRIPT_PATH")) and Path(chosen).resolve() != Path(vs.get_vsscript()).resolve():
        yield Finding("editors", f"they use another VapourSynth, {chosen}", f"set VSSCRIPT_PATH={vs.get_vsscript()}")


def findings(thorough: bool = False) -> Iterator[Finding]:
    remedy = f"{system.cures().missing_build}. Until then, vsdavsr.stvsr() is the same filter"
    yield _plugin("davsr", "vsdavsr", "plugin", remedy)
    yield _plugin("bs", "bestsource", "movie reader", "pip install vapoursynth-bestsource")
    yield _vspipe()
    broken = list(_unloadable_libraries())
    yield from broken
    if not broken:
        yield _kernels()
        yield from _devices()
        yield from map(_model, SHIPPED)
    yield from _hosts()
    if not system.long_paths_allowed():
        yield Finding("paths", "up to 259 characters; the system's LongPathsEnabled setting lifts that")
    yield Finding("machine", system.machine())
    yield Finding("python", system.python())
    yield Finding("packages", system.packages())
    yield Finding("settings", system.settings())
    if thorough and not broken:
        from .thorough import thorough_findings

        yield from thorough_findings()
