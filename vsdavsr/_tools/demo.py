"""`davsr demo`."""

from pathlib import Path

import numpy as np
import vapoursynth as vs

from vsdavsr_nodes import STVSR, Degrade, Graph, Node, Read, Viewer, Write
from vsdavsr_nodes._for_commands import Compiler, Job, Runner

from .._errors import InputError
from .pictures import add_caption, clip_of, pixels, save_picture
from .scene import street

_FILES = ("input.mkv", "restored.mp4", "side-by-side.mp4", "side-by-side.png", "demo.yaml")


class _Street(Node):
    arity = (0, 0)

    def apply(self, *clips: vs.VideoNode) -> vs.VideoNode:
        return clip_of(street(640, 360, np.arange(120) / 60), fps=60)


def make_demo(folder: Path, overwrite: bool, runner: Runner) -> None:
    small, restored, both, still, file = _FILES
    if not overwrite and (present := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(f"{folder / present[0]}: it exists already: give --overwrite to replace it")
    camera = Compiler(
        {
            "Street": _Street(),
            "DegradationParams": Degrade(input="Street"),
            "Write": Write(input="DegradationParams", file=small, codec="ffv1"),
        },
        folder,
    )
    runner.run([Job(camera, "Write")])
    nodes = {
        "Read1": Read(file=small),
        "Up": STVSR(input="Read1", shutter=360),
        "Write1": Write(input="Up", file=restored),
        "Compare": Viewer(inputs=["Read1", "Up"]),
        "Write2": Write(input="Compare", file=both),
    }
    graph = Compiler(nodes, folder)
    runner.run([Job(graph, "Write1"), Job(graph, "Write2")])
    Graph(nodes, folder).save(folder / file)
    before, after = np.hsplit(pixels(graph.shot("Compare").clip.resize.Point(format=vs.RGB24).get_frame(61)), 2)
    save_picture(
        np.hstack([add_caption(before, "160x90 at 12 fps, bicubic"), add_caption(after, "vsdavsr: 640x360 at 60 fps")]),
        folder / still,
    )
