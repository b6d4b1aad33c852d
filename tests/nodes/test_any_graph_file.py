"""Whatever a graph file holds, it gives a graph or one clear line, and the work grows no faster than its size."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import ROOT
from vsdavsr._errors import InputError
from vsdavsr_nodes import GraphError, load
from vsdavsr_nodes._editor.entries import faults
from vsdavsr_nodes._editor.storage import Stored
from vsdavsr_nodes._graph.registry import BUILT_IN
from vsdavsr_nodes._graph.rewrite import write_yaml

STORED = (ROOT / "tests/stored/graph-1.yaml").read_bytes()
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%&'*,-:>?[]{|}~\xa0\xff"),
    *(b"<<: ", b"&a ", b"*a", b"!!", b"!<%ff>", b"---\n", b"%YAML 1." + b"9" * 5000, b'"\\U99999999"', b'"\\ud800\\n"'),
]
WORDS = st.sampled_from(
    [
        "",
        "0",
        "-1",
        "1",
        "2.5",
        "1e999",
        "nan",
        "9" * 5000,
        "1/0",
        "on",
        "A",
        "~x/a.mov",
        "\0",
        "\n",
        "{",
        "{1: 1}",
        "٣",
    ]
)
VALUES = (
    WORDS
    | st.none()
    | st.lists(WORDS | st.none(), max_size=4)
    | st.dictionaries(WORDS.map(lambda w: w[:99]), WORDS, max_size=2)
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "graph.yaml"


def check(path, data):
    """Both as the commands read it, and as the editor does."""
    path.write_bytes(data)
    messages = []
    try:
        load(path)
    except GraphError as error:
        messages.append(str(error))
    try:
        found = faults(Stored.open(path).entries)
        assert messages or not found
        messages += found.values()
    except InputError as error:
        assert messages
        messages.append(str(error))
    for message in messages:
        assert len(message.encode().decode().splitlines()) == 1
        assert len(message) < 1500


@settings(max_examples=150)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=12).map(b"".join))
def test_any_bytes(path, data):
    check(path, data)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, len(STORED)), st.integers(0, 12), st.sampled_from(PIECES)), max_size=3))
def test_a_damaged_graph(path, splices):
    data = STORED
    for start, length, piece in splices:
        data = data[:start] + piece + data[start + length :]
    check(path, data)


@settings(max_examples=150)
@given(st.sampled_from(BUILT_IN), st.data())
def test_any_value_in_any_knob(path, node, data):
    knobs = data.draw(st.dictionaries(st.sampled_from(["input", *node.model_fields]), VALUES, min_size=1, max_size=2))
    needed = {"class": node.__name__, "inputs": ["A"] * node.arity[0], "file": "b.mov"}
    usual = {knob: value for knob, value in needed.items() if knob == "class" or knob in node.model_fields}
    check(path, write_yaml({"A": {"class": "Read", "file": "a.mov"}, "B": usual | knobs}).encode())


HEAD = "version: 1\nnodes:\n A: {class: Read, file: a.mov}\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        HEAD + " B: {class: Viewer," + " " * 400_000 + "input: A}",
        HEAD + " B: {class: Viewer, label: a" + " \t" * 200_000 + "b}",
        HEAD + f" ? {'ab' * 50_000}\n : {{class: Viewer, input: A}}\n B: {{class: Viewer, input: {'ba' * 50_000}}}",
    ],
    ids=["spaces", "tabs", "long names"],
)
def test_long_runs(path, text):
    """Work that grew with the square of a run would take hours."""
    path.write_text(text)
    try:
        assert load(path).nodes["B"].inputs[0].upper() == "A"
    except GraphError as error:
        assert len(str(error)) < 1500
