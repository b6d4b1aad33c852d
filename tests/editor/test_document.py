"""The editor without its window: changes, undo, the clipboard, layout and what is viewed."""

import random
from itertools import combinations, pairwise
from pathlib import Path

import pytest

from helpers import ROOT
from vsdavsr._errors import InputError
from vsdavsr_nodes import load
from vsdavsr_nodes._editor.document import Document
from vsdavsr_nodes._editor.entries import Point, entries_in, faults
from vsdavsr_nodes._editor.placing import SIZE, nodes_on
from vsdavsr_nodes._editor.routing import Rect, route
from vsdavsr_nodes._editor.storage import Stored
from vsdavsr_nodes._editor.watching import Watch
from vsdavsr_nodes._graph.text import parse

HERE = Point(0, 0)


def document_of(*lines, folder=Path("/job")):
    return Document(entries_in(parse("version: 1\nnodes:\n" + "".join(f"  {line}\n" for line in lines))), folder)


@pytest.fixture
def document():
    return document_of(
        "Read1: {class: Read, file: in.mov}",
        "Up: {class: STVSR, input: read1, mask: Read1}",
        "Write1: {class: Write, input: Up, file: out.mov}",
        "View: {class: Viewer, inputs: [Read1, Up]}",
    )


def wiring(document):
    return {name: list(entry.links.values()) for name, entry in document.entries.items()}


def assert_readable(document):
    """No node covers another, and every pipe runs downwards."""
    entries = document.entries
    for a, b in combinations([entry.place for entry in entries.values()], 2):
        assert abs(a.x - b.x) > SIZE.x or abs(a.y - b.y) > SIZE.y
    assert all(entries[source].place.y < entry.place.y for entry in entries.values() for source in entry.links.values())


@pytest.mark.parametrize("path", [*sorted((ROOT / "examples").glob("*.yaml")), ROOT / "tests/stored/graph-1.yaml"])
def test_graphs_without_places_are_laid_out(path):
    document = Stored.open(path)
    assert_readable(document)
    assert not document.modified
    assert faults(document.entries) == {}


def test_places_that_are_given_stay():
    document = document_of(
        "A: {class: Read, file: a.mov, xpos: 500, ypos: -20}",
        "B: {class: Reformat, input: A}",
        "C: {class: Viewer, input: A}",
    )
    assert document.entries["A"].place == (500, -20)
    assert_readable(document)


def test_a_new_node_joins_the_stream_and_a_write_branches_off(document):
    assert document.add("Reformat", HERE, ["Read1"]) == "Reformat1"
    assert document.add("Write", HERE, ["Up"]) == "Write2"
    assert wiring(document) == {
        "Read1": [],
        "Reformat1": ["Read1"],
        "Up": ["Reformat1", "Reformat1"],
        "Write1": ["Up"],
        "Write2": ["Up"],
        "View": ["Reformat1", "Up"],
    }
    assert_readable(document)


def test_deleting_mends_the_stream(document):
    document.add("Reformat", HERE, ["Up"])
    document.delete(["Up", "Reformat1"])
    assert wiring(document) == {"Read1": [], "Write1": ["Read1"], "View": ["Read1", "Read1"]}


def test_every_change_is_one_step_of_undo(document):
    states = [document.entries]
    for change in (
        lambda: document.add("Merge", HERE),
        lambda: document.connect(("Merge1", 1, "Up"), ("Merge1", 0, "Read1")),
        lambda: [document.set_knobs("Merge1", {"mix": mix}, gesture="drag") for mix in ("0.9", "0.8", "0.7")],
        lambda: document.toggle(["Up", "Merge1"]),
        lambda: document.move({"Up": Point(5, 6)}),
        lambda: document.rename("Read1", "Plate"),
        lambda: document.delete(["View"]),
        lambda: document.view("Merge1", 2),
        document.arrange,
    ):
        change()
        states.append(document.entries)
    assert document.entries["Up"].links == {0: "Plate", "mask": "Plate"}
    assert document.entries["Merge1"].node.model_dump(include={"mix", "disable"}) == {"mix": 0.7, "disable": True}
    for state in states[-2::-1]:
        document.undo()
        assert document.entries == state
    for state in states[1:]:
        document.redo()
        assert document.entries == state


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document.connect(("Up", 0, ""), ("Up", "mask", "Write1")), "cycle"),
        (lambda document: document.rename("Up", "READ1"), "already"),
        (lambda document: document.rename("Up", ""), "cannot be the name"),
        (lambda document: document.paste("Dear Ann,", HERE), "starts with `version"),
    ],
)
def test_a_refused_change_changes_nothing(document, change, message):
    before = document.entries
    with pytest.raises(InputError, match=message):
        change(document)
    assert (document.entries, document.past) == (before, [])


