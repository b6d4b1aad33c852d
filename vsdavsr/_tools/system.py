"""For `davsr doctor`: the machine, the packages on it, and the usual cure for each fault there."""

import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import psutil

# Settings that change what runs. None of them holds a secret.
_SETTINGS = re.compile(r"(VSDAVSR|VAPOURSYNTH|VSSCRIPT|OMP|KMP|MKL|PYTORCH)_.*|CUDA_VISIBLE_DEVICES")


@dataclass(frozen=True)
class Cures:
    missing_build: str
    unloadable: str


_REINSTALL = "`pip install --force-reinstall --no-deps --no-cache-dir` vsdavsr"
_CURES = {
    "win32": Cures(
        f"{_REINSTALL} from its Windows wheel",
        "install the newest Microsoft Visual C++ Redistributable for x64, and on an N edition of Windows the Media "
        "Feature Pack; then see whether Smart App Control or a virus scanner has blocked the file",
    ),
    "darwin": Cures(
        f"run `xcode-select --install`, then {_REINSTALL}",
        "use a Python for arm64, not one that runs under Rosetta, and reinstall the package with it",
    ),
    "linux": Cures(
        f"{_REINSTALL} from its wheel, or from source with GCC 12 or newer, or Clang",
        "unset LD_LIBRARY_PATH and LD_PRELOAD, which can bring in other versions of a library, or reinstall the "
        "package on this machine; wheels need glibc 2.28 or newer",
    ),
}


def cures() -> Cures:
    return _CURES.get(sys.platform, _CURES["linux"])


def _processor() -> str:
    with suppress(OSError):
        if name := re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return name[1]
    return platform.processor() or platform.machine()


def machine() -> str:
    memory = psutil.virtual_memory()
    return (
        f"{platform.platform()}, {_processor()}, {os.cpu_count()} cores, "
        f"{memory.available / 2**30:.1f} of {memory.total / 2**30:.1f} GiB free"
    )


def python() -> str:
    return f"{platform.python_version()} at {sys.executable}, output in {sys.stdout.encoding}"


def installed(names: list[str]) -> dict[str, str]:
    """The version of each that is there."""
    versions = {}
    for name in names:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def packages() -> str:
    names = ["vsdavsr", *(re.split(r"[^\w-]", line)[0] for line in metadata.requires("vsdavsr") or ())]
    return ", ".join(f"{name} {version}" for name, version in installed(names).items())


def settings() -> str:
    chosen = [f"{name}={value}" for name, value in sorted(os.environ.items()) if _SETTINGS.fullmatch(name)]
    return " ".join(chosen) or "none"


def nvidia_gpus() -> str:
    """As the driver sees them, whatever torch does."""
    command = ["nvidia-smi", "--query-gpu=name,memory.total,driver_version", "--format=csv,noheader"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return "; ".join(listing.stdout.strip().splitlines())


def long_paths_allowed() -> bool:
    if sys.platform == "win32":
        import winreg

        place = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, place) as key:
            return bool(winreg.QueryValueEx(key, "LongPathsEnabled")[0])
    return sys.platform != "win32"
