"""The real editor under Xvfb, worked with real key and mouse events. The steps run in its process: see user.py."""

import os
import shutil
import subprocess
import sys
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import vapoursynth as vs
from pydantic import Field

from vsdavsr_nodes import Node
from vsdavsr_nodes._graph.registry import node_classes

pytestmark = pytest.mark.hosts


class Stall(Node):
    entered: ClassVar = threading.Event()
    released: ClassVar = threading.Event()

    level: int = Field(0, ge=0, le=200)

    def apply(self, clip):
        def wait(n, f):
            self.entered.set()
            self.released.wait()
            if self.level == 13:
                raise ValueError("unlucky")
            return f

        grey = clip.std.BlankClip(format=vs.RGB24, color=[self.level] * 3)
        return grey.std.ModifyFrame(grey, wait)


def differ(one, other):
    return one.shape != other.shape or np.abs(one - other).mean() > 2


def hover_over_empty_canvas(user):
    point = user.point(user.window.canvas, 0.85, 0.4)
    user.click(point)
    return point


def render(user, *answers):
    user.key("F5")
    for answer in answers:
        user.answer(answer)
    user.until(lambda: user.window.render_bar.running)


def ended(user):
    user.until(lambda: not user.window.render_bar.running)
    return user.window.render_bar.status


def from_a_movie_to_a_render(user):
    window = user.window
    assert list(window.document.entries) == ["Read1", "STVSR1", "Write1", "Viewer1"]
    for knob, text in (("model", "fast"), ("scale", "2"), ("fps_factor", "2")):
        user.set_knob(knob, text)
    restored = user.picture()
    assert restored.std() > 30
    user.until(
        lambda: all(window.panel.controls[k].field.placeholderText()[-1].isdigit() for k in ("shutter", "sigma"))
    )

    # Tab adds a node by name, a drag connects it, and a digit views it.
    hover_over_empty_canvas(user)
    user.key("Tab")
    user.type("refo")
    user.until(lambda: "not connected" in window.canvas.boxes["Reformat1"].fault)
    user.drag(user.node("STVSR1", "output"), user.node("Reformat1"))
    user.drag(user.node("Write1", 0), user.node("Reformat1", "output"))
    user.until(lambda: window.document.entries["Write1"].inputs == ("Reformat1",))
    user.click(user.node("Reformat1"))
    user.key("3")
    assert user.entry("Viewer1").inputs == ("Read1", "STVSR1", "Reformat1")
    assert not differ(user.picture(), restored)

    # A knob redraws the picture, from the frames that are made already.
    upstream = window.previewer.built.shots["STVSR1"]
    user.click(user.point(window.panel.controls["flip"].switch, 0.03))
    flipped = user.picture()
    assert differ(flipped, restored)
    assert np.abs(flipped[::-1] - restored).mean() < np.abs(flipped - restored).mean() / 5
    assert window.previewer.built.shots["STVSR1"] is upstream
    user.hover(user.node("Reformat1"))
    for key, expected in (("ctrl+z", restored), ("ctrl+shift+z", flipped), ("d", restored), ("d", flipped)):
        user.key(key)
        assert not differ(user.picture(), expected), key

    # Before and after.
    user.key("w")
    user.drag(user.point(window.pane.screen_.view), user.point(window.pane.screen_.view, 0.45))
    wiped, third = user.picture(), restored.shape[1] // 3
    assert not differ(wiped[:, :third], restored[:, :third])
    assert not differ(wiped[:, -third:], flipped[:, -third:])
    assert window.previewer.watch.position < 0.5
    user.key("s")
    height, width, _ = user.picture().shape
    assert width / height == pytest.approx(2 * 96 / 64, rel=0.05)
    user.key("s", "Right", "Right")
    assert differ(user.picture(), flipped)
    assert user.ask(window.pane.screen_.number.value) == 3
    user.key("Home")

    # A wrong knob marks its node, and loses nothing.
    user.set_knob("scale", "big")
    user.until(lambda: "scale" in window.canvas.boxes["Reformat1"].fault and window.pane.notice.isVisible())
    assert user.entry("Reformat1").knobs == {"flip": "true", "scale": "big"}
    user.key("ctrl+z")
    assert not differ(user.picture(), flipped)

    user.key("ctrl+q")
    assert "not saved" in user.answer("Cancel")
    user.click(user.node("Write1"))
    user.set_knob("codec", "ffv1")
    user.key("ctrl+s")
    user.choose_file("shot")
    user.until(lambda: not window.isWindowModified())
    render(user)
    assert ended(user).state == "done"


