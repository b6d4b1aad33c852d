"""The hot operations that are not convolution, each on a native kernel or on its reference.

A *picture* is an RGBA tensor [n, 4, h, w] in channels-last layout. A *map* (flows, weights,
gains) is fp32 [n, c, h, w] in planes, at the source's size. Flows are (x, y) in source pixels.
"""

from . import convolution, native, onednn, pool, reference, spectral, tiled_convolution
from .band import Band
from .convolution import Form
from .dispatch import dispatched
from .fusion import fused, sample, shifted, shifted_each, smooth, squash, to_features, to_planes
from .recorder import Recorder

resample = dispatched(native.resample, reference.resample)
blend = dispatched(native.blend, reference.blend)
deform = dispatched(native.deform, reference.deform)
pack = dispatched(native.pack, reference.pack)
unpack = dispatched(native.unpack, reference.unpack)
solve = dispatched(spectral.solve, reference.solve, checked=spectral.solve_checked, plain=spectral.solve_by_torch)
project = dispatched(native.project, reference.project)
match = dispatched(native.match, reference.match, differentiable=False)

__all__ = [
    "Band",
    "Form",
    "Recorder",
    "blend",
    "convolution",
    "deform",
    "fused",
    "match",
    "onednn",
    "pack",
    "pool",
    "project",
    "resample",
    "sample",
    "shifted",
    "shifted_each",
    "smooth",
    "solve",
    "squash",
    "tiled_convolution",
    "to_features",
    "to_planes",
    "unpack",
]
