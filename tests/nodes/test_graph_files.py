"""Loading, checking and saving graph files."""

import codecs
import sys

import pytest

from helpers import ROOT, python
from vsdavsr_nodes import STVSR, Graph, GraphError, Read, Write, load
from vsdavsr_nodes._graph.graph import compiler_for
from vsdavsr_nodes._graph.reference import reference

TEXT = """\
version: 1
nodes:
  # Nodes may stand in any order.
  Write1:
    class: Write
    input: Up
    file: out/größe.####.exr
  Read1: {class: Read, file: plates/shot.####.exr, first: 0101, fps: 23.976}
  Up: {class: STVSR, input: Read1, scale: 2, scene_cuts: off, dedup: yes}
"""
NODES = {
    "Write1": Write(input="Up", file="out/größe.####.exr"),
    "Read1": Read(file="plates/shot.####.exr", first=101, fps="24000/1001"),
    "Up": STVSR(input="Read1", scale=2, scene_cuts="off", dedup=True),
}


def written(tmp_path, data):
    path = tmp_path / "graph.yaml"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        codecs.BOM_UTF8 + TEXT.encode(),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("  ", "\t"),
        TEXT.replace(": ", ":\t").replace("\n", " \t\n"),
        TEXT.replace("class: Read", "Class: READ")
        .replace("version", "Version")
        .replace("scale", "SCALE")
        .replace("off", "Off"),
        TEXT.replace(" ", "\xa0"),
        f"%YAML 1.1\n---\n{TEXT}...\n",
        TEXT.replace("scale: 2", "<<: {scale: &two 2}"),
        f"```yaml\n{TEXT}```\n",
        TEXT.replace("input: Up", "input: Up\t# the result"),
    ],
    ids=range(16),
)
def test_files_as_people_save_them(tmp_path, data):
    assert dict(load(written(tmp_path, data)).nodes) == NODES


BOMB = "version: 1\na0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 8}]\n" for i in range(9)
)
FAULTS = [
    (TEXT.replace("class: STVSR", "class: STSVR"), "node Up: unknown class STSVR: did you mean STVSR"),
    (TEXT.replace("class: Read", "class: \uff32\uff45\uff41\uff44"), "did you mean Read"),
    (TEXT.replace("scale", "scael"), "node Up: unknown knob scael: did you mean scale"),
    (TEXT.replace("scale: 2", "scale: big"), "node Up: knob scale must be 1, 2, 3 or 4, not 'big'"),
    (TEXT.replace("off", "prop"), "node Up: knob scene_cuts .* did you mean props"),
    (TEXT.replace("0101", "[1]"), "node Read1: knob first: .*integer"),
    (TEXT.replace("23.976", "fast"), "node Read1: knob fps: expected a frame rate"),
    (TEXT.replace("input: Read1, ", ""), "node Up: knob input: missing input"),
    (TEXT.replace("input: Read1", "input: Reed1"), "node Up: knob input: there is no node Reed1: did you mean Read1"),
    (TEXT.replace("input: Read1", "input: Write1"), "knob input: .*cycle: .*Up -> Write1"),
    (TEXT.replace("out/größe.", ""), "node Write1: knob file is missing .*quotes"),
    (TEXT.replace("größe.####.exr", "a.txt"), "node Write1: knob file: the name must end in"),
    (TEXT + "  Up: {class: Viewer}\n", "line 10: the node name Up is a duplicate"),
    (TEXT.replace("scale: 2", "scale: 2, scale: 3"), "node Up: the knob scale is a duplicate"),
    (TEXT.replace("version: 1", "version: 2"), "version 2 is newer"),
    (TEXT.replace("version: 1", ""), "needs `version: 1`"),
    (TEXT.replace("nodes", "node"), "unknown key node: did you mean nodes"),
    (TEXT.replace("    input", "\tinput"), "line 6: .*a tab"),
    (TEXT.encode("cp1252"), "line 7: .*save it as UTF-8"),
    (TEXT.replace("scale: 2", "scale: !!python/object/apply:os.getcwd []"), "tag .* holds data only"),
    ("", "starts with `version: 1`"),
    (TEXT + "#" * 2**20, "up to 1 MiB"),
    ("[" * 5000, "up to 16 levels"),
    (BOMB, "up to 100000 values, with aliases expanded"),
    ("version: &v [*v]", "alias"),
]


