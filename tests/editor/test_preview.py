"""What the editor builds, shows in its panels, and renders."""

from enum import Enum

import pytest
from pydantic import Field

from helpers import make
from vsdavsr_nodes import Node
from vsdavsr_nodes._editor.document import Document
from vsdavsr_nodes._editor.entries import Entry, Point, faults
from vsdavsr_nodes._editor.keys import as_knobs, keys_of, move_key
from vsdavsr_nodes._editor.knobs import knobs_of
from vsdavsr_nodes._editor.preview import Builder, compare_shots, frame_failure, index_at, moment_of, read_estimates
from vsdavsr_nodes._editor.slider_scale import Scale
from vsdavsr_nodes._graph.registry import node_classes


@pytest.fixture
def document(card):
    entries = {
        "Read1": Entry("Read", {"file": card.name}),
        "Small": Entry("Reformat", {"scale": "0.5"}, ("Read1",)),
        "Up": Entry("STVSR", {"model": "fast", "scale": "2", "fps_factor": "3", "shutter": "90"}, ("Small",)),
        "Write1": Entry("Write", {"file": "out.mkv", "codec": "ffv1"}, ("Up",)),
        "Side": Entry("Reformat", {"flip": "true"}, ("Read1",)),
    }
    return Document(entries, card.parent)


def build(document, builder=None):
    return (builder or Builder(document.folder)).build(document.entries, document.entries)


def test_only_what_lies_downstream_is_rebuilt(document):
    builder = Builder(document.folder)

    def rebuilt(change):
        before = build(document, builder).shots
        change()
        return {name for name, shot in build(document, builder).shots.items() if shot is not before[name]}

    assert rebuilt(lambda: document.set_knobs("Up", {"sigma": "2"})) == {"Up", "Write1"}
    assert rebuilt(lambda: document.toggle(["Small"])) == {"Small", "Up", "Write1"}
    assert rebuilt(lambda: document.move({"Read1": Point(9, 9)})) == set()
    assert rebuilt(lambda: document.set_knobs("Read1", {"label": "plate"})) == set()
    assert builder.build(document.entries, ["Side"]).shots.keys() == {"Read1", "Side"}


def test_a_missing_file_marks_its_node_until_it_is_there(document, card):
    builder = Builder(document.folder)
    document.set_knobs("Read1", {"file": "late.mkv"})
    built = build(document, builder)
    assert list(built.faults) == ["Read1"]
    assert "late.mkv" in built.faults["Read1"]
    assert built.blocked["Write1"] == "Read1"
    card.rename(card.with_name("late.mkv"))
    assert build(document, builder).shots.keys() == document.entries.keys()


def test_a_frame_that_fails_is_blamed_on_its_node(document):
    make(document.folder / "f.%02d.png", codec=())
    document.set_knobs("Read1", {"file": "f.##.png"})
    built = build(document)
    make(document.folder / "f.05.png", "testsrc2=s=32x32", "-frames:v", 1, codec=())  # a damaged one would be restored
    failures = [frame_failure(document.entries, built, "Side", moment_of(built.shots["Side"], i)) for i in (3, 4)]
    assert failures[0] is None
    assert failures[1].name == "Read1"
    assert "f.05.png" in failures[1].reason


def test_views_of_one_moment(document):
    shots = build(document).shots
    moment = moment_of(shots["Up"], 16)
    assert (index_at(shots["Read1"], moment), index_at(shots["Up"], moment)) == (5, 16)
    assert [compare_shots(shots["Small"], shots["Up"], how, 0.5).clip.width for how in ("wipe", "side by side")] == [
        96,
        192,
    ]
    values = read_estimates(shots["Up"], moment)
    assert (values.keys(), values["shutter"]) == ({"shutter", "sigma", "blur", "repair"}, 90)


def test_before_and_after_have_one_shape_where_pixels_are_made_square(document):
    document.set_knobs("Up", {"scale": None, "width": "160", "height": "64"})
    shots = build(document).shots
    both = compare_shots(shots["Small"], shots["Up"], "side by side", 0.5, same_shape=True)
    assert (both.clip.width, both.clip.height) == (320, 64)


def test_a_constant_speed_turns_into_keys(document):
    name = document.add("Retime", Point(0, 0), ["Side"], model="fast", speed="0.5", reverse="true")
    shots, node = build(document).shots, document.entries[name].node
    keys = keys_of(node, shots["Side"], shots[name])
    assert keys == {1: 12, 24: 1}
    _, keys = move_key(keys, 9, 9.2, 6.5, shots["Side"])
    number, keys = move_key(keys, 24, 3, 99, shots["Side"])  # past its neighbour, and past the input's end
    document.set_knobs(name, as_knobs(keys, node))
    assert (number, document.entries[name].node.frame) == (10, {1: 12, 9: 6.5, 10: 12})
    assert build(document).shots[name].clip.num_frames == 10


class Mode(Enum):
    SOFT = "soft"
    HARD = "hard"


class Glow(Node):
    size: int = Field(3, ge=1, le=20, description="In pixels.")
    mode: Mode = Mode.SOFT
    tint: tuple[float, float, float] = (1, 1, 0.5)
    xpos: int = 0

    def apply(self, clip):
        return clip.std.BoxBlur(hradius=60 // (self.size - 2))


def test_another_packages_node_gets_a_panel_and_cannot_bring_the_editor_down(document, monkeypatch):
    monkeypatch.setitem(node_classes(), "Glow", Glow)
    name = document.add("Glow", Point(0, 0), ["Side"])
    knobs = {knob.name: knob for knob in knobs_of(document.entries[name])}
    assert knobs.keys() == {"size", "mode", "tint", "xpos", "label", "disable"}
    assert (knobs["size"].scale, knobs["size"].help) == (Scale(1, 20, whole=True), "In pixels.")
    assert (knobs["mode"].choices, knobs["mode"].default) == (("soft", "hard"), "soft")
    document.set_knobs(name, {"tint": knobs["tint"].value("0, 1, 0"), "size": "2", "xpos": "7"})
    assert (document.entries[name].node.tint, document.entries[name].data()["xpos"]) == ((0, 1, 0), "7")
    assert build(document).faults[name].startswith("ZeroDivisionError")


@pytest.mark.parametrize("kind", node_classes())
def test_each_default_that_a_panel_shows_can_be_typed(kind):
    entry = Entry(kind, inputs=("A",) * node_classes()[kind].arity[0])
    given = {knob.name: {"file": "a.mov", "box": "0, 0, 8, 8"}.get(knob.name, knob.default) for knob in knobs_of(entry)}
    entry = entry.with_knobs(**{knob.name: knob.value(given[knob.name]) for knob in knobs_of(entry)})
    assert faults({"A": Entry("Read", {"file": "a.mov"}), "B": entry}) == {}


@pytest.mark.parametrize(
    ("kind", "name", "value"), [("Retime", "speed", 0.5), ("Reformat", "scale", 2), ("Wipe", "position", 0.35)]
)
def test_a_slider_gives_round_values_that_its_knob_takes(kind, name, value):
    entry = Entry(kind, inputs=("A",) * node_classes()[kind].arity[0])
    scale = next(knob.scale for knob in knobs_of(entry) if knob.name == name)
    low, high, at = map(scale.position, (scale.low, scale.high, value))
    assert float(scale.text(at)) == value
    assert 0.2 < (at - low) / (high - low) < 0.8
    assert all(isinstance(entry.with_knobs(**{name: scale.text(end)}).node, Node) for end in (low, high))
