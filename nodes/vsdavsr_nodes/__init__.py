"""Nuke-style node graphs that compile to VapourSynth clips."""

from ._graph.compiler import GraphError
from ._graph.graph import Graph, load
from ._node import Node
from ._nodes.composite import Colorspace, Merge, Wipe
from ._nodes.files import Read, Viewer, Write
from ._nodes.geometry import Crop, Reformat
from ._nodes.restore import STVSR, Degrade, Retime
from ._nodes.time import AppendClip, FrameRange, Switch

__all__ = [
    "STVSR",
    "AppendClip",
    "Colorspace",
    "Crop",
    "Degrade",
    "FrameRange",
    "Graph",
    "GraphError",
    "Merge",
    "Node",
    "Read",
    "Reformat",
    "Retime",
    "Switch",
    "Viewer",
    "Wipe",
    "Write",
    "load",
]
