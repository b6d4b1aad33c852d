"""What the editor offers for each Write, and its render process."""

import os
import shutil
import signal
import time
from fractions import Fraction
from pathlib import Path

import pytest

from helpers import ROOT, checksums, make
from vsdavsr._errors import InputError
from vsdavsr_nodes._editor import rendering
from vsdavsr_nodes._editor.cures import explain_refusal
from vsdavsr_nodes._editor.document import Document
from vsdavsr_nodes._editor.entries import Entry, Point, faults
from vsdavsr_nodes._editor.marks import Marks
from vsdavsr_nodes._editor.plan import plan_render, writes_among
from vsdavsr_nodes._editor.rendering import Render
from vsdavsr_nodes._editor.storage import Stored
from vsdavsr_nodes._render import price


@pytest.fixture
def document(card):
    entries = {
        "Read1": Entry("Read", {"file": card.name}),
        "Big": Entry("Reformat", {"scale": "3"}, ("Read1",)),
        "Write1": Entry("Write", {"file": "out.mkv", "codec": "ffv1"}, ("Big",)),
        "Wrong": Entry("STVSR", {"scale": "wrong"}, ("Read1",)),
    }
    return Document(entries, card.parent)


def plan(document, marks=None):
    (only,) = plan_render(document.entries, document.folder, writes_among(document.entries, []), marks or Marks())
    return only


def render(document, task, cancel_after=None):
    running = Render(document.entries, document.folder, [task])
    while (status := running.poll()).state == "running":
        if cancel_after and status.made > cancel_after:
            running.cancel()
        time.sleep(0.005)
    return status


def test_what_cannot_be_rendered_is_refused_before_any_question(document):
    assert list(plan(document, Marks(Fraction(9))).choices) == ["Leave it"]
    document.set_knobs("Write1", {"file": "card.mkv"})
    with pytest.raises(InputError, match="the input itself"):
        plan(document)
    document.connect(("Write1", 0, "Wrong"))
    with pytest.raises(InputError) as refusal:
        plan(document)
    text, (cure,) = explain_refusal(document.entries, None, str(refusal.value))
    assert (text.startswith("Wrong: Enlarge by must be"), cure.label) == (True, "Reset Enlarge by")


def test_a_long_render_is_priced_and_names_quicker_settings_by_their_labels(document, monkeypatch):
    monkeypatch.setattr(price, "expected_seconds", lambda work, frames, threads: 1000 * frames)
    document.set_knobs("Wrong", {"scale": "4"})
    document.connect(("Write1", 0, "Wrong"))
    summary = plan(document, Marks(end=Fraction(1, 4))).choices["Render"].summary
    assert (summary.frames, summary.seconds) == (30, pytest.approx(6000, abs=1))
    assert summary.lines[0] == "From 96x64 at 24 fps to 384x256 at 120 fps"
    assert summary.quicker[:2] == ('"Model" to fast', '"Enlarge by" to 2')


def test_marks_narrow_a_writes_own_range(document):
    document.set_knobs("Write1", {"first": "5"})
    task = plan(document, Marks(Fraction(1, 24), Fraction(8, 24))).choices["Render"]
    assert (task.frames, task.summary.frames) == ({"first": 5, "last": 8}, 4)


@pytest.mark.slow
def test_a_cancelled_render_resumes_after_a_node_has_moved_and_the_marks_are_gone(document):
    make(document.folder / "card.mkv", "testsrc2=s=96x64:r=24:d=20", "-colorspace", "bt709")
    status = render(document, plan(document, Marks(Fraction(2))).choices["Render"], cancel_after=60)
    assert status.state == "cancelled"
    document.move({"Big": Point(300, 7)})
    assert next(iter(plan(document).choices)) == "Resume"
    # A file that has appeared since is replaced only after a yes, and the finished parts still count.
    (document.folder / "out.mkv").write_text("someone else's")
    choices = plan(document).choices
    assert list(choices) == ["Leave it", "Resume and replace", "Start again"]
    task = choices["Resume and replace"]
    status = render(document, task)
    assert (status.state, status.made) == ("done", task.summary.frames)
    assert status.made < len(checksums(Path(document.folder, "out.mkv"))) == 432
    assert list(plan(document).choices) == ["Replace", "Leave it"]


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
def test_a_render_that_does_not_answer_a_cancel_is_ended(document, monkeypatch):
    monkeypatch.setattr(rendering, "_PATIENCE", 0.05)
    running = Render(document.entries, document.folder, [plan(document).choices["Render"]])
    os.kill(running._process.pid, signal.SIGSTOP)
    running.cancel()
    time.sleep(0.1)
    assert (running.poll().state, running._process.is_alive()) == ("cancelled", False)


def test_the_graph_of_an_old_render_comes_back_but_for_its_footage(tmp_path):
    shutil.copytree(ROOT / "tests/stored/render-2/out.mkv.parts", tmp_path / "out.mkv.parts")
    shutil.copy(ROOT / "tests/stored/weights-1.safetensors", tmp_path / "out.mkv.parts/1e63649a6dedc856.safetensors")
    document = Stored.open(tmp_path / "out.mkv.parts/render.json")
    assert {name: fault.split()[:2] for name, fault in faults(document.entries).items()} == {"Read": ["knob", "file"]}
    document.set_knobs("Read", {"file": str(ROOT / "tests/stored/source.mkv")})
    assert next(iter(plan(document).choices)) == "Resume"
