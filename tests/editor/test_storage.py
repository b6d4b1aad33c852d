"""Opening and saving in the editor: comments, layout and mistakes all survive."""

import re
import shutil
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from helpers import ROOT, ffmpeg
from vsdavsr._errors import InputError
from vsdavsr_nodes import load
from vsdavsr_nodes._editor.autosave import Autosave, find_autosaved
from vsdavsr_nodes._editor.entries import Point
from vsdavsr_nodes._editor.starter import advise_graph, build_graph
from vsdavsr_nodes._editor.storage import Stored, clips_at

TEXT = """\
# Shot 12
version: 1
nodes:
  # From the lab
  Read1:  {class: Read, file: plates/a.####.exr, first: 0101, xpos: 0, ypos: 0}  # graded

  Up:
    Class: STVSR
    input: Read1
    SCALE: 2   # for the client
    sigma: 3   # grain
    xpos: 0
    ypos: 80
  Write1: {class: Write, input: Up, quality: 9, file: "out #2.mov", xpos: 0, ypos: 160}
# The end
"""
COMMENTS = ["# Shot 12", "# From the lab", "# graded", "# for the client", "# grain", "# The end"]
ALIASED = """\
version: 1
nodes:
  # first
  Read1: &plate {class: Read, file: a.mov, first: &n 3}  # second
  Twin: *plate
  Up: {<<: {class: STVSR, scale: *n}, input: Read1}  # third
  Write1:
    class: Write
    label: |
      Two
      lines
    inputs:
      - Up  # fourth
    file: b.mov
"""
JSON = '{"version": 1, "nodes": {"Read1": {"class": "Read", "file": "a.mov"},\n"Up": {"class": "STVSR"}}}'


def opened(folder, text=TEXT, encoding="utf-8"):
    (folder / "g.yaml").write_bytes(text.encode(encoding))
    return Stored.open(folder / "g.yaml")


def described(document):
    return {name: entry.data() for name, entry in document.entries.items()}


def test_only_what_changed_is_rewritten(tmp_path):
    document = opened(tmp_path)
    document.set_knobs("Up", {"scale": "3", "sigma": None, "model": "fast"})
    document.set_knobs("Write1", {"quality": None})
    document.rename("Read1", "Plate")
    document.view("Up", 0)
    assert document.modified
    document.save(document.path)
    assert not document.modified
    assert document.path.read_text() == (
        TEXT.replace("Read1", "Plate")
        .replace("SCALE: 2", "scale: 3")
        .replace("sigma: 3   #", "#")
        .replace("ypos: 80\n", "ypos: 80\n    model: fast\n")
        .replace("quality: 9, ", "")
        .replace("# The end", "  Viewer1: {class: Viewer, input: Up, xpos: 190, ypos: 160}\n# The end")
    )
    assert load(document.path).nodes["Up"].scale == 3


def test_a_graph_of_release_1_saves_as_it_was_and_with_places(tmp_path):
    path = Path(shutil.copy(ROOT / "tests/stored/graph-1.yaml", tmp_path))
    original, nodes, document = path.read_text(), load(path).nodes, Stored.open(path)
    document.save(path)
    assert path.read_text() == original
    document.move({"Up": Point(-7, 9)})
    document.save(path)
    assert re.sub(r", xpos: -?\d+, ypos: \d+", "", path.read_text()) == original
    assert [node.model_dump() for node in load(path).nodes.values()] == [node.model_dump() for node in nodes.values()]
    assert Stored.open(path).entries["Up"].place == (-7, 9)


