"""Builds the torch extension and the VapourSynth plugin. The package installs without either."""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PLUGIN_DIRECTORY = "vapoursynth/plugins"
# Turing to Blackwell. Those that the installed nvcc knows are built, and the newest also as PTX.
GPU_ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


def package(name: str) -> Path:
    """Where a build requirement is, without the seconds that importing torch takes."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise SystemExit(f"building vsdavsr needs {name}: install it, or leave out --no-build-isolation")
    return Path(spec.origin).parent


def find_nvcc() -> str | None:
    home = os.environ.get("CUDA_HOME", "/usr/local/cuda")
    return shutil.which(f"{home}/bin/nvcc") or shutil.which("nvcc")


class Build(build_ext):
    def build_extension(self, ext: Extension) -> None:
        if ext is kernels:
            ext.include_dirs.append(str(package("torch") / "include"))
            ext.library_dirs.append(str(package("torch") / "lib"))
            self.add_cuda(ext)
        else:
            signature = runpy.run_path("vsdavsr/_options.py")["plugin_signature"]()
            ext.define_macros.append(("DAVSR_SIGNATURE", f'"{signature}"'))
            ext.include_dirs.append(str(package("vapoursynth") / "include"))
        super().build_extension(ext)
        if ext is plugin:
            self.place_plugin(Path(self.get_ext_fullpath(ext.name)))

    def add_cuda(self, ext: Extension) -> None:
        """VSDAVSR_CUDA=0 leaves CUDA out, and 1 makes a failure fatal. No GPU is needed to build."""
        wanted, nvcc = os.environ.get("VSDAVSR_CUDA"), find_nvcc()
        if wanted == "0" or (nvcc is None and wanted != "1"):
            return
        objects = {source: Path(self.build_temp, f"{source.name}.o") for source in sorted(Path("kernels").glob("*.cu"))}
        Path(self.build_temp).mkdir(parents=True, exist_ok=True)
        try:
            known = subprocess.check_output([nvcc or "nvcc", "--list-gpu-code"], text=True).split()
            chosen = [number for number in GPU_ARCHITECTURES if f"sm_{number}" in known]
            codes = [f"-gencode=arch=compute_{number},code=sm_{number}" for number in chosen]
            codes += [f"-gencode=arch=compute_{number},code=compute_{number}" for number in chosen[-1:]]
            flags = ["-O3", "-std=c++20", "--threads=0", "--expt-relaxed-constexpr", "-Xcompiler=-fPIC"]
            includes = [f"-I{directory}" for directory in ext.include_dirs]
            for source, target in objects.items():
                subprocess.run([nvcc or "nvcc", *flags, *codes, *includes, "-c", source, "-o", target], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            if wanted == "1":
                raise SystemExit(f"the CUDA kernels did not compile: {error}") from error
            self.warn(f"building without the CUDA kernels: {error}")
            return
        toolkit = Path(nvcc or "nvcc").resolve().parents[1]
        ext.extra_objects += map(str, objects.values())
        ext.define_macros.append(("DAVSR_CUDA", None))
        # A static runtime, so that the same file loads where there is no CUDA at all.
        ext.library_dirs += [str(toolkit / "lib64"), str(toolkit / "lib")]
        ext.libraries += ["cudart_static", "dl", "rt"]

    def place_plugin(self, built: Path) -> None:
        """VapourSynth loads every library in its plugin folder."""
        folder = Path(self.build_lib, PLUGIN_DIRECTORY)
        if self.editable_mode:  # an editable wheel takes nothing from build_lib, but does carry data files
            site = Path(sysconfig.get_path("platlib")).relative_to(sys.prefix)
            folder = Path(self.get_finalized_command("install").install_data, site, PLUGIN_DIRECTORY)
        folder.mkdir(parents=True, exist_ok=True)
        built.replace(folder / "vsdavsr.so")


kernels = Extension(
    "vsdavsr._kernels",
    sorted(str(path) for path in Path("kernels").glob("*.cpp")),
    depends=[str(path) for path in Path("kernels").rglob("*.*")],
    define_macros=[("TORCH_TARGET_VERSION", "0x020a000000000000")],  # the stable ABI of torch 2.10
    libraries=["torch_cpu"],
    extra_compile_args=[
        "-O3",
        "-g0",
        "-std=c++20",
        "-fno-math-errno",
        "-fno-trapping-math",
        "-fno-wrapv",
        "-fstrict-overflow",
        "-Wno-psabi",
        "-fvisibility=hidden",
    ],
    py_limited_api=True,
    optional=True,
)
plugin = Extension("vsdavsr._registration", ["kernels/plugin.c"], libraries=["dl"], py_limited_api=True, optional=True)

setup(
    ext_modules=[kernels, plugin], cmdclass={"build_ext": Build}, options={"bdist_wheel": {"py_limited_api": "cp312"}}
)
