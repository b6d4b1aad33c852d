"""Upscales, deblurs and interpolates video in one pass, in VapourSynth."""

from importlib.metadata import version

from ._api import stvsr

__version__ = version("vsdavsr")
__all__ = ["__version__", "stvsr"]
