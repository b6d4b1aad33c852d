"""What `davsr view` runs inside vsview."""

from pathlib import Path

import vapoursynth as vs

from .._nodes.files import Viewer
from .compiler import Compiler
from .graph import compiler_for


def viewers(graph: Compiler) -> list[str]:
    names = [name for name, node in graph.nodes.items() if isinstance(node, Viewer) and not node.disable]
    if not names:
        raise graph.error("there is no enabled Viewer node to show")
    return names


def tag_for_display(clip: vs.VideoNode) -> vs.VideoNode:
    """vsview refuses untagged colour. These values serve only where a tag is missing."""
    matrix = "rgb" if clip.format.color_family == vs.RGB else "709"
    return clip.resize.Point(matrix_in_s=matrix, transfer_in_s="709", primaries_in_s="709")


def show(path: str, settings: list[str]) -> None:
    from vsview import set_output

    graph = compiler_for(Path(path), settings)
    for index, name in enumerate(viewers(graph)):
        shot = graph.shot(name)
        set_output(tag_for_display(shot.clip), index, name, alpha=shot.alpha)
