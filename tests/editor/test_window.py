"""The real editor under Xvfb, worked with real key and mouse events. The steps run in its process: see user.py."""

import threading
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
    point = user.point(user.space.canvas, 0.85, 0.4)
    user.click(point)
    return point


def from_a_movie_to_a_render(user):
    window, space = user.window, user.space
    user.until(lambda: list(space.document.entries) == ["Read1", "STVSR1", "Write1", "Viewer1"])
    user.set_knob("model", "fast")
    user.pick(space.panel.menus["Size"], "2 times")
    user.pick(space.panel.menus["Frame rate"], "2 times")
    user.over_viewer("w")
    restored = user.picture()
    assert restored.std() > 30
    user.until(lambda: all(space.panel.controls[k].field.placeholderText()[-1].isdigit() for k in ("shutter", "sigma")))

    # Tab adds a node by name, a drag connects it, and a digit views it.
    hover_over_empty_canvas(user)
    user.key("Tab")
    user.type("refo")
    user.until(lambda: "not connected" in space.canvas.boxes["Reformat1"].fault)
    user.drag(user.node("STVSR1", "output"), user.node("Reformat1"))
    user.drag(user.node("Write1", 0), user.node("Reformat1", "output"))
    user.until(lambda: space.document.entries["Write1"].inputs == ("Reformat1",))
    user.click(user.node("Reformat1"))
    user.key("3")
    assert user.entry("Viewer1").inputs == ("Read1", "STVSR1", "Reformat1")
    assert not differ(user.picture(), restored)

    # A knob redraws the picture, from the frames that are made already.
    upstream = space.previewer.built.shots["STVSR1"]
    user.click(user.point(space.panel.controls["flip"].switch, 0.03))
    flipped = user.picture()
    assert differ(flipped, restored)
    assert np.abs(flipped[::-1] - restored).mean() < np.abs(flipped - restored).mean() / 5
    assert space.previewer.built.shots["STVSR1"] is upstream
    user.hover(user.node("Reformat1"))
    for key, expected in (("ctrl+z", restored), ("ctrl+shift+z", flipped), ("d", restored), ("d", flipped)):
        user.key(key)
        assert not differ(user.picture(), expected), key

    # Before and after.
    user.over_viewer("w")
    user.drag(user.point(space.pane.screen_.view), user.point(space.pane.screen_.view, 0.45))
    wiped, third = user.picture(), restored.shape[1] // 3
    assert not differ(wiped[:, :third], restored[:, :third])
    assert not differ(wiped[:, -third:], flipped[:, -third:])
    assert space.previewer.watch.position < 0.5
    user.key("s")
    height, width, _ = user.picture(margin=2).shape
    assert width / height == pytest.approx(2 * 96 / 64, rel=0.05)
    user.key("s", "Right", "Right")
    assert differ(user.picture(), flipped)
    assert user.ask(space.pane.screen_.number.value) == 3
    user.key("Home")

    # A wrong knob marks its node, and loses nothing.
    user.set_knob("scale", "big")
    user.until(lambda: "big" in space.canvas.boxes["Reformat1"].fault and space.pane.notice.isVisible())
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
    user.start_render(user.plan_render()[0], "Render")
    assert user.render_ended().state == "done"


