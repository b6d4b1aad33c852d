"""Loads the compiled kernels, if they were built."""

import os
import sys
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import torch

# In the order of `Level` in kernels/cpu.h.
LEVELS = ("portable", "baseline", "avx2", "avx512")
_SWITCH = "VSDAVSR_KERNELS"
FATBIN = Path(__file__).parents[1] / "_kernels.fatbin"


@dataclass(frozen=True)
class Kernels:
    """What can run here: an index into LEVELS, or None and the reason."""

    level: int | None
    cuda: bool = False
    problem: str = ""

    @property
    def name(self) -> str:
        return "reference" if self.level is None else LEVELS[self.level]


def library_path() -> Path | None:
    return next(Path(__file__).parents[1].glob("_kernels.dll" if sys.platform == "win32" else "_kernels*.so"), None)


@cache
def _load() -> str:
    """Returns what went wrong, if anything."""
    path = library_path()
    if path is None:
        return "they were not built: reinstall vsdavsr, from a wheel or with a C++ compiler"
    try:
        torch.ops.load_library(str(path))
    except OSError as error:
        return (
            f"{path.name} did not load ({error.__cause__ or error}). Likely causes: torch is older than 2.10, "
            "or the file was built on another system. Reinstall vsdavsr here"
        )
    # An op that returns nothing writes into its arguments, so it has no shapes to work out.
    for name in torch._C._dispatch_get_all_op_names():
        if name.startswith("vsdavsr::") and not torch._C._get_schema(name, "").returns:
            torch.library.register_fake(name)(lambda *_: None)
    return ""


@cache
def kernels() -> Kernels:
    wanted = os.environ.get(_SWITCH) or LEVELS[-1]
    if wanted == "reference":
        return Kernels(None, problem=f"{_SWITCH}=reference is set")
    if wanted not in LEVELS:
        raise ValueError(f"{_SWITCH} must be reference or one of {', '.join(LEVELS)}, not {wanted!r}")
    if problem := _load():
        warnings.warn(f"vsdavsr runs without its native kernels, several times slower: {problem}", stacklevel=1)
        return Kernels(None, problem=problem)
    return Kernels(min(LEVELS.index(wanted), torch.ops.vsdavsr.level()), FATBIN.exists())
