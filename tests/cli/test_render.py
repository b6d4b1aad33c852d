"""`davsr render`, `view` and `draw`."""

import re
import runpy
import shutil
import sys
import types
from pathlib import Path

import cv2
import numpy as np
import OpenImageIO as oiio
import pytest
import vapoursynth as vs

from helpers import ROOT, checksums, ffmpeg, make, view
from vsdavsr_nodes import Write, load
from vsdavsr_nodes._graph.viewing import show

GRAPH = """\
version: 1
nodes:
  Read1:  {class: Read, file: plates/shot.####.exr, first: 1001, last: 1004, fps: 24}
  Up:     {class: STVSR, input: Read1, scale: 2, fps_factor: 2}
  Write1: {class: Write, input: Up, file: out/shot.####.exr}
  Movie:  {class: Write, input: Up, file: out/shot.mp4, disable: true}
  View:   {class: Viewer, inputs: [Read1, Up]}
"""


@pytest.fixture
def shot(tmp_path):
    """A graph in a folder of its own, with scene-linear plates."""
    (tmp_path / "job/plates").mkdir(parents=True)
    for i in range(5):
        pixels = np.dstack([view(i, size=(48, 32), scale=1) ** 2.2, np.ones((32, 48), np.float32)])
        pixels[:12, :16] = 12, 6, 3, 0.5
        image = oiio.ImageBuf(oiio.ImageSpec(48, 32, 4, "half"))
        image.set_pixels(oiio.ROI(), pixels)
        image.write(str(tmp_path / f"job/plates/shot.{1001 + i}.exr"))
    (tmp_path / "job/shot.yaml").write_text(GRAPH)
    return tmp_path / "job/shot.yaml"


def frames(folder):
    return {path.name: oiio.ImageBuf(str(path)).get_pixels("float") for path in sorted(Path(folder).iterdir())}


def test_exr_keeps_its_numbers_highlights_and_alpha(davsr, shot):
    davsr("render", shot)
    written = frames("job/out")
    assert list(written) == [f"shot.{n}.exr" for n in range(1001, 1009)]
    for pixels in written.values():
        np.testing.assert_allclose(pixels[6, 8], [12, 6, 3, 0.5], rtol=0.01)
        assert (pixels.shape, pixels[50, 70, 3]) == ((64, 96, 4), 1)


@pytest.mark.slow
def test_ranges_rendered_apart_have_no_seam(davsr, shot):
    davsr("render", shot)
    for numbers in ("1004-1008x2", "1001-1003", "1005,1007"):
        davsr("render", shot, "-F", numbers, "-X", "Write1", "--set", "Write1.file=apart/shot.%04d.exr")
    whole, apart = frames("job/out"), frames("job/apart")
    assert whole.keys() == apart.keys()
    assert all((whole[name] == apart[name]).all() for name in whole)


@pytest.mark.slow
def test_movie_ranges_have_the_frames_of_the_whole(davsr, card):
    Path("g.yaml").write_text(
        "version: 1\nnodes:\n R: {class: Read, file: card.mkv}\n U: {class: STVSR, input: R, model: fast, scale: 1}\n"
        " W: {class: Write, input: U, file: whole.mkv, codec: ffv1}"
    )
    davsr("render", "g.yaml")
    for numbers in ("1-23", "24-60"):
        davsr("render", "g.yaml", "-F", numbers, "--set", f"W.file={numbers}.mkv")
    assert checksums("1-23.mkv") + checksums("24-60.mkv") == checksums("whole.mkv")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("-X", "Writ1"), "did you mean Write1"),
        (("-X", "Up"), "not an enabled Write"),
        (("-F", "1-8"), "outside 1001-1008"),
        (("--set", "Up.scal=3"), "node Up: unknown knob scal: did you mean scale"),
        (("--set", "Op.scale=3"), "no node Op"),
        (("--set", "scale"), "Node.knob=value"),
        (("--set", "Read1.last=1009"), "node Read1: .*frame 1006 is missing"),
        (("--set", "Write1.file=plates/shot.####.exr", "--overwrite"), "the input itself"),
        (("--set", "Movie.disable=false", "--set", "Movie.codec=best"), "node Movie: knob codec"),
        (("--set", "Movie.disable=false", "--set", "Movie.file=out/shot.%04d.exr"), "written twice"),
    ],
)
def test_errors_come_before_any_rendering(davsr, shot, flags, message):
    assert re.search(message, davsr("render", shot, *flags, status=2).err)
    assert not Path("job/out").exists()


@pytest.mark.parametrize("example", sorted(path.name for path in (ROOT / "examples").glob("*.yaml")))
def test_example_graphs(davsr, shot, example):
    graph = Path(shutil.copy(ROOT / "examples" / example, "job"))
    make("job/in.mp4", "testsrc2=s=48x32:r=24:d=0.25", codec=("-c:v", "libx264"))
    davsr("render", graph)
    loaded = load(graph)
    for name, node in loaded.nodes.items():
        if isinstance(node, Write):
            made = list(Path("job").glob(node.file.replace("####", "*")))
            assert (len(made) if "#" in node.file else len(checksums(made[0]))) == loaded.clip(name).num_frames


def test_draw(davsr, shot):
    davsr("draw", shot, "graph.png")
    picture = cv2.imread("graph.png")
    assert picture.shape[0] == 300  # three rows of nodes
    assert (picture == [130, 190, 110]).all(2).any()
    davsr("draw", shot, "graph.png", status=2)


@pytest.fixture
def displayed(monkeypatch):
    """Each output by name, converted as vsview converts it, which needs every colour tag."""
    outputs = {}

    def set_output(clip, *labels, alpha=None):
        outputs[labels[-1]] = clip.resize.Point(format=vs.RGB24, transfer_s="709", primaries_s="709")

    monkeypatch.setitem(sys.modules, "vsview", types.SimpleNamespace(set_output=set_output))
    return outputs


def test_each_viewer_is_a_named_output(shot, displayed):
    show(str(shot), ["Up.model=fast"])
    assert {name: clip.get_frame(3).width for name, clip in displayed.items()} == {"View": 192}


@pytest.mark.parametrize("pixels", ["yuv420p", "gray", "bgr0"])
def test_untagged_footage_can_be_viewed(tmp_path, displayed, pixels):
    source, graph = tmp_path / "in.mkv", tmp_path / "view.yaml"
    ffmpeg("-f", "lavfi", "-i", "testsrc2=s=32x32:d=0.1", "-pix_fmt", pixels, "-c:v", "ffv1", source)
    graph.write_text("version: 1\nnodes:\n  In: {class: Read, file: in.mkv}\n  View: {class: Viewer, input: In}\n")
    show(str(graph), [])
    runpy.run_path(ROOT / "examples/vsview.vpy", {"source": str(source)})
    widths = {name: clip.get_frame(0).width for name, clip in displayed.items()}
    assert widths.pop("View") == 32
    assert list(widths.items()) == [("Before", 128), ("After", 128), ("Side by side", 256), ("Motion", 128)]
    assert len({clip.num_frames for name, clip in displayed.items() if name != "View"}) == 1


def test_view_needs_a_viewer(davsr, shot):
    assert "no enabled Viewer" in davsr("view", shot, "--set", "View.disable=true", status=2).err
