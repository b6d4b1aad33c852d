"""What a release promises: its public surface, and the files that users stored with it.

Add to these lists and to tests/stored. Never change or remove what is there.
"""

import inspect
import json
import re
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest

import vsdavsr
import vsdavsr_nodes
from helpers import ROOT, checksums, core, pan, psnr, video, view
from surface import flags_of, surface

STORED = ROOT / "tests/stored"
# In order, since they can be given by position.
ARGUMENTS = {
    "scale": None, "fps_factor": None, "fps_num": None, "fps_den": None, "shutter": None, "sigma": None, "blur": None,
    "align": "center", "model": "default", "iterations": None, "scene_cuts": "auto", "dedup": False, "matrix": None,
    "show": "result", "device": "auto", "precision": "auto", "tile": None,
    "detail": None, "width": None, "height": None, "times": None, "motion_blur": 0.0,
    "prior": None, "guide": None, "prior_every": 4, "prior_mix": None, "repair": None, "grain": 0.0,
    "deinterlace": False, "field_order": "auto", "deflicker": 0.0, "dirt": 0.0, "dedup_threshold": None, "loop": False,
}  # fmt: skip
MODEL = " ".join(name for name in ARGUMENTS if name not in ("fps_factor", "fps_num", "fps_den", "times"))
KNOBS = {
    "AppendClip": "firstFrame",
    "Backdrop": "bdwidth bdheight",
    "Colorspace": "colorspace_in colorspace_out primary_in primary_out",
    "Compare": "left right",
    "Crop": "box reformat",
    "Degrade": "scale fps_factor shutter blur sigma align seed",
    "Dot": "",
    "FrameRange": "first_frame last_frame",
    "Merge": "operation mix",
    "Node": "",
    "Read": "file first last fps deinterlace ivtc progressive layer track field_order crop "
    "model device precision sigma repair",
    "Reformat": "type scale box_width box_height resize filter flip flop turn",
    "Retime": f"speed frame interpolation reverse fps square_pixels {MODEL}",
    "STVSR": f"mix mask invert_mask square_pixels {' '.join(ARGUMENTS)}",
    "Switch": "which",
    "VectorGenerator": "model scene_cuts matrix device precision tile",
    "Viewer": "",
    "Wipe": "position direction",
    "Write": "file first last codec quality pix_fmt datatype channels raw",
}
FILTER = " ".join(name for name in ARGUMENTS if name not in ("deinterlace", "field_order")).replace("_", "-")
READING = "deinterlace field-order ivtc progressive layer track source-fps crop"
WRITING = "codec quality pix-fmt datatype"
RENDERING = "overwrite resume workers scheduler part-frames"
RUN = f"fps speed square-pixels compare frames F extension {READING} {WRITING} {FILTER} {RENDERING}"
FLAGS = {
    "restore": f"dry-run save-graph {RUN}",
    "inspect": "json track layer",
    "priors": "",
    "run": RUN,
    "render": f"frames F execute X set {RENDERING}",
    "demo": "overwrite",
    "edit": "",
    "view": "set",
    "draw": "overwrite",
    "explain": f"frame overwrite {FILTER}",
    "degrade": f"scale fps-factor shutter blur sigma align seed overwrite {WRITING}",
    "eval": f"task plain perceptual json {FILTER}",
    "train": "preset photos footage start steps out resume stop set",
    "bench": f"size frames repeats json {FILTER}",
    "doctor": "thorough",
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
def test_flags(command):
    assert set(flags_of(command)) == set(FLAGS[command].split())


@pytest.mark.parametrize("path", sorted(STORED.glob("surface-*.json")), ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there_with_its_default(path):
    released, today = json.loads(path.read_text()), surface()
    assert today["arguments"][: len(released["arguments"])] == released["arguments"]
    assert {name: today["knobs"][name] | knobs for name, knobs in released["knobs"].items()}.items() <= today[
        "knobs"
    ].items()
    assert [
        (name, flag) for name, flags in released["flags"].items() for flag in flags if flag not in today["flags"][name]
    ] == []


def test_graph_version_1(tmp_path):
    graph = vsdavsr_nodes.load(STORED / "graph-1.yaml")
    later = {"Node", "VectorGenerator", "Backdrop", "Compare", "Dot"}
    assert {type(node).__name__ for node in graph.nodes.values()} == KNOBS.keys() - later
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


@pytest.mark.parametrize(("version", "step"), [(1, 60), (2, 12), (3, 12)])
def test_checkpoints(davsr, version, step):
    shutil.copytree(STORED / f"training-{version}", ".", dirs_exist_ok=True)
    Path("photos").mkdir()
    cv2.imwrite("photos/a.png", (255 * view(0)).astype(np.uint8))
    for stop, reached in ((1, step), (step + 2, step + 2)):
        assert f"step {reached} of 100" in davsr("train", "config.yaml", "--out", ".", "--resume", "--stop", stop).err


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
