"""VectorGenerator."""

from typing import Any

from vsdavsr._for_nodes import Options

from .._fields.notices import check_scan
from .._motion import ARGUMENTS, add_vectors
from .._node import Context
from .._shot import Shot
from .modelled import base_with_arguments
from .restore import resolve_options

_Arguments: Any = base_with_arguments(ARGUMENTS)


class VectorGenerator(_Arguments):
    """Adds each pixel's motion to the next and to the previous frame, in pixels, with y upwards as in Nuke.

    The picture passes through. A Write to EXR gains the channels `forward.u`, `forward.v`, `backward.u` and
    `backward.v`. At a cut or an end of the clip, where there is no such frame, they are 0.
    They follow a later Reformat, and are found afresh after STVSR or Retime.
    """

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        shot = check_scan(shots[0])
        return add_vectors(shot, resolve_options(shot, Options(**self._arguments(), scale=1), context))
