"""Builds the torch extension, the CUDA kernels and the VapourSynth plugin. The package installs without any of them.

The libraries link to no Python and nothing of CUDA, and the CUDA kernels are a fatbin. docs/installing.md lists the
settings.
"""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, find_namespace_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, ExecError, PlatformError

PLUGIN_DIRECTORY = "vapoursynth/plugins"
# Turing to Blackwell, by the PTX that each is compiled from. Those that the installed nvcc knows are built, and the
# driver compiles the PTX for any other.
GPU_ARCHITECTURES = {75: (75,), 80: (80, 86, 90, 100, 120)}
FATBIN = "_kernels.fatbin"
# What is built for, which in a cross build is _PYTHON_HOST_PLATFORM.
WINDOWS, MACOS = (sysconfig.get_platform().startswith(name) for name in ("win", "macosx"))
GNU_FLAGS = ["-O3", "-g0", "-DNDEBUG", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-fno-trapping-math"]


def package(name: str) -> Path:
    """Where a build requirement is, without the seconds that importing torch takes."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise SystemExit(f"building vsdavsr needs {name}: install it, or leave out --no-build-isolation")
    return Path(spec.origin).parent


def words(variable: str) -> list[str]:
    return [word.strip('"') for word in shlex.split(os.environ.get(variable, ""), posix=os.name != "nt")]


def find_nvcc() -> str | None:
    home = os.environ.get("CUDA_HOME") or os.environ.get("CUDA_PATH") or "/usr/local/cuda"
    return shutil.which("nvcc", path=f"{home}/bin") or shutil.which("nvcc")


def gnu_compiler(variable: str, name: str) -> list[str]:
    """The command of GCC or Clang. Zig, a Clang that pip installs, stands in where the system has neither."""
    if chosen := words(variable):
        return chosen
    if find_spec("ziglang") and (WINDOWS or not shutil.which("c++")):
        return [str(package("ziglang") / "zig"), name, "-mcpu=baseline"]
    return [name]


def uses_msvc() -> bool:
    """Visual Studio is the last choice, as few have it."""
    return os.name == "nt" and not find_spec("ziglang") and not words("CXX")


def run_all(commands: list[list[str | Path]]) -> None:
    try:
        with ThreadPoolExecutor(int(os.environ.get("MAX_JOBS") or os.cpu_count() or 1)) as pool:
            list(pool.map(subprocess.check_call, commands))
    except (OSError, subprocess.CalledProcessError) as error:
        raise CompileError(error) from error


class Build(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split("."))) + (".dll" if WINDOWS else ".abi3.so")

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []

    def get_libraries(self, ext: Extension) -> list[str]:
        return ext.libraries

    def build_extension(self, ext: Extension) -> None:
        built = Path(self.get_ext_fullpath(ext.name))
        for folder in (built.parent, Path(self.build_temp)):
            folder.mkdir(parents=True, exist_ok=True)
        if uses_msvc() and not self.compiler.initialized:
            self.compiler.initialize()
        if ext is kernels:
            torch = Path(os.environ.get("VSDAVSR_TORCH") or package("torch"))
            # conda keeps torch's headers with all the others.
            for home in [torch] if (torch / "include/torch/csrc").is_dir() else [torch, Path(sys.prefix)]:
                ext.include_dirs.append(str(home / "include"))
                ext.library_dirs.append(str(home / "lib"))
            self.build_fatbin(ext, Path("vsdavsr") if self.editable_mode else built.parent)
        else:
            signature = runpy.run_path("vsdavsr/_options.py")["plugin_signature"]()
            ext.define_macros.append(("DAVSR_SIGNATURE", f'"{signature}"'))
            ext.include_dirs.append(str(package("vapoursynth") / "include"))
        if uses_msvc():
            self.build_with_msvc(ext)
        else:
            self.build_with_gnu(ext, built)
        if ext is plugin:
            self.place_plugin(built)

    def build_with_msvc(self, ext: Extension) -> None:
        """cl has no vector extension, so the CPU's kernels are left to the Clang that Visual Studio offers."""
        cl = self.compiler.cc
        if ext is kernels:
            clang = shutil.which("clang-cl", path=Path(cl).parents[5] / "Llvm/x64/bin") or shutil.which("clang-cl")
            if clang is None:
                raise CompileError("the kernels need clang-cl: add 'C++ Clang tools' in Visual Studio's installer")
            self.compiler.cc = clang
            ext.extra_compile_args += ["/std:c++20", "/clang:-O3", "/clang:-fno-math-errno", "-Wno-psabi"]
        try:
            super().build_extension(ext)
        finally:
            self.compiler.cc = cl

    def build_with_gnu(self, ext: Extension, built: Path) -> None:
        """By hand, since setuptools compiles one file at a time, and with the flags of the Python that runs it."""
        if ext is kernels:
            compiler, flags = gnu_compiler("CXX", "c++"), ["-std=c++20", "-Wno-psabi", *GNU_FLAGS, *words("CXXFLAGS")]
        else:
            compiler, flags = gnu_compiler("CC", "cc"), [*GNU_FLAGS, *words("CFLAGS")]
        flags += [f"-D{name}={value}" for name, value in ext.define_macros]
        flags += [f"-I{folder}" for folder in ext.include_dirs]
        linking = [*(f"-L{folder}" for folder in ext.library_dirs), *(f"-l{name}" for name in ext.libraries)]
        if WINDOWS:
            # Zig's runtime is static anyway, and this flag would make it write an archive.
            if Path(compiler[0]).stem != "zig":
                linking.append("-static")
            # GCC spills AVX registers as if Windows' stack were aligned for them (GCC bug 54412).
            if b"clang" not in subprocess.check_output([*compiler, "--version"]):
                flags.append("-Wa,-muse-unaligned-vector-move")
        objects = {source: Path(self.build_temp, f"{Path(source).name}.o") for source in ext.sources}
        run_all([[*compiler, *flags, "-c", source, "-o", target] for source, target in objects.items()])
        # Linked aside, since a linker may leave more than the library.
        linked = Path(self.build_temp, built.name)
        run_all([[*compiler, "-shared", *objects.values(), *linking, *words("LDFLAGS"), "-o", linked]])
        shutil.move(linked, built)

    def build_fatbin(self, ext: Extension, folder: Path) -> None:
        """VSDAVSR_CUDA=0 leaves it out, and 1 makes a failure fatal. It has no host code, so it suits any system."""
        wanted, nvcc, target = os.environ.get("VSDAVSR_CUDA"), find_nvcc(), folder / FATBIN
        target.unlink(missing_ok=True)  # an older one may take other arguments
        if wanted == "0" or MACOS or (nvcc is None and wanted != "1"):
            return
        if nvcc is None:
            raise SystemExit("VSDAVSR_CUDA=1 needs nvcc, on PATH or in CUDA_HOME")
        try:
            if os.name == "nt" and not self.compiler.initialized:  # nvcc needs MSVC's preprocessor there
                self.compiler.initialize()
            known = subprocess.check_output([nvcc, "--list-gpu-code"], text=True).split()
            # Uncompressed, so that tests can read each kernel's signature in the PTX.
            flags = ["-fatbin", "-Xfatbin=-compress=false", "-O3", "-std=c++20", "--expt-relaxed-constexpr"]
            for ptx, numbers in GPU_ARCHITECTURES.items():
                codes = [f"compute_{ptx}", *(f"sm_{number}" for number in numbers if f"sm_{number}" in known)]
                flags.append(f"-gencode=arch=compute_{ptx},code=[{','.join(codes)}]")
            flags += ["--threads=0", *(f"-I{folder}" for folder in ext.include_dirs)]
            self.compiler.spawn([nvcc, *flags, "kernels/kernels.cu", "-o", str(target)])
        except (OSError, subprocess.CalledProcessError, ExecError, PlatformError) as error:
            if wanted == "1":
                raise SystemExit(f"the CUDA kernels did not compile: {error}") from error
            self.warn(f"building without the CUDA kernels: {error}")

    def place_plugin(self, built: Path) -> None:
        """VapourSynth loads every library in its plugin folder that has the system's suffix."""
        folder = Path(self.build_lib, PLUGIN_DIRECTORY)
        if self.editable_mode:  # an editable wheel takes nothing from build_lib, but does carry data files
            site = Path(sysconfig.get_path("platlib")).relative_to(sys.prefix)
            folder = Path(self.get_finalized_command("install").install_data, site, PLUGIN_DIRECTORY)
        folder.mkdir(parents=True, exist_ok=True)
        shutil.move(built, folder / ("vsdavsr.dll" if WINDOWS else "vsdavsr.dylib" if MACOS else "vsdavsr.so"))


loader = [] if WINDOWS else ["dl"]
kernels = Extension(
    "vsdavsr._kernels",
    sorted(path.as_posix() for path in Path("kernels").glob("*.cpp")),
    depends=[path.as_posix() for path in Path("kernels").rglob("*.*")],
    define_macros=[("TORCH_TARGET_VERSION", "0x020a000000000000")],  # the stable ABI of torch 2.10
    libraries=["torch_cpu"],
    py_limited_api=True,
    optional=True,
)
plugin = Extension("vsdavsr._registration", ["kernels/plugin.c"], libraries=loader, py_limited_api=True, optional=True)

# A search from the top would walk all of build/ and runs/, and follow every link in them.
inside = [f"vsdavsr.{name}" for name in find_namespace_packages("vsdavsr", exclude=["__pycache__"])]

setup(
    packages=["vsdavsr", *inside, *find_namespace_packages("nodes")],
    ext_modules=[kernels, plugin],
    cmdclass={"build_ext": Build},
    options={"bdist_wheel": {"py_limited_api": "cp312"}},
)
