"""Upscales, deblurs and interpolates video in one pass, in VapourSynth."""

import os as _os
from importlib.metadata import version
from pathlib import Path as _Path

try:
    from ._api import stvsr
except ImportError as _error:  # too early for `davsr doctor` to say so
    if "DLL load failed" in str(_error):
        _error.add_note("VapourSynth needs the newest Microsoft Visual C++ Redistributable for x64: install it.")
    raise

# Has torch ask for huge pages, which large frames need to keep their speed. It reads this at its first allocation.
if _Path("/sys/kernel/mm/transparent_hugepage").is_dir():
    _os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")

__version__ = version("vsdavsr")
__all__ = ["__version__", "stvsr"]
