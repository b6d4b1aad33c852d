"""Builds wheels into dist/, on Linux x86-64. Run it as scripts/wheels [linux] [arm] [windows]."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from dataclasses import dataclass
from pathlib import Path

from tools import BUILD, ROOT, conda_environment, pip, say

WORK, DIST = BUILD / "wheels", ROOT / "dist"
GCC, CUDA = "14", "cuda-toolkit[nvcc,nvvm,crt,cudart,cccl]==13.0.*"
# As old as torch's own wheels allow: RHEL 8.
GLIBC = "2.28"
# What is built against the oldest torch that we accept loads in every later one.
TORCH = "torch==2.10.*"
# An old system's libstdc++ lacks what GCC 14 needs, so each wheel has a private one.
PRIVATE_RUNTIME = "-static-libstdc++ -static-libgcc -Wl,--exclude-libs,ALL -Wl,-Bsymbolic -Wl,--no-undefined"


@dataclass(frozen=True)
class Target:
    tag: str
    python_platform: str
    conda_platform: str
    triplet: str
    cuda: bool = False

    @property
    def is_linux(self) -> bool:
        return self.tag.startswith("manylinux")


TARGETS = {
    "linux": Target("manylinux_2_28_x86_64", "linux-x86_64", "linux-64", "x86_64-conda-linux-gnu", cuda=True),
    "arm": Target("manylinux_2_28_aarch64", "linux-aarch64", "linux-aarch64", "aarch64-conda-linux-gnu"),
    "windows": Target("win_amd64", "win-amd64", "win-64", "x86_64-w64-mingw32", cuda=True),
}


def fetch_torch(target: Target, folder: Path) -> Path:
    """The headers, and the one library that the kernels link to."""
    if not (folder / "torch").is_dir():
        download = folder / "download"
        pip("download", "--no-deps", "--platform", target.tag, "--python-version", "3.12", "--dest", download, TORCH)
        wanted = ("torch/include/", "torch/lib/libtorch_cpu.so", "torch/lib/torch_cpu.lib")
        with zipfile.ZipFile(next(download.glob("torch-*.whl"))) as wheel:
            wheel.extractall(download, [name for name in wheel.namelist() if name.startswith(wanted)])
        (download / "torch").rename(folder / "torch")
        shutil.rmtree(download)
    return folder / "torch"


def install_gcc(target: Target, folder: Path) -> Path:
    sysroot = [f"sysroot_{target.conda_platform}={GLIBC}"] if target.is_linux else []
    gcc = conda_environment(folder / "gcc", f"gxx_impl_{target.conda_platform}={GCC}", *sysroot)
    # conda's GCC would write the path of its own libraries into each of ours.
    for specs in gcc.glob(f"lib/gcc/{target.triplet}/*/specs"):
        text = specs.read_text().replace(f"-rpath {gcc}/lib", "")
        specs.unlink()  # it may be a link into conda's cache
        specs.write_text(text)
    return gcc


def toolchain(target: Target, folder: Path) -> dict[str, str]:
    """Installs the compilers, and gives the settings that have setup.py use them."""
    prefix, cache = install_gcc(target, folder) / "bin" / target.triplet, "ccache " if shutil.which("ccache") else ""
    settings = {
        "_PYTHON_HOST_PLATFORM": target.python_platform,
        "CC": f'{cache}"{prefix}-gcc"',
        "CXX": f'{cache}"{prefix}-g++"',
        "CFLAGS": "",
        "CXXFLAGS": "",
        "LDFLAGS": f"-s {PRIVATE_RUNTIME}" if target.is_linux else "-s",
        "VSDAVSR_TORCH": str(fetch_torch(target, folder)),
        "VSDAVSR_CUDA": str(int(target.cuda)),
    }
    if target.cuda:
        home = WORK / "cuda/nvidia/cu13"
        if not (home / "bin/nvcc").exists():
            pip("install", "--upgrade", "--target", WORK / "cuda", CUDA)
        # The fatbin is the same for every system, and nvcc preprocesses it with a compiler for Linux.
        linux = TARGETS["linux"]
        host = shutil.which("g++") or install_gcc(linux, WORK / linux.tag) / "bin" / f"{linux.triplet}-g++"
        settings |= {"CUDA_HOME": str(home), "NVCC_CCBIN": f"{prefix}-g++" if target.is_linux else str(host)}
    return settings


def emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def package(kind: str, source: Path, output: Path, settings: dict[str, str]) -> Path:
    command = [sys.executable, "-m", "build", kind, "--no-isolation", "--skip-dependency-check", "--quiet"]
    subprocess.run([*command, "--outdir", emptied(output), source], env=os.environ | settings, check=True)
    return next(output.iterdir())


def check_contents(wheel: Path, target: Target) -> None:
    """setup.py goes on without a library that does not compile, but a wheel must not."""
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    kernels = ["vsdavsr/_kernels.abi3.so" if target.is_linux else "vsdavsr/_kernels.dll"]
    for library in (*kernels, *["vsdavsr/_kernels.fatbin"] * target.cuda, "vapoursynth/plugins/vsdavsr."):
        if not any(name.startswith(library) for name in names):
            raise SystemExit(f"{wheel.name} lacks {library}*: see the compiler's errors above")


def audited(wheel: Path, target: Target, output: Path) -> Path:
    """Tags the wheel with the oldest systems that it runs on. torch has loaded its library before ours."""
    command = [sys.executable, "-m", "auditwheel", "repair", "--plat", "auto", "--exclude", "libtorch_cpu.so"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for patchelf
    subprocess.run([*command, "--wheel-dir", emptied(output), wheel], env=os.environ | {"PATH": path}, check=True)
    repaired = next(output.iterdir())
    needed = min(int(minor) for minor in re.findall(r"manylinux_2_(\d+)", repaired.name))
    if needed > int(GLIBC.partition(".")[2]):
        raise SystemExit(f"{repaired.name} needs a newer system than {target.tag}")
    return repaired


def build(target: Target, sdist: Path) -> Path:
    folder = WORK / target.tag
    settings = toolchain(target, folder)
    with tarfile.open(sdist) as archive:
        archive.extractall(emptied(folder / "source"), filter="data")
    wheel = package("--wheel", next((folder / "source").iterdir()), folder / "built", settings)
    check_contents(wheel, target)
    if target.is_linux:
        wheel = audited(wheel, target, folder / "audited")
    for old in DIST.glob(f"vsdavsr-*{target.python_platform.partition('-')[2]}.whl"):
        old.unlink()
    return Path(shutil.copy(wheel, DIST))


def main() -> None:
    parser = argparse.ArgumentParser("scripts/wheels", description="Builds wheels into dist/: all three by default.")
    parser.add_argument("targets", nargs="*", metavar="|".join(TARGETS))
    names = parser.parse_args().targets or list(TARGETS)
    if unknown := set(names) - TARGETS.keys():
        parser.error(f"there is no target {', '.join(sorted(unknown))}")
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["build-system"]["requires"]
    pip("install", "build", "auditwheel>=6.4", "patchelf", *(r for r in requirements if not r.startswith("torch")))
    DIST.mkdir(exist_ok=True)
    sdist = package("--sdist", ROOT, WORK / "sdist", {})
    for name in names:
        say(f"Building the {name} wheel.")
        print(build(TARGETS[name], sdist))


if __name__ == "__main__":
    main()
