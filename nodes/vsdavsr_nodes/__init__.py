"""Nuke-style node graphs that compile to VapourSynth clips."""

from ._graph.compiler import GraphError
from ._graph.graph import Graph, load
from ._node import Node
from ._nodes.compare import Compare
from ._nodes.composite import Colorspace, Merge, Wipe
from ._nodes.files import Read, Viewer, Write
from ._nodes.geometry import Crop, Reformat
from ._nodes.restore import STVSR, Degrade
from ._nodes.retime import Retime
from ._nodes.tidying import Backdrop, Dot
from ._nodes.time import AppendClip, FrameRange, Switch
from ._nodes.vectors import VectorGenerator

__all__ = [
    "STVSR",
    "AppendClip",
    "Backdrop",
    "Colorspace",
    "Compare",
    "Crop",
    "Degrade",
    "Dot",
    "FrameRange",
    "Graph",
    "GraphError",
    "Merge",
    "Node",
    "Read",
    "Reformat",
    "Retime",
    "Switch",
    "VectorGenerator",
    "Viewer",
    "Wipe",
    "Write",
    "load",
]
