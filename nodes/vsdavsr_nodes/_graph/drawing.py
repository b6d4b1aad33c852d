"""A picture of a graph, flowing downwards as in Nuke."""

import cv2
import numpy as np

from .compiler import Compiler
from .layout import cells

_BOX, _PITCH = (220, 52), (250, 100)
_COLOURS = {
    "Read": (170, 170, 170),
    "Write": (200, 190, 70),
    "Viewer": (150, 130, 190),
    "STVSR": (110, 190, 130),
    "Retime": (110, 190, 130),
    "VectorGenerator": (110, 190, 130),
}


def colour_of(kind: str) -> tuple[int, int, int]:
    """RGB, for a class of node."""
    return _COLOURS.get(kind, (120, 160, 210))


def _label(canvas: np.ndarray, text: str, x: int, y: int, size: float) -> None:
    while cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, size, 1)[0][0] > _BOX[0] - 12:
        text = text.removesuffix("...")[:-1] + "..."
    width = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, size, 1)[0][0]
    cv2.putText(canvas, text, (x - width // 2, y), cv2.FONT_HERSHEY_SIMPLEX, size, (15, 15, 15), 1, cv2.LINE_AA)


def draw(graph: Compiler) -> np.ndarray:
    """uint8 RGB."""
    sources = {name: graph.sources(name) for name in graph.order()}
    grid = cells(sources)
    centres = {name: (int((x + 0.5) * _PITCH[0]), int((y + 0.5) * _PITCH[1])) for name, (x, y) in grid.items()}
    width, height = ((max((cell[axis] for cell in grid.values()), default=0) + 1) * _PITCH[axis] for axis in (0, 1))
    canvas = np.full((height, width, 3), 45, np.uint8)
    across, down = _BOX[0] // 2, _BOX[1] // 2
    for name, inputs in sources.items():
        for index, source in enumerate(inputs):
            x = centres[name][0] + (2 * index + 1 - len(inputs)) * across // (2 * len(inputs))
            start, bend = (
                (centres[source][0], centres[source][1] + down),
                (x, centres[source][1] + _PITCH[1] - down - 14),
            )
            end = x, centres[name][1] - down - 2
            cv2.line(canvas, start, bend, (220, 220, 220), 1, cv2.LINE_AA)
            cv2.arrowedLine(canvas, bend, end, (220, 220, 220), 1, cv2.LINE_AA, tipLength=8 / (end[1] - bend[1]))
    for name, (x, y) in centres.items():
        node = graph.nodes[name]
        kind = type(node).__name__
        colour = (95, 95, 95) if node.disable else colour_of(kind)
        cv2.rectangle(canvas, (x - across, y - down), (x + across, y + down), colour, -1)
        _label(canvas, name, x, y - 4, 0.6)
        _label(
            canvas,
            f"{kind} (disabled)"
            if node.disable
            else " ".join([kind, node.label or graph.path_knobs(name).get("file", "").rpartition("/")[2]]).strip(),
            x,
            y + 17,
            0.45,
        )
    return canvas