@settings(max_examples=60)
@given(
    text=st.sampled_from([TEXT, TEXT.replace("\n", "\r\n"), TEXT.replace("  ", "\t"), ALIASED, JSON]),
    changes=st.lists(
        st.tuples(
            st.sampled_from(["set", "set", "clear", "rename", "delete", "add", "undo"]),
            st.integers(0, 5),
            st.sampled_from(["label", "first", "file", "scale", "sigma"]),
            st.text(" \t\n\xa0#:,-'\"\\{}[]*&~a1é", min_size=1, max_size=6) | st.just({"1": "2"}) | st.just("null"),
        ),
        max_size=6,
    ),
)
@example(text=ALIASED, changes=[("set", 0, "first", "4")])
def test_any_changes_come_back_with_every_comment(tmp_path_factory, text, changes):
    document = opened(tmp_path_factory.mktemp("graph"), text)
    for verb, index, knob, value in changes:
        names = list(document.entries)
        name = names[index % len(names)] if names else None
        if verb == "undo":
            document.undo()
        elif verb == "add" or name is None:
            document.add("Merge", Point(0, 0), [name] if name else [])
        elif verb == "delete":
            document.delete([name])
        elif verb == "rename":
            document.rename(name, f"{name}: #{len(document.past)}")
        else:
            document.set_knobs(name, {knob: value if verb == "set" else None})
    document.save(document.path)
    assert described(Stored.open(document.path)) == described(document)
    saved = document.path.read_bytes().decode()
    comments = [*COMMENTS, "# first", "# second", "# third", "# fourth"]
    assert [comment in saved for comment in comments] == [comment in text for comment in comments]
    assert ("\r\n" in saved) == ("\r\n" in text)


def test_mistakes_and_unknown_nodes_are_kept(tmp_path):
    text = TEXT.replace("STVSR", "Glow").replace("first: 0101", "first: soon")
    document = opened(tmp_path, text, "utf-16")
    document.toggle(["Write1"])
    document.save(document.path)
    assert document.path.read_text() == text.replace("ypos: 160", "ypos: 160, disable: true")


def test_paths_lead_to_the_same_files_from_another_folder_and_after_undo(tmp_path):
    document = opened(tmp_path)
    document.delete(["Write1"])
    (tmp_path / "v2").mkdir()
    document.save(tmp_path / "v2/g.yaml")
    document.undo()
    document.save(document.path)
    nodes = load(tmp_path / "v2/g.yaml").nodes
    assert (Path(nodes["Read1"].file), Path(nodes["Write1"].file)) == (
        Path("../plates/a.####.exr"),
        Path("../out #2.mov"),
    )


def test_a_failed_save_loses_nothing_and_a_foreign_change_is_noticed(tmp_path):
    document = opened(tmp_path)
    document.toggle(["Up"])
    with pytest.raises(InputError, match="cannot be written"):
        document.save(tmp_path / "missing/g.yaml")
    assert (document.modified, document.path, document.changed_on_disk()) == (True, tmp_path / "g.yaml", False)
    document.path.write_text(TEXT + "# more\n")
    assert document.changed_on_disk()


