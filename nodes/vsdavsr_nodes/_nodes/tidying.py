"""Nodes that make a graph easier to read, and change no picture."""

from pydantic import Field

from vsdavsr._for_nodes import InputError

from .._node import FARTHEST, Context, Node
from .._shot import Shot


class Dot(Node):
    """A bend in a pipe. It passes its input on."""

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        return shots[0]


class Backdrop(Node):
    """A box behind other nodes, with its `label` as a heading. In the editor, the nodes on it move with it."""

    arity = (0, 0)

    bdwidth: int = Field(260, ge=60, le=FARTHEST, description="Its width. Most nodes are 140 wide.")
    bdheight: int = Field(160, ge=60, le=FARTHEST, description="Its height.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        raise InputError("a Backdrop has no picture")
