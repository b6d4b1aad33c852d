"""Through the real window: no file is destroyed, and no work is lost."""

import os
import signal
from pathlib import Path

import pytest

pytestmark = pytest.mark.hosts

GRAPH = """\
# For Tuesday
version: 1
nodes:
  Read1: {class: Read, file: long.mkv}
  Big:   {class: Reformat, input: Read1, scale: 4}
  One:   {class: Write, input: Big, file: one.mkv, codec: ffv1}
  Two:   {class: Write, input: Big, file: two.mkv, codec: ffv1, last: 12}
"""


def autosaves():
    return list(Path(".state/vsdavsr/autosave").glob("[!.]*.json"))


def save_over_things_and_crash(user):
    user.click(user.node("Big"))
    user.set_knob("scale", "3")
    for name, reply, words in (("long.mkv", "OK", "not saved"), ("notes.yaml", "Cancel", "is not a graph")):
        user.key("ctrl+shift+s")
        user.choose_file(name)
        assert words in user.answer(reply)
    assert "Saved" not in user.ask(user.window.message.text)
    user.until(autosaves)
    os.kill(os.getpid(), signal.SIGKILL)


def recover_and_be_ended_while_typing(user):
    assert "unsaved work on shot.yaml" in user.answer("Recover")
    user.until(user.window.isWindowModified)
    assert user.entry("Big").knobs == {"scale": "3"}
    user.click(user.node("Big"))
    user.click(user.point(user.control("label").field))
    user.do("type", "half typed")
    os.kill(os.getpid(), signal.SIGTERM)
    user.until(lambda: False)


def recover_and_save(user):
    user.answer("Recover")
    user.until(user.window.isWindowModified)
    user.key("ctrl+s")
    user.until(lambda: not user.window.isWindowModified())


def test_save_as_spares_files_and_work_survives_a_crash_and_a_sigterm(edit, card, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    movie = card.rename("long.mkv").read_bytes()
    Path("notes.yaml").write_text("shopping: [milk]")
    Path("shot.yaml").write_text(GRAPH)
    edit(save_over_things_and_crash, "shot.yaml", status=-signal.SIGKILL)
    assert (Path("long.mkv").read_bytes(), Path("notes.yaml").read_text()) == (movie, "shopping: [milk]")
    assert Path("shot.yaml").read_text() == GRAPH
    edit(recover_and_be_ended_while_typing, "shot.yaml", status=128 + signal.SIGTERM)
    edit(recover_and_save)
    assert all(part in Path("shot.yaml").read_text() for part in ("# For Tuesday", "scale: 3", "label: half typed"))
    assert autosaves() == []


def replace_cancel_discard_and_resume(user):
    bar = user.window.render_bar
    user.click(user.node("Big"))
    user.set_knob("scale", "3")
    dialog, text = user.plan_render()
    assert text.count("exists already") == 2
    user.key("Return")  # which is no clear yes
    assert user.ask(lambda: (dialog.isVisible(), bar.running)) == (True, None)
    user.screenshot("keep-1-replace")
    user.start_render(dialog, "Replace")
    user.until(lambda: bar.status.made > 250)
    user.click(user.point(bar.cancel))
    assert user.render_ended().state == "cancelled"

    # The change is thrown away, so the graph in the file is no longer the one that was begun.
    user.menu("File", "Open recent", "shot.yaml")
    user.answer("Discard")
    assert user.entry("Big").knobs == {"scale": "4"}
    dialog, text = user.plan_render()
    assert "Big.scale was 3" in text
    user.screenshot("keep-2-changed")
    user.press(dialog, "Bring back its graph")
    user.until(lambda: user.space.document.path is None)
    user.refocus()
    assert user.entry("Big").node.scale == 3
    dialog, text = user.plan_render()
    assert (len(dialog.sections), "are finished" in text) == (1, True)
    user.key("Escape")
    user.refocus()

    # With the first graph again, one Write goes on, and the other is not taken for finished.
    user.menu("File", "Open recent", "shot.yaml")
    user.click(user.node("Big"))
    user.set_knob("scale", "3")
    dialog, text = user.plan_render()
    user.screenshot("keep-3-resume")
    user.start_render(dialog, "Resume")
    status = user.render_ended()
    assert (status.state, status.made < 1920 - 200) == ("done", True)
    user.key("ctrl+s")


def test_two_writes_resume_after_replace_and_cancel_and_a_lost_graph_comes_back(edit, tmp_path, monkeypatch):
    from helpers import checksums, make, stream

    monkeypatch.chdir(tmp_path)
    make("long.mkv", "testsrc2=s=96x64:r=24:d=80", "-colorspace", "bt709")
    for old in ("one.mkv", "two.mkv"):
        make(old)
    Path("shot.yaml").write_text(GRAPH)
    edit(replace_cancel_discard_and_resume, "shot.yaml")
    assert [stream(file)["width"] for file in ("one.mkv", "two.mkv")] == [288, 288]
    whole = checksums("one.mkv")
    assert (len(whole), whole[:12]) == (1920, checksums("two.mkv"))
    assert list(Path().glob("*.parts")) == []