def test_pasted_nodes_keep_their_wiring_and_their_files(document):
    text = document.copy(["Up", "Write1"])
    assert document.paste(text, HERE, after="Read1") == ["Up1", "Write2"]
    assert (document.entries["Up1"].links, document.entries["Write2"].links) == ({0: "Read1"}, {0: "Up1"})
    assert document.entries["Write2"].knobs["file"] == "out.mov"
    assert_readable(document)
    elsewhere = Document(folder=Path("/other"))
    elsewhere.paste(text, HERE)
    assert Path(elsewhere.entries["Write1"].knobs["file"]) == Path("/job/out.mov").absolute()


def test_each_fault_marks_its_own_node():
    document = document_of(
        "A: {class: Read, file: a.mov, frist: 3}",
        "B: {class: STVSR, input: A, scale: 9}",
        "C: {class: Merge, inputs: [null, B]}",
        "D: {class: Glow, input: C, size: 3}",
        "E: {class: Reformat, input: Gone}",
        "F: {class: Reformat, input: F}",
        "G: {class: Reformat, inputs: [A, B]}",
        "Sound: {class: Reformat, input: B}",
    )
    found = faults(document.entries)
    expected = ["did you mean first", "1, 2, 3 or 4", "input B is not", "class Glow", "Gone", "cycle", "too many"]
    assert list(found) == list("ABCDEFG")
    assert [part in fault for part, fault in zip(expected, found.values(), strict=True)] == [True] * 7


def test_what_is_viewed_and_compared(document):
    watch = Watch()
    assert watch.shown_nodes(document.entries) == ["Up"]
    watch.comparison = "wipe"
    assert watch.shown_nodes(document.entries) == ["Read1", "Up"]
    assert watch.captions(document.entries) == ["Before: Read1", "After: Up"]
    watch.turn_to(document.entries, 4)
    document.view("Write1", 4, "View")
    assert watch.shown_nodes(document.entries) == ["Up", "Write1"]
    document.connect(("View", 0, ""), ("View", 1, ""))
    assert watch.inputs(document.entries) == {4: "Write1"}
    assert watch.shown_nodes(document.entries) == ["Read1", "Write1"]


def test_a_backdrop_holds_its_nodes_through_a_new_layout_and_a_dot_changes_no_picture(tmp_path, card):
    document = Stored(folder=tmp_path)
    chain = [document.add("Read", HERE, file=card.name)]
    for kind in ("Reformat", "Dot", "Viewer"):
        chain.append(document.add(kind, HERE, chain[-1:]))
    document.move({name: Point(900, 300 * row) for row, name in enumerate(chain)})
    backdrop = document.add("Backdrop", HERE, chain[1:3])
    assert nodes_on(document.entries, backdrop) == chain[1:3]
    document.arrange()
    assert nodes_on(document.entries, backdrop) == chain[1:3]
    document.save(tmp_path / "g.yaml")
    graph = load(tmp_path / "g.yaml")
    assert graph.clip("Dot1") is graph.clip("Reformat1")


@pytest.mark.parametrize("seed", range(20))
def test_pipes_go_round_nodes(seed):
    cells = random.Random(seed).sample([(190 * column, 80 * row) for column in range(4) for row in range(6)], 14)
    nodes = [Rect(x, y, x + SIZE.x, y + SIZE.y) for x, y in cells]
    start, end = (nodes[0].left + 70, nodes[0].bottom + 4), (nodes[1].left + 70, nodes[1].top - 4)
    path = route(start, end, nodes)
    assert (path[0], path[-1]) == (start, end)
    spots = [(a + (c - a) * t / 200, b + (d - b) * t / 200) for (a, b), (c, d) in pairwise(path) for t in range(200)]
    assert not any(left < x < right and top < y < bottom for x, y in spots for left, top, right, bottom in nodes)
    assert route(start, (start[0], start[1] + 30), nodes) == [start, (start[0], start[1] + 30)]
