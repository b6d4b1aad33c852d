"""What a release promises: its public surface, and the files that users stored with it.

Add to these lists and to tests/stored. Never change or remove what is there.
"""

import inspect
import re
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

import vsdavsr
import vsdavsr_nodes
from helpers import ROOT, checksums, core, pan, psnr, video, view

STORED = ROOT / "tests/stored"
# In order, since they can be given by position.
ARGUMENTS = {
    "scale": None, "fps_factor": None, "fps_num": None, "fps_den": None, "shutter": None, "sigma": None, "blur": None,
    "align": "center", "model": "default", "iterations": None, "scene_cuts": "auto", "dedup": False, "matrix": None,
    "show": "result", "device": "auto", "precision": "auto", "tile": None,
    "detail": None, "width": None, "height": None, "times": None, "motion_blur": 0.0,
}  # fmt: skip
MODEL = "shutter sigma blur align model iterations scene_cuts dedup matrix show device precision tile"
KNOBS = {
    "AppendClip": "firstFrame",
    "Colorspace": "colorspace_in colorspace_out primary_in primary_out",
    "Crop": "box reformat",
    "Degrade": "scale fps_factor shutter blur sigma align seed",
    "FrameRange": "first_frame last_frame",
    "Merge": "operation mix",
    "Node": "",
    "Read": "file first last fps deinterlace ivtc progressive layer track",
    "Reformat": "type scale box_width box_height resize filter flip flop turn",
    "Retime": f"speed frame interpolation reverse scale detail width height motion_blur {MODEL}",
    "STVSR": f"mix mask invert_mask {' '.join(ARGUMENTS)}",
    "Switch": "which",
    "VectorGenerator": "model scene_cuts matrix device precision tile",
    "Viewer": "",
    "Wipe": "position direction",
    "Write": "file first last codec quality pix_fmt datatype channels raw",
}
FILTER = " ".join(ARGUMENTS).replace("_", "-")
READING = "deinterlace ivtc progressive layer track source-fps"
WRITING = "codec quality pix-fmt datatype"
RENDERING = "overwrite resume workers scheduler part-frames"
FLAGS = {
    "run": f"fps frames F extension {READING} {WRITING} {FILTER} {RENDERING}",
    "render": f"frames F execute X set {RENDERING}",
    "demo": "overwrite",
    "edit": "",
    "view": "set",
    "draw": "overwrite",
    "explain": f"frame overwrite {FILTER}",
    "degrade": f"scale fps-factor shutter blur sigma align seed overwrite {WRITING}",
    "eval": f"task plain json {FILTER}",
    "train": "preset photos footage start steps out resume stop set",
    "bench": f"size frames repeats json {FILTER}",
    "doctor": "",
}


def test_the_filters_arguments():
    expected = [("clip", inspect.Parameter.empty), *ARGUMENTS.items()]
    parameters = [(p.name, p.default) for p in inspect.signature(vsdavsr.stvsr).parameters.values()]
    assert parameters == expected
    assert (vsdavsr.stvsr(pan(length=1, size=(8, 8))).width, vsdavsr_nodes.STVSR().scale) == (32, 4)
    assert re.findall(r"(\w+):[\w\[\]]+(?::opt)?;", core.davsr.STVSR.signature) == [name for name, _ in parameters]


def test_python_names():
    assert sorted(vsdavsr.__all__) == ["__version__", "stvsr"]
    assert set(vsdavsr_nodes.__all__) == {*KNOBS, "Graph", "GraphError", "load"}
    assert [name for name in dir(vsdavsr_nodes.Graph) if name[0] != "_"] == ["add", "clip", "nodes", "save"]
    for package in (vsdavsr, vsdavsr_nodes):
        folder = Path(package.__file__).parent
        assert {path.name for path in folder.iterdir() if path.name[0] != "_"} <= {"py.typed", "weights"}
        assert (folder / "py.typed").exists()


@pytest.mark.parametrize("node", KNOBS)
def test_knobs(node):
    shared = {"inputs", "disable", "label", "xpos", "ypos"}
    assert set(getattr(vsdavsr_nodes, node).model_fields) == {*shared, *KNOBS[node].split()}


@pytest.mark.parametrize("command", FLAGS)
def test_flags(davsr, command):
    listed = re.findall(r"^│ (?:\*  |   )?--([a-z-]+)(?: -(\w)\b)?", davsr(command, "--help").out, re.MULTILINE)
    assert {name for names in listed for name in names if name} == set(FLAGS[command].split())


def test_graph_version_1(tmp_path):
    graph = vsdavsr_nodes.load(STORED / "graph-1.yaml")
    assert {type(node).__name__ for node in graph.nodes.values()} == KNOBS.keys() - {"Node", "VectorGenerator"}
    clip = graph.clip("Write1")
    assert (clip.width, clip.height, clip.num_frames, clip.fps, clip.get_frame(30).format.name) == (
        40,
        24,
        40,
        24,
        "RGBS",
    )


def test_weights_version_1():
    clip = core.davsr.STVSR(
        pan(length=3, size=(16, 12)),
        shutter=180,
        sigma=2,
        precision="fp32",
        model=str(STORED / "weights-1.safetensors"),
    )
    assert psnr(video(clip[6])[0], cv2.imread(str(STORED / "weights-1.png"), cv2.IMREAD_UNCHANGED) / 65535) > 50


def test_checkpoint_version_1(davsr):
    shutil.copytree(STORED / "training-1", ".", dirs_exist_ok=True)
    Path("photos").mkdir()
    cv2.imwrite("photos/a.png", (255 * view(0)).astype(np.uint8))
    assert "step 60 of 100" in davsr("train", "config.yaml", "--out", ".", "--resume", "--stop", 1).err
    assert "step 62 of 100" in davsr("train", "config.yaml", "--out", ".", "--resume", "--stop", 62).err


def test_unfinished_render_version_1(davsr):
    shutil.copytree(STORED / "render-1", "out.mkv.parts")
    (weights,) = Path("out.mkv.parts").glob("*.safetensors")
    first = checksums("out.mkv.parts/000000000.part")
    result = davsr(
        "run",
        STORED / "source.mkv",
        "out.mkv",
        "--scale",
        2,
        "--fps-factor",
        2,
        "--codec",
        "ffv1",
        "--model",
        weights,
        "--resume",
    )
    assert "1 of 2 parts are finished" in result.err
    assert (checksums("out.mkv")[:8], len(checksums("out.mkv"))) == (first, 16)
