"""The node classes that a graph file can name."""

import difflib
import warnings
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points
from unicodedata import normalize

from .._node import Node
from .._nodes.compare import Compare
from .._nodes.composite import Colorspace, Merge, Wipe
from .._nodes.files import Read, Viewer, Write
from .._nodes.geometry import Crop, Reformat
from .._nodes.restore import STVSR, Degrade
from .._nodes.retime import Retime
from .._nodes.tidying import Backdrop, Dot
from .._nodes.time import AppendClip, FrameRange, Switch
from .._nodes.vectors import VectorGenerator

BUILT_IN: tuple[type[Node], ...] = (
    Read,
    Write,
    STVSR,
    Retime,
    VectorGenerator,
    Degrade,
    Reformat,
    Crop,
    FrameRange,
    AppendClip,
    Colorspace,
    Merge,
    Switch,
    Wipe,
    Compare,
    Viewer,
    Dot,
    Backdrop,
)
_COMPARED = 40  # letters of a name: difflib's time grows with their cube


@cache
def node_classes() -> dict[str, type[Node]]:
    classes = {node.__name__: node for node in BUILT_IN}
    for entry in entry_points(group="vsdavsr.nodes"):
        try:
            node = entry.load()
            if not issubclass(node, Node) or entry.name in classes:
                raise TypeError("it is not a Node, or its name is taken")
            classes[entry.name] = node
        except Exception as error:  # another package's fault must not stop graphs that do not use it
            warnings.warn(f"the node {entry.name} from {entry.value} did not load: {error}", stacklevel=1)
    return classes


def match(name: str, known: Iterable[str]) -> str | None:
    """The known name, if letter case is all that sets them apart."""
    alike = [candidate for candidate in known if candidate.casefold() == name.strip().casefold()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def hint(name: str, known: Iterable[str]) -> str:
    names = {candidate.casefold()[:_COMPARED]: candidate for candidate in known}
    nearest = difflib.get_close_matches(normalize("NFKC", name[:_COMPARED]).casefold(), names, 1, 0.5)
    return (
        f"did you mean {names[nearest[0]]}?"
        if nearest
        else f"choose from {', '.join(list(names.values())[:40]) or 'nothing'}"
    )
