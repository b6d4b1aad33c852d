"""What a newcomer reads and picks from: labels, menus, faults with their cures, and the search."""

import re
from pathlib import Path

import pytest

from helpers import make
from vsdavsr_nodes._editor.cures import cures_for, reword
from vsdavsr_nodes._editor.document import Document
from vsdavsr_nodes._editor.entries import Entry, faults
from vsdavsr_nodes._editor.finding import PURPOSES, find_nodes
from vsdavsr_nodes._editor.knobs import knobs_of
from vsdavsr_nodes._editor.presets import describe_shot, presets_of
from vsdavsr_nodes._editor.preview import Builder
from vsdavsr_nodes._editor.slider_scale import Scale
from vsdavsr_nodes._graph.registry import BUILT_IN


@pytest.mark.parametrize("kind", [node.__name__ for node in BUILT_IN])
def test_every_knob_is_on_the_panel_once_with_a_plain_label_and_few_are_unfolded(kind):
    entry = Entry(kind, {"file": "a.####.exr"} if kind == "Write" else {})
    knobs, elsewhere = knobs_of(entry), {"inputs", "xpos", "ypos", *entry.side_ports}
    expected = entry.fields.keys() - elsewhere - ({"codec", "quality"} if kind == "Write" else set())
    assert sorted(knob.name for knob in knobs) == sorted(expected)
    assert len({knob.label for knob in knobs}) == len(knobs)
    assert all(knob.label[0].isupper() and "_" not in knob.label and knob.help for knob in knobs)
    assert sum(not knob.folded for knob in knobs) <= (6 if entry.runs_the_model else 11)
    assert kind in PURPOSES


@pytest.mark.parametrize(
    ("knobs", "shown"),
    [
        ({"file": "a.mp4"}, "codec quality pix_fmt"),
        ({"file": "a.mov"}, "codec pix_fmt"),
        ({"file": "a.mov", "codec": "h264"}, "codec quality pix_fmt"),
        ({"file": "a.####.exr"}, "datatype pix_fmt raw"),
        ({"file": "a.####.jpg"}, "quality pix_fmt raw"),
        ({"file": "a.####.png", "codec": "h264"}, "codec datatype pix_fmt raw"),
    ],
)
def test_write_shows_the_knobs_of_its_format_and_any_that_is_set(knobs, shown):
    names = {knob.name for knob in knobs_of(Entry("Write", knobs))}
    assert names & {"codec", "quality", "pix_fmt", "datatype", "raw"} == set(shown.split())


def test_the_filters_newer_arguments_have_help_in_plain_words():
    names = "prior guide prior_every prior_mix repair grain deinterlace field_order deflicker dirt dedup_threshold loop"
    for name in names.split():
        assert re.fullmatch(r"[A-Z][^_`]+\.", Entry("STVSR").wording(name).help), name
    order = next(knob for knob in knobs_of(Entry("Read")) if knob.name == "field_order")
    assert dict(zip(order.choices, order.choice_labels, strict=True))["bff"] == "Bottom field first"


def test_sliders_snap_to_round_values():
    assert Scale(0, 360).stops[11:14] == [165, 180, 195]
    assert Scale(1, 16).stops[:3] == [1, 1.5, 2]
    assert Scale(1, 4, whole=True).stops == [1, 2, 3, 4]
    assert {0.0625, 0.25, 0.5, 1, 2, 100} < set(Scale(0.0625, 100).stops)


def chain(card, **knobs):
    entries = {
        "Read1": Entry("Read", {"file": card.name}),
        "Up": Entry("STVSR", {"model": "fast"} | knobs, ("Read1",)),
        "Write1": Entry("Write", {"file": "out.mp4", "quality": "20"}, ("Up",)),
    }
    return Document(entries, card.parent)


def choose(document, name, label, choice):
    def menu():
        built = Builder(document.folder).build(document.entries, document.entries)
        entry = document.entries[name]
        menus = presets_of(entry, built.shots.get(entry.links.get(0)), built.shots.get(name))
        return next(menu for menu in menus if menu.label == label), built

    document.set_knobs(name, menu()[0].choices[choice])
    presets, built = menu()
    assert (presets.current, built.faults) == (choice, {})
    return built.shots[name]


