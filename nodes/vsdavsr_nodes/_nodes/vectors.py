"""VectorGenerator."""

from dataclasses import replace
from typing import Any

from vsdavsr._for_nodes import Options, vectors

from .._node import Context
from .._shot import Shot
from .restore import settled, taking

_Arguments: Any = taking({"model", "scene_cuts", "matrix", "device", "precision", "tile"})


class VectorGenerator(_Arguments):
    """Adds each pixel's motion to the next and to the previous frame, in pixels, with y upwards as in Nuke.

    The picture passes through. A Write to EXR gains the channels `forward.u`, `forward.v`, `backward.u` and
    `backward.v`. At a cut or an end of the clip, where there is no such frame, they are 0.
    """

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        shot = shots[0]
        options = settled(shot, Options(**self._arguments(), scale=1), context)
        forward_x, forward_y, backward_x, backward_y = vectors(shot.clip, options)
        made = {
            "forward.u": forward_x,
            "forward.v": forward_y.std.Expr("0 x -"),
            "backward.u": backward_x,
            "backward.v": backward_y.std.Expr("0 x -"),
        }
        return replace(shot, layers=tuple((dict(shot.layers) | made).items()))
