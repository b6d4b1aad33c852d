"""Installs the checkout into the environment that runs this, unless that is up to date: install.py [extra,extra]"""

import ctypes
import hashlib
import importlib
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from tools import ROOT, say

PIP = [sys.executable, "-m", "pip"]
# PyPI has one build of torch for each system: for CUDA on Linux, and for the CPU on Windows. The rest are here.
TORCH_BUILDS = "https://download.pytorch.org/whl"
# The oldest driver that runs each build, as cuDriverGetVersion gives it.
CUDA_BUILDS = {13000: "cu130", 12080: "cu128", 12000: "cu126"}
TURING = (7, 5)  # cards with a lower compute capability, such as the GTX 900 and 10 series, have only cu126
CAPABILITY_ATTRIBUTES = (75, 76)  # CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR and _MINOR
# Any of these settings of pip's says where packages are to come from.
SOURCES = re.compile(r"^(?:global|install|:env:)\.(?:index-url|extra-index-url|find-links|no-index)='.+'", re.MULTILINE)
# A Clang that pip installs, which setup.py uses where there is no other.
ZIG = "ziglang>=0.14"
TORCHVISION_AHEAD = 15  # torch 2.10.1 goes with torchvision 0.25.1
STEPS = 3


def pip(*arguments: str, check: bool = True) -> bool:
    """Standard output belongs to the command that is being launched, and may carry video."""
    return subprocess.run([*PIP, *arguments], stdout=sys.stderr, check=check).returncode == 0


def ask_pip(*arguments: str) -> str:
    return subprocess.run([*PIP, *arguments], capture_output=True, text=True, errors="replace", check=False).stdout


def load_driver() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None


def driver_version() -> int | None:
    """The newest CUDA that NVIDIA's driver runs, if there is such a driver."""
    driver, version = load_driver(), ctypes.c_int()
    return None if driver is None or driver.cuDriverGetVersion(ctypes.byref(version)) else version.value


def compute_capability() -> tuple[int, int] | None:
    """Of the first card, which is the one that torch takes."""
    driver, card, major, minor = load_driver(), ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
    if driver is None or driver.cuInit(0) or driver.cuDeviceGet(ctypes.byref(card), 0):
        return None
    for value, attribute in zip((major, minor), CAPABILITY_ATTRIBUTES, strict=True):
        if driver.cuDeviceGetAttribute(ctypes.byref(value), attribute, card):
            return None
    return major.value, minor.value


def torch_build() -> str | None:
    """The name of the build that suits this machine, or None if that is PyPI's own."""
    if sys.platform == "darwin":
        return None
    driver = driver_version() or 0
    if (compute_capability() or TURING) < TURING:
        driver = min(driver, *CUDA_BUILDS)
    build = next((name for oldest, name in CUDA_BUILDS.items() if driver >= oldest), "cpu")
    return None if build == ("cpu" if sys.platform == "win32" else "cu130") else build


def chosen_index() -> str | None:
    return os.environ.get("VSDAVSR_TORCH_INDEX") or None


def has_own_sources() -> bool:
    return bool(SOURCES.search(ask_pip("config", "list")))


def fetch_torch(requirement: str) -> None:
    """Installs the fitting build where one is to be had. Otherwise pip takes the usual one, with all the rest."""
    if index := chosen_index():
        pip("install", "--index-url", index, requirement)
        return
    build = torch_build()
    if build is None:
        return
    if has_own_sources():
        offered = re.findall(rf"[\d.]+\+{build}\b", ask_pip("index", "versions", "torch"))
        if not (offered and pip("install", f"{requirement},=={offered[0]}", check=False)):
            say(f"pip's own index has no {build} build of PyTorch, so its usual build is taken.")
        return
    # What torch depends on comes later, from PyPI.
    options = ["--no-deps", "--retries", "1", "--index-url", f"{TORCH_BUILDS}/{build}"]
    if not pip("install", *options, requirement, check=False):
        say(f"The {build} build of PyTorch could not be had, so PyPI's build is taken.")


def fetch_torchvision(torch: str) -> None:
    """Its compiled code loads only with the very release and build of torch that it was made for."""
    release = re.fullmatch(r"2\.(\d+)\.(\d+)(\+[\w.]+)?", torch)
    if release is None:  # a nightly build: pip will look for a match
        return
    build = release[3] or ""
    # `===` keeps pip from taking a build with a suffix for the plain one.
    wanted = f"torchvision===0.{int(release[1]) + TORCHVISION_AHEAD}.{release[2]}{build}"
    index = chosen_index()
    if index is None and build and not has_own_sources():
        index = f"{TORCH_BUILDS}/{build[1:]}"
    pip("install", "--no-deps", *(["--index-url", index] if index else []), wanted)


def installed_torch() -> str | None:
    importlib.invalidate_caches()
    return metadata.version("torch") if find_spec("torch") else None


def choose_torch(requirement: str, for_tests: bool) -> None:
    """The tests simulate a GPU on Linux. That needs a build for CUDA, as PyPI's is, even where there is no driver."""
    present = installed_torch()
    if not (for_tests and sys.platform == "linux" and torch_build() == "cpu" and not chosen_index()):
        if present is None:
            fetch_torch(requirement)
    elif present and present.endswith("+cpu") and not pip("install", f"torch==={present[:-4]}", check=False):
        say("PyTorch's build for CUDA could not be had, so the tests of a simulated GPU will be skipped.")


def fingerprint() -> str:
    """The install is editable, so only these call for another build."""
    files = [ROOT / "pyproject.toml", ROOT / "setup.py", ROOT / "vsdavsr/_options.py"]
    files += sorted(path for path in (ROOT / "kernels").rglob("*") if path.is_file())
    digest = hashlib.sha256(os.environ.get("VSDAVSR_CUDA", "").encode())
    for path in files:
        digest.update(bytes(path) + path.read_bytes())
    return digest.hexdigest()


def install(extras: str) -> None:
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["build-system"]["requires"]
    say(f"Installing vsdavsr into {sys.prefix}. The first time, this takes a few minutes.")
    say(f"[1/{STEPS}] PyTorch")
    names = extras.split(",")
    choose_torch(next(name for name in requirements if name.startswith("torch")), for_tests="dev" in names)
    say(f"[2/{STEPS}] Build tools")
    # Building inside the environment saves a second copy of PyTorch.
    pip("install", *requirements)
    if {"dev", "prior"} & set(names):
        fetch_torchvision(installed_torch() or "")
    if sys.platform != "win32" and not has_compiler() and not pip("install", ZIG, check=False):
        say("There is no C++ compiler, so vsdavsr will be slow, and core.davsr missing.")
    say(f"[3/{STEPS}] The other packages, and then a minute or two of compiling")
    shutil.rmtree(ROOT / "vsdavsr.egg-info", ignore_errors=True)  # a wheel's build leaves it, and it hides the version
    pip("install", "--no-build-isolation", "--editable", f"{ROOT}[{extras}]" if extras else str(ROOT))
    subprocess.run([sys.executable, "-m", "vapoursynth", "config"], stdout=sys.stderr, check=True)


def has_compiler() -> bool:
    return bool(os.environ.get("CXX") or shutil.which("c++"))


def main(extras: str = "") -> int:
    stamps = [Path(sys.prefix, f"installed-{name}") for name in (extras or "base", "base")]
    state = fingerprint()
    if stamps[0].exists() and stamps[0].read_text() == state:
        return 0
    try:
        install(extras)
    except subprocess.CalledProcessError:
        say("The set-up failed, for the reason above. The same command takes it up again.")
        return 1
    for stamp in stamps:
        stamp.write_text(state)
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