@pytest.mark.parametrize(
    ("knobs", "label", "choice", "result"),
    [
        ({}, "Size", "2 times larger", "192x128, 120 fps"),
        ({"scale": "2", "fps_factor": "1"}, "Size", "720p", "1080x720, 24 fps"),
        ({"width": "256", "height": "144", "fps_factor": "1"}, "Size", "1080p", "1920x1080, 24 fps"),
        ({"width": "240", "height": "100", "fps_factor": "1"}, "Size", "1080p", "1920x800, 24 fps"),
        ({"width": "90", "height": "160", "fps_factor": "1"}, "Size", "1080p", "1080x1920, 24 fps"),
        ({"scale": "1", "fps_factor": "3"}, "Frame rate", "59.94 fps", "96x64, 59.94 fps"),
        ({"scale": "1", "fps_num": "60000", "fps_den": "1001"}, "Frame rate", "50 fps", "96x64, 50 fps"),
        ({"scale": "1", "times": ["0", "1"]}, "Frame rate", "Same rate", "96x64, 24 fps"),
    ],
)
def test_size_and_rate_come_from_menus(card, knobs, label, choice, result):
    assert describe_shot(choose(chain(card, **knobs), "Up", label, choice)) == result


def test_a_format_takes_the_name_and_the_knobs_with_it(card):
    document = chain(card)
    document.set_knobs("Write1", {"file": "new/take #2.mp4"})
    choose(document, "Write1", "Format", "EXR pictures")
    assert document.entries["Write1"].knobs == {"file": "new/take #2.######.exr"}
    choose(document, "Write1", "Format", "Matroska")
    assert document.entries["Write1"].knobs == {"file": "new/take #2.mkv"}


@pytest.mark.parametrize("file", ["", ".", "/", "a/", "..", "x" * 300 + ".png", "a\0.png", "#.exr"])
def test_any_typed_name_has_a_menu_of_formats(file):
    (formats,) = presets_of(Entry("Write", {"file": file}), None, None)
    assert formats.choices["Matroska"]["file"].endswith(".mkv")


def test_interlaced_footage_is_told_of_without_flags_and_cured(tmp_path):
    tape = make(
        tmp_path / "tape.mkv", "testsrc2=s=192x128:r=50:d=1,interlace", "-field_order", "tt", "-colorspace", "bt709"
    )
    document = chain(tape)
    fault = Builder(tmp_path).build(document.entries, ["Up"]).faults["Up"]
    assert reword(fault) == "The footage is interlaced. It looks like video, so deinterlace it."
    cures = cures_for(document.entries, "Up", fault)
    assert [cure.label for cure in cures] == ["Deinterlace", "Undo telecine", "Treat as progressive"]
    document.set_knobs(cures[0].node, cures[0].knobs)
    assert Builder(tmp_path).build(document.entries, ["Up"]).faults == {}


@pytest.mark.parametrize(
    ("knobs", "start", "label"),
    [
        ({"sigma": "99"}, "Noise must be 0 to 50", "Reset Noise"),
        ({"sgima": "3"}, "Unknown knob", "Remove Sgima"),
        ({"fps_num": "50", "fps_factor": "2"}, '"Exact rate" takes the place of "Multiply', "Clear Multiply rate by"),
        ({"prior": "photo", "guide": "Read1"}, "Guide takes the place of prior", "Clear Prior"),
    ],
)
def test_a_wrong_knob_is_named_by_its_label_and_can_be_reset(knobs, start, label):
    document = chain(Path("a.mkv"), **knobs)
    fault = faults(document.entries)["Up"]
    cure = cures_for(document.entries, "Up", fault)[0]
    assert (reword(fault, document.entries["Up"])[: len(start)], cure.label) == (start, label)
    assert faults(document.entries | {"Up": document.entries["Up"].with_knobs(**cure.knobs)}) == {}


def test_flags_become_labels_and_names_stay():
    assert reword("if it jerks, give --field-order bff") == 'If it jerks, choose "Field order" bff'
    assert reword("https://host/a.pth is not the file").startswith("https:")
    assert reword("/a/b--scale c.mkv: it exists already: give --overwrite to replace it").endswith(
        "/a/b--scale c.mkv: it exists already"
    )


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("upscale", "STVSR"),
        ("Upscaling", "STVSR"),
        ("denoise", "STVSR"),
        ("slow", "Retime"),
        ("slow mo", "Retime"),
        ("export", "Write"),
        ("resize", "Reformat"),
        ("trim", "FrameRange"),
        ("rea", "Read"),
        ("vgen", "VectorGenerator"),
    ],
)
def test_tab_finds_nodes_by_what_they_do(text, kind):
    assert find_nodes(text)[0] == kind
    assert find_nodes("qqq") == []