def from_a_graph_file(user):
    window = user.window
    user.until(lambda: "gone.mkv" in window.canvas.boxes["Lost"].fault)

    # A dropped file is a Read. Copy and paste, and a drop onto a pipe.
    user.drop(Path("card.mkv").absolute(), user.point(window.canvas, 0.9, 0.2))
    user.until(lambda: "Read1" in window.document.entries)
    assert user.entry("Read1").knobs == {"file": "card.mkv"}
    user.click(user.node("Lost"))
    user.key("Delete")
    user.click(user.node("Big"))
    user.key("ctrl+c")
    hover_over_empty_canvas(user)
    user.key("ctrl+v")
    assert (user.entry("Big1").knobs, user.entry("Big1").inputs) == ({"scale": "4"}, ())
    user.drag(user.node("Big1"), (user.node("Big", "output") + user.node("Write1", 0)) / 2)
    user.until(lambda: window.document.entries["Write1"].inputs == ("Big1",))
    user.key("ctrl+z", "ctrl+z")
    assert user.entry("Big1") is None

    # Another package's node has a panel, and the window goes on working while that node's frame is not ready.
    node_classes()["Stall"] = Stall
    user.click(user.node("Read1"))
    user.key("Tab")
    user.type("stall")
    user.key("1")
    user.until(Stall.entered.is_set)
    slider = window.panel.controls["level"].slider
    user.drag(user.point(slider, 0.03), user.point(slider, 1.2))
    assert user.entry("Stall1").knobs == {"level": "200"}
    Stall.released.set()
    assert np.median(user.picture()) == pytest.approx(200, abs=2)
    user.set_knob("level", "13")
    user.until(lambda: window.canvas.boxes["Stall1"].fault.endswith("unlucky") and window.pane.notice.isVisible())
    user.key("ctrl+z")
    assert np.median(user.picture()) == pytest.approx(200, abs=2)
    user.key("Delete")

    # Retime's curve.
    user.click(user.node("Read1"))
    user.key("Tab")
    user.type("retime")
    user.set_knob("model", "fast")
    user.hover(user.node("Retime1"))
    user.key("1", "End")
    last = user.picture()
    curve = user.until(lambda: window.panel.curve.keys and window.panel.curve)

    def key(output, value):
        return user.ask(lambda: curve.mapToGlobal(curve.point_of(output, value).toPoint()))

    user.click(key(9, 10), times=2)
    user.drag(key(24, 12), key(24, 2))
    assert user.entry("Retime1").node.frame == {1: 1, 9: 10, 24: 2}
    assert differ(user.picture(), last)

    # Playback goes on through a change.
    screen = window.pane.screen_
    user.click(user.node("Big"))
    user.key("2", "Home")
    user.settle()
    user.key("space")
    user.until(lambda: screen.index > 2)
    user.key("d")
    reached = user.until(lambda: screen.shot.clip.width == 96 and screen.index)
    user.until(lambda: screen.index > reached + 2)
    user.key("space", "ctrl+z")

    # A render that is cancelled goes on later, from a graph that has been tidied since.
    render(user)
    user.until(lambda: window.render_bar.status.done > 250)
    user.click(user.point(window.render_bar.cancel))
    assert ended(user).state == "cancelled"
    user.key("l")
    render(user, "Resume")
    assert ended(user).messages[0].startswith("resuming")
    user.key("ctrl+s")
    user.until(lambda: not window.isWindowModified())


@pytest.fixture(scope="module")
def display():
    needed = {name: shutil.which(name) for name in ("Xvfb", "xdotool")} | {"NodeGraphQt": find_spec("NodeGraphQt")}
    if missing := [name for name, found in needed.items() if not found]:
        pytest.skip(f"needs {', '.join(missing)}")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1440x960x24", "-nolisten", "tcp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.fixture
def edit(display, tmp_path):
    def run(file, steps):
        command = [sys.executable, Path(__file__).with_name("user.py"), __file__, steps.__name__, file]
        settings = {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb", "XDG_CONFIG_HOME": str(tmp_path / "config")}
        result = subprocess.run(
            command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True, timeout=900
        )
        assert (result.returncode, result.stdout) == (0, "finished\n"), result.stderr

    return run


def test_from_a_movie_to_a_render(edit, davsr, card):
    from helpers import checksums

    edit(card.name, from_a_movie_to_a_render)
    davsr("render", "shot.yaml", "--set", "Write1.file=again.mkv")
    assert len(checksums("again.mkv")) == 24
    assert checksums("card_restored.mkv") == checksums("again.mkv")


def test_from_a_graph_file(edit, davsr, card):
    from helpers import checksums, make

    make("long.mkv", "testsrc2=s=96x64:r=24:d=80")
    Path("shot.yaml").write_text(
        "# For Tuesday\nversion: 1\nnodes:\n"
        "  Long:   {class: Read, file: long.mkv}  # the plate\n"
        "  Big:    {class: Reformat, input: Long, scale: 4}\n"
        "  Write1: {class: Write, input: Big, file: out.mkv, codec: ffv1}\n"
        "  Lost:   {class: Read, file: gone.mkv}\n"
    )
    edit("shot.yaml", from_a_graph_file)
    text = Path("shot.yaml").read_text()
    assert all(part in text for part in ("# For Tuesday", "}  # the plate", "frame: {1: 1, 9: 10, 24: 2}"))
    assert len(checksums("out.mkv")) == 1920