def from_a_graph_file(user):
    window, space = user.window, user.space
    user.until(lambda: "gone.mkv" in space.canvas.boxes["Lost"].fault)

    # A dropped file is a Read. Copy and paste, and a drop onto a pipe.
    user.drop(Path("card.mkv").absolute(), user.point(space.canvas, 0.9, 0.2))
    user.until(lambda: "Read1" in space.document.entries)
    assert user.entry("Read1").knobs == {"file": "card.mkv"}
    user.click(user.node("Lost"))
    user.key("Delete")
    user.click(user.node("Big"))
    user.key("ctrl+c")
    hover_over_empty_canvas(user)
    user.key("ctrl+v")
    assert (user.entry("Big1").knobs, user.entry("Big1").inputs) == ({"scale": "4"}, ())
    user.drag(user.node("Big1"), (user.node("Big", "output") + user.node("Write1", 0)) / 2)
    user.until(lambda: space.document.entries["Write1"].inputs == ("Big1",))
    user.key("ctrl+z", "ctrl+z")
    assert user.entry("Big1") is None

    # Another package's node has a panel, and the window goes on working while that node's frame is not ready.
    node_classes()["Stall"] = Stall
    user.click(user.node("Read1"))
    user.key("Tab")
    user.type("stall")
    user.key("1")
    user.until(Stall.entered.is_set)
    slider = space.panel.controls["level"].slider
    user.drag(user.point(slider, 0.03), user.point(slider, 1.2))
    assert user.entry("Stall1").knobs == {"level": "200"}
    Stall.released.set()
    assert np.median(user.picture()) == pytest.approx(200, abs=2)
    user.set_knob("level", "13")
    user.until(lambda: space.canvas.boxes["Stall1"].fault.endswith("unlucky") and space.pane.notice.isVisible())
    user.key("ctrl+z")
    assert np.median(user.picture()) == pytest.approx(200, abs=2)
    user.over_graph("Delete")

    # Retime's curve.
    user.click(user.node("Read1"))
    user.key("Tab")
    user.type("retime")
    user.set_knob("model", "fast")
    user.hover(user.node("Retime1"))
    user.key("1")
    user.over_viewer("End")
    last = user.picture()
    curve = user.until(lambda: space.panel.curve.keys and space.panel.curve)

    def key(output, value):
        return user.ask(lambda: curve.mapToGlobal(curve.point_of(output, value).toPoint()))

    user.click(key(9, 10), times=2)
    user.drag(key(24, 12), key(24, 2))
    assert user.entry("Retime1").node.frame == {1: 1, 9: 10, 24: 2}
    assert differ(user.picture(), last)

    # Playback goes on through a change.
    screen = space.pane.screen_
    user.click(user.node("Big"))
    user.key("2")
    user.over_viewer("Home")
    user.settle()
    user.key("space")
    user.until(lambda: screen.index > 2)
    user.over_graph("d")
    reached = user.until(lambda: screen.shot.clip.width == 96 and screen.index)
    user.until(lambda: screen.index > reached + 2)
    user.over_viewer("space", "ctrl+z")

    # A render that is cancelled goes on later, from a graph that has been tidied since.
    user.start_render(user.plan_render()[0], "Render")
    user.until(lambda: window.render_bar.status.made > 250)
    user.click(user.point(window.render_bar.cancel))
    assert user.render_ended().state == "cancelled"
    user.over_graph("l")
    user.start_render(user.plan_render()[0], "Resume")
    assert any(line.startswith("resuming") for line in user.render_ended().messages)
    user.key("ctrl+s")
    user.until(lambda: not window.isWindowModified())


def test_from_a_movie_to_a_render(edit, davsr, card):
    from helpers import checksums

    edit(from_a_movie_to_a_render, card.name)
    davsr("render", "shot.yaml", "--set", "Write1.file=again.mkv")
    assert len(checksums("again.mkv")) == 24
    assert checksums("card.restored.mkv") == checksums("again.mkv")


def test_from_a_graph_file(edit, davsr, card):
    from helpers import checksums, make

    make("long.mkv", "testsrc2=s=96x64:r=24:d=80", "-colorspace", "bt709")
    Path("shot.yaml").write_text(
        "# For Tuesday\nversion: 1\nnodes:\n"
        "  Long:   {class: Read, file: long.mkv}  # the plate\n"
        "  Big:    {class: Reformat, input: Long, scale: 4}\n"
        "  Write1: {class: Write, input: Big, file: out.mkv, codec: ffv1}\n"
        "  Lost:   {class: Read, file: gone.mkv}\n"
    )
    edit(from_a_graph_file, "shot.yaml")
    text = Path("shot.yaml").read_text()
    assert all(part in text for part in ("# For Tuesday", "}  # the plate", "frame: {1: 1, 9: 10, 24: 2}"))
    assert len(checksums("out.mkv")) == 1920
