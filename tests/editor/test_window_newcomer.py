"""The first five minutes, in the real window, with mouse and keys alone."""

import os
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.hosts

TAPE = "[tape] 1.mkv"


def drop_and_choose(user):
    space, panel = user.space, user.space.panel
    user.until(lambda: "Drop a movie" in space.pane.notice.label.text())
    user.screenshot("new-1-empty")
    user.drop(Path(TAPE).absolute(), user.point(space.pane))
    user.screenshot("new-2-looking")
    user.until(lambda: panel.result.text().endswith(", 50 fps"))
    assert any("interlaced" in reason for reason in space.notes.reasons)
    assert user.ask(lambda: space.previewer.faults) == {}
    user.screenshot("new-3-dropped")

    user.pick(panel.menus["Size"], "2 times")
    user.until(lambda: panel.result.text() == "384x288, 50 fps")
    slider = user.control("detail").slider
    user.click(user.point(slider, 0.62))
    assert user.entry("STVSR1").knobs["detail"] in ("0.6", "0.65")
    user.key("ctrl+z")


def compare(user):
    pane = user.space.pane
    assert user.ask(lambda: [tag.text() for tag in pane.captions]) == ["Before: Read1", "After: STVSR1"]
    user.settle()
    user.click(user.point(pane.screen_.view, 0.02))
    after = user.picture()
    assert not user.ask(pane.notice.isVisible)
    user.drag(user.point(pane.screen_.view, 0.1), user.point(pane.screen_.view, 0.98))
    before = user.picture()
    assert 0.5 < np.abs(after - before).mean() < 20
    user.drag(user.point(pane.screen_.view, 0.9), user.point(pane.screen_.view, 0.5))
    user.settle()
    user.screenshot("new-4-compare")


def mark_and_render(user):
    screen, bar = user.space.pane.screen_, user.window.render_bar
    assert "0:01.0" in user.ask(lambda: [text for _, text in screen.timeline.labels()])
    for index, button in ((20, "In"), (29, "Out")):
        user.click(user.point(screen.timeline, screen.timeline.x_of(index + 0.5) / screen.timeline.width()))
        user.press(screen, button)
    user.settle()
    user.screenshot("new-5-marked")
    dialog, text = user.plan_render(bar.button)
    assert all(
        part in text for part in ("to 384x288 at 50 fps", "Frames 21 to 30 (0:00.40 to 0:00.60)", "Expected time")
    )
    user.screenshot("new-6-summary")
    user.start_render(dialog, "Render")
    user.until(lambda: bar.progress.value() > 0)
    user.screenshot("new-7-progress")
    assert (user.render_ended().state, bar.progress.value(), bar.progress.maximum()) == ("done", 10, 10)
    user.screenshot("new-8-done")
    user.click(user.point(bar.show_folder))
    user.until(Path("opened").exists)


def go_wrong_and_start_afresh(user):
    space = user.space
    user.click(user.node("STVSR1"))
    user.click(user.point(space.panel.more))
    user.hover(user.point(user.control("field_order")))
    user.screenshot("new-9-more")
    user.click(user.node("Write1"))
    user.screenshot("new-9-write")
    user.click(user.node("Read1"))
    user.pick(space.panel.menus["Fields"], "Leave")
    text = user.until(lambda: space.pane.notice.isVisible() and space.pane.notice.label.text())
    assert "interlaced" in text
    assert "--" not in text
    user.screenshot("new-9-fault")
    assert "Deinterlace" in space.pane.notice.buttons
    user.click(user.point(user.window.render_bar.button))
    dialog = user.dialog()
    assert user.until(dialog.fault.label.text) == text
    user.screenshot("new-9-refused")
    user.press(dialog, "Deinterlace")
    user.refocus()
    user.until(lambda: not space.previewer.faults and not space.pane.notice.isVisible())

    user.click(user.node("Write1"))  # past the viewed nodes, so that no frame has to be made again
    user.over_graph("Tab")
    user.do("type", "slow")
    user.screenshot("new-10-search")
    user.key("Return")
    user.until(lambda: "Retime1" in space.document.entries)
    user.screenshot("new-11-retime")
    user.menu("Help", "Keys")
    user.screenshot("new-12-keys")
    user.key("Escape")
    user.refocus()

    user.key("ctrl+n")
    user.answer("Discard")
    assert user.until(lambda: space.pane.notice.buttons).keys() == {"Open...", TAPE}
    assert user.picture()[:20].max() == 0
    user.screenshot("new-13-afresh")


def first_five_minutes(user):
    for step in (drop_and_choose, compare, mark_and_render, go_wrong_and_start_afresh):
        step(user)


def test_from_a_dropped_tape_to_a_render(edit, tmp_path, monkeypatch):
    import cv2

    from helpers import displacement, ffmpeg, read, stream, video, view

    monkeypatch.chdir(tmp_path)
    Path("frames").mkdir()
    for field in range(50):
        cv2.imwrite(f"frames/{field}.png", (255 * view(2 * field, size=(192, 144), scale=1)).astype(np.uint8))
    flags = ("-vf", "format=yuv420p,interlace=scan=bff", "-field_order", "bb", "-colorspace", "bt470bg")
    ffmpeg(
        "-r", 50, "-i", "frames/%d.png", "-f", "lavfi", "-i", "sine=d=1", *flags, "-c:v", "ffv1", "-c:a", "flac", TAPE
    )
    Path("bin").mkdir()
    Path("bin/xdg-open").write_text('#!/bin/sh\necho "$1" > opening && mv opening opened\n')
    Path("bin/xdg-open").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    edit(first_five_minutes)
    (result,) = tmp_path.glob("*restored*")
    picture, frames = stream(result), video(read(result))
    assert (picture["width"], picture["height"], picture["r_frame_rate"], len(frames)) == (384, 288, "50/1", 10)
    assert stream(result, 1)["codec_type"] == "audio"
    # Each field has become a frame, in its right turn: the camera moves on by four pixels in each.
    start = 255 * view(2 * 20, size=(192, 144), scale=2)
    assert [-displacement(frame.repeat(2, axis=2), start) for frame in frames[:4]] == pytest.approx(
        [0, 4, 8, 12], abs=0.7
    )
    assert Path("opened").read_text().strip().removeprefix("file://") == str(tmp_path)
