"""The real window, as a compositor uses it."""

import time
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.hosts

GRAPH = """\
version: 1
nodes:
  Plate:   {class: Read, file: plate.mkv, xpos: 0, ypos: 0}
  Flip:    {class: Reformat, input: Plate, flip: true, xpos: 0, ypos: 80}
  Viewer1: {class: Viewer, input: Plate, xpos: 0, ypos: 170}
"""


def middle(user):
    picture = user.picture()
    return picture[picture.shape[0] // 2, picture.shape[1] // 2]


def keys_and_views(user):
    space = user.space
    red, green, blue = middle(user)
    assert red > green > blue

    # A key acts on the pane under the pointer, and on no other.
    user.click(user.node("Flip"))
    before = space.document.entries
    user.hover(user.point(space.panel, 0.5, 0.7))
    user.key("Delete", "d", "g")
    user.over_viewer("Delete", "d", "m", "Tab")
    user.over_graph("g", "Right", "space")
    assert "acts on the viewer" in user.ask(user.window.message.text)
    assert (space.document.entries, space.pane.screen_.index, space.search.isVisible()) == (before, 0, False)
    assert middle(user).tolist() == [red, green, blue]

    # Channels, gain and gamma.
    user.over_viewer("r")
    assert middle(user) == pytest.approx([red] * 3, abs=2)
    user.key("b")
    assert middle(user) == pytest.approx([blue] * 3, abs=2)
    user.click(user.point(space.pane.bar.gain, 0.3), times=2, button=4)
    assert middle(user) == pytest.approx([blue * 2 ** (1 / 2.4)] * 3, abs=3)
    user.screenshot("comp-1-channel")
    user.over_viewer("0")
    user.click(user.point(space.pane.bar.gamma, 0.3), times=4, button=4)
    assert middle(user) == pytest.approx(255 * np.sqrt(np.array([red, green, blue]) / 255), abs=3)
    user.over_viewer("0")


def play(user):
    screen, player, seen = user.space.pane.screen_, user.space.pane.player, []
    user.over_viewer("Home", "Right", "Right", "i", *["Right"] * 5, "o")
    user.ask(lambda: screen.arrived.connect(lambda: seen.append(screen.index)))
    user.key("l")
    user.until(lambda: seen.count(2) > 2)
    assert set(seen) == set(range(2, 8)) <= user.ask(lambda: set(screen.cached.frames))
    user.screenshot("comp-2-loop")
    user.key("l")
    assert player.speed == 2
    user.key("k")
    user.settle()
    stopped = screen.index
    time.sleep(0.3)
    assert screen.index == stopped
    user.key("x", "End")
    user.settle()
    seen.clear()
    user.key("j")
    user.until(lambda: len(seen) > 4)
    user.key("k")
    assert seen[:4] == [46, 45, 44, 43]


def tidy(user):
    space, canvas = user.space, user.space.canvas

    def pipe():
        return canvas.boxes["Viewer1"].sockets[0].connected_pipes[0]

    # The Viewer's pipe goes round the node that stands in its way, and Ctrl-click puts a Dot in it.
    assert not user.ask(lambda: pipe().collidesWithItem(canvas.boxes["Flip"]))
    user.hover(user.ask(lambda: canvas.mapToGlobal(canvas.mapFromScene(pipe().path().pointAtPercent(0.5)))))
    user.do("keydown", "ctrl", "click", 1, "keyup", "ctrl")
    user.until(lambda: space.document.entries["Viewer1"].inputs == ("Dot1",))
    assert user.entry("Dot1").inputs == ("Plate",)
    user.drag(user.node("Dot1"), user.node("Flip") + user.offset(-160, 0))

    # A Backdrop goes round the selection, carries it along, and can be resized.
    user.click(user.node("Flip"))
    user.key("Tab")
    user.type("backdrop")
    box, old = user.until(lambda: canvas.boxes.get("Backdrop1")), dict(space.document.entries)

    def part(name):
        return user.ask(lambda: canvas.mapToGlobal(canvas.mapFromScene(box.mapToScene(getattr(box, name).center()))))

    start = part("heading") + user.offset(50, 0)
    user.drag(start, start + user.offset(220, 0))
    user.until(lambda: space.document.entries["Flip"].place != old["Flip"].place)
    moves = {name: user.entry(name).place.x - old[name].place.x for name in ("Backdrop1", "Flip", "Plate")}
    assert moves["Backdrop1"] == moves["Flip"] > 200 > moves["Plate"] == 0
    user.drag(part("grip"), part("grip") + user.offset(60, 20))
    user.until(lambda: space.document.entries["Backdrop1"].node.bdwidth > old["Backdrop1"].node.bdwidth + 50)
    user.set_knob("label", "Not used yet")
    user.screenshot("comp-3-tidy")


def read_a_sequence_and_view_its_motion(user):
    space = user.space
    user.over_graph("r")
    dialog = user.dialog()
    view = user.ask(lambda: next(view for view in dialog.views if view.isVisible()))

    def rows():
        indices = (
            view.model().index(row, 0, view.rootIndex()) for row in range(view.model().rowCount(view.rootIndex()))
        )
        return {dialog.names.text_for(index): view.visualRect(index).center() for index in indices}

    user.until(lambda: set(rows()) == {"pan.##.png  1-6", "plate.mkv", "shot.yaml", "still_7.png"})
    user.screenshot("comp-4-sequences")
    user.press(dialog, "Show each")
    user.until(lambda: len(rows()) == 9)
    user.press(dialog, "Show each")
    user.click(user.until(lambda: (at := rows().get("pan.##.png  1-6")) and view.viewport().mapToGlobal(at)))
    user.press(dialog, "Open")
    assert user.until(lambda: space.document.entries.get("Read1")).knobs == {"file": "pan.##.png"}
    user.refocus()

    user.over_graph("2")
    user.over_viewer("Home", "Right", "v")
    user.press(space.pane.notice, "Add a VectorGenerator")
    user.until(lambda: space.pane.screen_.shot.colour.matrix == 0 and not space.pane.notice.isVisible())
    # The picture moves two pixels to the left in each frame.
    assert np.median(user.picture(), axis=(0, 1)) == pytest.approx([127.5 - 2 * 8, 127.5, 127.5], abs=4)
    user.screenshot("comp-5-vectors")


def composite(user):
    for step in (keys_and_views, play, tidy, read_a_sequence_and_view_its_motion):
        step(user)
    user.key("F5")
    user.press(user.dialog(), "Add a Write")
    user.refocus()
    user.press(user.space.panel.fault, "Choose the file")
    user.choose_file("vectors.##.exr")
    user.key("ctrl+s")


def test_a_compositors_day(edit, tmp_path, monkeypatch):
    import cv2

    from helpers import make, view
    from vsdavsr_nodes import load

    monkeypatch.chdir(tmp_path)
    make("plate.mkv", "color=0xB07040:s=96x64:r=24:d=2", "-colorspace", "bt709")
    for number in range(1, 7):
        cv2.imwrite(f"pan.{number:02}.png", (255 * view(2 * number, scale=1)).astype(np.uint8))
    Path("still_7.png").write_bytes(Path("pan.01.png").read_bytes())
    Path("shot.yaml").write_text(GRAPH)
    edit(composite, "shot.yaml")
    nodes = load("shot.yaml").nodes
    assert nodes["Backdrop1"].label == "Not used yet"
    assert (nodes["Write1"].file, nodes["Write1"].inputs) == ("vectors.##.exr", ["VectorGenerator1"])