@pytest.mark.parametrize(("data", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_are_named(tmp_path, data, message):
    with pytest.raises(GraphError, match=f"graph.yaml: .*{message}") as caught:
        load(written(tmp_path, data))
    assert "\n" not in str(caught.value)


def test_saving_loses_nothing(tmp_path):
    Graph(NODES, tmp_path).save(tmp_path / "built.yaml")
    assert dict(load(tmp_path / "built.yaml").nodes) == NODES
    graph = load(written(tmp_path, TEXT))
    graph.save(tmp_path / "same.yaml")
    assert (tmp_path / "same.yaml").read_text() == TEXT
    (tmp_path / "deeper").mkdir()
    graph.save(tmp_path / "deeper/moved.yaml")
    assert load(tmp_path / "deeper/moved.yaml").nodes["Read1"].file == "../plates/shot.####.exr"


def test_comments_outlive_a_change(tmp_path):
    graph = load(written(tmp_path, TEXT))
    graph.add("Again", Write(input="Up", file="a.mov", xpos=190, ypos=-80.5))
    graph.save(tmp_path / "more.yaml")
    assert (tmp_path / "more.yaml").read_text(encoding="utf-8").startswith(TEXT)
    assert load(tmp_path / "more.yaml").nodes == graph.nodes


def test_keys_and_lists_of_numbers(tmp_path):
    text = (
        TEXT.replace("scale: 2", "times: [0, .5, 010]") + "  Ramp: {class: Retime, input: Up, frame: {1: 1, 09: 2.5}}"
    )
    nodes = dict(load(written(tmp_path, text)).nodes)
    assert (nodes["Up"].times, nodes["Ramp"].frame) == ((0, 0.5, 10), {1: 1, 9: 2.5})
    Graph(nodes, tmp_path).save(tmp_path / "built.yaml")
    assert load(tmp_path / "built.yaml").nodes == nodes
    assert compiler_for(tmp_path / "graph.yaml", ["Ramp.frame={1: 3, 2: 1}"]).nodes["Ramp"].frame == {1: 3, 2: 1}
    for twice, message in (("1", "knob frame: the key 1 is a duplicate"), ("01", "knob frame: two of its keys")):
        with pytest.raises(GraphError, match=message):
            load(written(tmp_path, text.replace("09", twice)))


def test_a_name_can_be_added_only_once():
    graph = Graph()
    assert graph.add("Read1", Read(file="a.mkv")) == "Read1"
    with pytest.raises(GraphError, match="duplicate"):
        graph.add("Read1", Read(file="b.mkv"))


def test_another_package_can_add_a_node(tmp_path, card):
    (tmp_path / "extra.py").write_text(
        "from vsdavsr_nodes import Node\n"
        "class Repeat(Node):\n"
        "    times: int = 1\n"
        "    def apply(self, clip): return clip * self.times\n"
    )
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[vsdavsr.nodes]\nRepeat = extra:Repeat\n")
    graph = written(
        tmp_path, f"version: 1\nnodes:\n A: {{class: Read, file: {card}}}\n B: {{class: Repeat, input: A, times: 3}}"
    )
    result = python(
        f"import sys; sys.path.append({str(tmp_path)!r}); import vsdavsr_nodes; "
        f"print(len(vsdavsr_nodes.load({str(graph)!r}).clip('B')))"
    )
    assert result.stdout == "36\n", result.stderr


def test_the_node_reference_is_current():
    assert (ROOT / "docs/nodes.md").read_text() == reference(), (
        f"run {sys.executable} -m vsdavsr_nodes._graph.reference > docs/nodes.md"
    )
