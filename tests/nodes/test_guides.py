"""The knobs `guide` and `deinterlace` of STVSR and Retime, and what the command line makes of its flags."""

from pathlib import Path

import numpy as np
import pytest

from footage import lavfi
from helpers import core, make, read, video
from vsdavsr._cli.batch import describe_graph
from vsdavsr._cli.flags import ShapeFlags, SourceFlags, WriteFlags
from vsdavsr_nodes import STVSR, Graph, GraphError, Read, Retime
from vsdavsr_nodes._for_commands import Compiler
from vsdavsr_nodes._nodes.guide import align_guide

PLAIN = {"model": "fast", "scale": 2, "shutter": 0, "sigma": 0, "blur": 0, "iterations": 1}
FLAGS = [word for name, value in PLAIN.items() for word in (f"--{name}", value)]
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pair(seconds=0.12):
    sharp = f"testsrc2=s=96x64:r=25:d={seconds}"
    return make("a.mkv", f"{sharp},scale=48:32", "-colorspace", "bt709"), make("g.mkv", sharp, "-colorspace", "bt709")


@pytest.mark.slow
def test_a_guide_is_a_node_in_a_graph_and_a_file_as_a_flag(davsr):
    source, guide = pair()
    wanted = video(core.davsr.STVSR(read(source), guide=read(guide), fps_factor=2, **PLAIN))
    assert np.abs(wanted - video(core.davsr.STVSR(read(source), fps_factor=2, **PLAIN))).max() > 4
    reads = {"In": Read(file=source), "Sharp": Read(file=guide)}
    knobs = PLAIN | {"input": "In", "guide": "Sharp"}
    for node in (STVSR(fps_factor=2, **knobs), Retime(speed=0.5, **knobs)):
        np.testing.assert_array_equal(video(Graph(reads | {"Up": node}).clip("Up")), wanted)
    davsr("run", source, "o.mkv", *FLAGS, "--fps-factor", 2, "--guide", guide, "--codec", "ffv1")
    np.testing.assert_array_equal(video(read("o.mkv")), wanted)
    assert "the input itself" in davsr("run", source, guide, *FLAGS, "--guide", guide, "--overwrite", status=2).err


def test_a_guide_that_does_not_fit_is_named():
    source, guide = pair()
    reads = {"In": Read(file=source), "Short": Read(file=guide, last=2)}
    for name, message in (("Short", "it has 2 frames, and needs one for each of the source's 3"), ("X", "there is no")):
        with pytest.raises(GraphError, match=f"node Up: knob guide: {message}"):
            Graph(reads | {"Up": STVSR(input="In", guide=name, **PLAIN)}).clip("Up")


def test_a_guide_of_the_whole_file_serves_a_range_and_a_crop():
    source, guide = pair(0.4)
    graph = Compiler({"In": Read(file=source, first=4, last=6, crop="8,2,0,6"), "Sharp": Read(file=guide)})
    aligned = align_guide(graph.shot("Sharp"), graph.shot("In"))
    np.testing.assert_array_equal(video(aligned)[..., :1], video(read(guide))[3:6, 4:-12, 16:])


@pytest.mark.slow
def test_a_node_deinterlaces_as_the_filter_does():
    source = make("a.mkv", "testsrc2=s=48x32:r=50:d=0.12,tinterlace=interleave_top,setfield=tff")
    knobs = PLAIN | {"deinterlace": True, "fps_factor": 1}
    graph = Compiler({"In": Read(file=source), "Up": STVSR(input="In", **knobs)})
    shot = graph.shot("Up")
    assert (shot.clip.num_frames, shot.clip.fps, float(shot.clock(6))) == (6, 50, 0.12)
    np.testing.assert_array_equal(video(shot.clip), video(core.davsr.STVSR(graph.shot("In").clip, **knobs)))


@pytest.mark.parametrize(
    ("plays", "frames", "given", "loop"),
    [(0, None, {}, True), (-1, None, {}, None), (0, "1-2", {}, None), (0, None, {"loop": False}, False)],
)
def test_the_command_line_loops_a_whole_animation_that_loops(plays, frames, given, loop):
    source = Path(lavfi("a.gif", options=f"-loop {plays}"))
    nodes = describe_graph(source, Path("o.gif"), SourceFlags(frames), ShapeFlags(), given, WriteFlags())
    assert nodes["STVSR"].get("loop") is loop