@pytest.mark.parametrize(
    ("name", "read", "write"),
    [
        ("a.mp4", "a.mp4", "a.restored.mp4"),
        ("a.vob", "a.vob", "a.restored.mp4"),
        ("shot.0012.exr", "shot.####.exr", "shot.####.restored.exr"),
        ("shot.%04d.exr", "shot.%04d.exr", "shot.####.restored.exr"),
        ("take #2 100%d.jpg", "take #2 100%d.jpg", "take <#>2 100<%>d.restored.png"),
        ("IMG_7.png", "IMG_7.png", "IMG_7.restored.png"),
    ],
)
def test_footage_starts_as_a_graph(tmp_path, name, read, write):
    for file in ("a.mp4", "a.vob", "shot.0011.exr", "shot.0012.exr", "IMG_7.png", "take #2 100%d.jpg"):
        (tmp_path / file).touch()
    clip = Stored.open(tmp_path / name).footage
    Stored.for_footage(clip, build_graph(clip)).save(tmp_path / "g.yaml")
    nodes = load(tmp_path / "g.yaml").nodes
    assert [type(node).__name__ for node in nodes.values()] == ["Read", "STVSR", "Write", "Viewer"]
    assert (nodes["Read1"].file, nodes["Write1"].file) == (read, write)
    with pytest.warns(match="passed over"):
        assert [clip.name for clip in clips_at(tmp_path)] == ["a.mp4", "a.vob", "shot.####.exr"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "source", "chosen"),
    [
        ("[a] #1.avi", "testsrc2=s=192x96:r=50:d=1,pad=192:144:0:24,setsar=16/15,interlace", "deinterlace"),
        ("spin.gif", "testsrc2=s=64x48:r=10:d=1", "loop"),
    ],
)
def test_footage_gets_the_graph_that_restore_saves(davsr, tmp_path, name, source, chosen):
    clip = tmp_path / name
    ffmpeg("-f", "lavfi", "-i", source, "-q:v", 2, clip)
    said = davsr("restore", name, "--dry-run", "--save-graph", "theirs.yaml").err
    entries, reasons = advise_graph(clip)
    Stored.for_footage(clip, entries).save(tmp_path / "ours.yaml")
    ours, theirs = (
        [node.model_dump(exclude={"inputs"}) for node in load(file).nodes.values()]
        for file in ("ours.yaml", "theirs.yaml")
    )
    assert ours[:3] == theirs
    assert any(knobs.get(chosen) for knobs in ours)
    assert all(reason in said for reason in reasons if "Prior menu" not in reason)


@pytest.mark.parametrize(
    ("name", "message"), [("no.mp4", "no such file"), ("no/g.yaml", "cannot be read"), ("bad.yaml", "not valid YAML")]
)
def test_the_command_refuses_what_it_cannot_open(davsr, name, message):
    Path("bad.yaml").write_text("nodes: {a: [}")
    assert message in davsr("edit", name, status=2).err


@pytest.mark.parametrize("name", ["film.mov", "other.MKV", "link.yaml", "reel", "notes.yaml", "plates"])
def test_saving_destroys_no_file(tmp_path, name):
    document = opened(tmp_path, TEXT.replace("plates/a.####.exr, first: 0101", "reel, first: wrong"))
    for file in ("film.mov", "other.MKV", "reel", "notes.yaml"):
        (tmp_path / file).write_text("precious: yes")
    (tmp_path / "link.yaml").symlink_to("reel")
    (tmp_path / "plates").mkdir()
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError):
        document.save(tmp_path / name, overwrite=name != "notes.yaml")
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()} == before
    assert document.path == tmp_path / "g.yaml"


def test_an_autosave_is_offered_only_once_its_editor_has_gone(tmp_path):
    document, autosave = opened(tmp_path), Autosave()
    document.set_knobs("Up", {"scale": "wrong"})
    autosave.update(document)
    assert find_autosaved() == []
    del autosave
    (autosaved,) = find_autosaved()
    autosaved.file.with_name("damaged.json").write_text('{"version": 1, "text"')
    back = find_autosaved()[0].document
    assert (described(back), back.path, back.modified) == (described(document), document.path, True)
    assert not back.changed_on_disk()
    document.path.write_text(TEXT + "# more\n")
    assert back.changed_on_disk()
    back.save(back.path)
    assert back.path.read_text() == TEXT.replace("SCALE: 2", "scale: wrong")
    autosaved.discard()
    assert find_autosaved() == []


def test_an_autosave_of_version_1_opens(tmp_path):
    folder = tmp_path / ".state/vsdavsr/autosave"
    folder.mkdir(parents=True)
    text = "version: 1\\nnodes:\\n  Up: {class: STVSR, scale: 3}\\n"
    rest = '"folder": "/job", "path": null, "footage": "/job/a.mov", "on_disk": null'
    (folder / "0123456789abcdef.json").write_text(f'{{"version": 1, "text": "{text}", {rest}}}')
    document = find_autosaved()[0].document
    assert (document.entries["Up"].knobs, document.subject) == ({"scale": "3"}, Path("/job/a.mov"))
