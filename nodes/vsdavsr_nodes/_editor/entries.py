"""Nodes as the editor holds them: as they were typed, whether right or wrong."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, Self

from pydantic.fields import FieldInfo

from vsdavsr._for_nodes import NAMED_PRIORS, SHIPPED, InputError

from .._graph.compiler import LONGEST_CHAIN, one_line
from .._graph.registry import BUILT_IN, match, node_classes
from .._graph.schema import PLACE, described_in, make_node
from .._node import FARTHEST, Node
from .labels import Wording, wording

Port = int | str  # the index of an input, or the name of a knob that names a node
# The knobs that take a path, and the names that they take in its place.
_NAMES: dict[str, Collection[str]] = {"file": (), "model": SHIPPED, "prior": NAMED_PRIORS}
_SIDE_PORTS = ("guide", "mask")
_PORT_NAMES = {"Merge": "BA", "Wipe": "AB"}


class Point(NamedTuple):
    x: int
    y: int


def is_on(value: Any) -> bool:
    """As pydantic reads a switch."""
    return str(value).lower() in ("true", "t", "yes", "y", "on", "1")


@dataclass(frozen=True)
class Entry:
    kind: str
    knobs: Mapping[str, Any] = field(default_factory=dict)  # text, or lists and mappings of it
    inputs: tuple[str, ...] = ()  # "" stands for one that is not connected
    place: Point | None = None
    origin: str | None = None  # its name in the file that was opened

    @property
    def node_class(self) -> type[Node] | None:
        return node_classes().get(self.kind)

    @property
    def fields(self) -> Mapping[str, FieldInfo]:
        """The declarations of its knobs."""
        fields: Mapping[str, FieldInfo] = (self.node_class or Node).model_fields
        return fields

    @property
    def runs_the_model(self) -> bool:
        return self.kind in ("STVSR", "Retime", "VectorGenerator")

    @property
    def has_output(self) -> bool:
        return self.kind not in ("Viewer", "Backdrop")

    def wording(self, knob: str) -> Wording:
        return wording(self.kind if self.node_class in BUILT_IN else None, knob)

    def help(self, knob: str) -> str:
        return self.wording(knob).help or self.fields[knob].description or ""

    def is_on(self, knob: str) -> bool:
        return is_on(self.knobs.get(knob))

    @property
    def disabled(self) -> bool:
        return self.is_on("disable")

    @property
    def side_ports(self) -> list[str]:
        ours = self.node_class is not None and issubclass(self.node_class, BUILT_IN)
        return [knob for knob in _SIDE_PORTS if ours and knob in self.fields]

    @property
    def ports(self) -> dict[Port, str]:
        """Each input's label. A node that takes more inputs always shows a free one."""
        fewest, most = self.node_class.arity if self.node_class else (0, None)
        count = max(fewest, len(self.inputs), min(len(self.inputs) + 1, math.inf if most is None else most))
        first = int(self.kind != "Switch")  # whose knob `which` counts from 0
        numbers = [str(first + index) if most != 1 else "" for index in range(int(count))]
        labels: dict[Port, str] = dict(enumerate(numbers))
        labels.update(enumerate(_PORT_NAMES.get(self.kind, "")))
        return {**labels, **{port: port for port in self.side_ports}}

    @property
    def links(self) -> dict[Port, str]:
        """The source of each port that has one."""
        links: dict[Port, Any] = dict(enumerate(self.inputs))
        links.update({port: self.knobs.get(port) for port in self.side_ports})
        return {port: source for port, source in links.items() if source and isinstance(source, str)}

    @property
    def paths(self) -> dict[str, str]:
        """The knobs that hold a path."""
        texts = {knob: v for knob, v in self.knobs.items() if isinstance(v, str) and self.node_class in BUILT_IN}
        return {knob: text for knob, text in texts.items() if knob in _NAMES and text not in _NAMES[knob]}

    def with_paths(self, change: Callable[[str], str]) -> Self:
        return self.with_knobs(**{knob: change(path) for knob, path in self.paths.items()}) if self.paths else self

    def with_knobs(self, /, **values: Any) -> Self:
        """None takes a knob back to its default."""
        return replace(self, knobs={knob: v for knob, v in {**self.knobs, **values}.items() if v is not None})

    def with_links(self, links: Mapping[Port, str]) -> Self:
        last = max((port for port, source in links.items() if isinstance(port, int) and source), default=-1)
        inputs = [links.get(index, "") for index in range(last + 1)]
        # Gaps close in a list of inputs. A Viewer's stay, since each has its key.
        if self.kind != "Viewer" and self.node_class and self.node_class.arity[1] is None:
            inputs = list(filter(None, inputs))
        entry = replace(self, inputs=tuple(inputs))
        return entry.with_knobs(**{port: links.get(port) or None for port in self.side_ports})

    def relink(self, source_for: Callable[[str], str]) -> Self:
        links = {port: source_for(source) for port, source in self.links.items()}
        return self if links == self.links else self.with_links(links)

    def data(self) -> dict[str, Any]:
        """As in a file."""
        inputs = [source or None for source in self.inputs if source or self.kind != "Viewer"]
        wiring = {"input": inputs[0]} if len(inputs) == 1 else {"inputs": inputs} if inputs else {}
        place = dict(zip(PLACE, self.place, strict=True)) if self.place and _takes_a_place(self.node_class) else {}
        return {"class": self.kind} | wiring | dict(self.knobs) | place

    @cached_property
    def node(self) -> Node | str:
        """The node, or the reason why it cannot be made. Place and label are left out, as they change no picture."""
        fewest, most = self.node_class.arity if self.node_class else (0, None)
        needed = 0 if self.kind == "Viewer" and self.links else max(fewest, len(self.inputs))
        if open_ports := [port for port in range(needed) if port not in self.links]:
            return " ".join(filter(None, ["input", self.ports[open_ports[0]], "is not connected"]))
        if most is not None and len(self.inputs) > most:
            return f"too many inputs: it takes {most}"
        try:
            return make_node(replace(self, place=None).data()).model_copy(update={"label": ""})
        except InputError as error:
            return one_line(str(error).partition(" (a name that starts")[0])
        except Exception as error:  # a fault of another package's node
            return one_line(f"{type(error).__name__}: {error}")


Entries = Mapping[str, Entry]


def _takes_a_place(node_class: type[Node] | None) -> bool:
    """Another package's node may have knobs of its own by these names."""
    return node_class is None or all(node_class.model_fields[knob].exclude for knob in PLACE)


def _entry(name: str, data: Any) -> Entry:
    key = match("class", data) if isinstance(data, dict) else None
    if key is None or not isinstance(data[key], str):
        raise InputError(f"node {name}: it needs a class, as in {{class: Read, file: in.mp4}}")
    entry = Entry(match(data[key], node_classes()) or data[key], origin=name)
    known = ["input", *entry.fields]
    knobs = {match(knob, known) or knob: value for knob, value in data.items() if knob != key}
    if len(knobs) < len(data) - 1 or None not in (knobs.get("input"), knobs.get("inputs")):
        raise InputError(f"node {name}: a knob is given twice")
    inputs = knobs.pop("inputs", None) or knobs.pop("input", None) or []
    inputs = inputs if isinstance(inputs, list) else [inputs]
    if not all(isinstance(source, str | None) for source in inputs):
        raise InputError(f"node {name}: knob input: it takes the names of nodes")
    place = None
    if _takes_a_place(entry.node_class):
        with suppress(TypeError, ValueError, OverflowError):  # then it is laid out anew
            place = clamp_place(*[float(value) for value in [knobs.pop(knob, None) for knob in PLACE]])
    return replace(entry, inputs=tuple(source or "" for source in inputs), place=place).with_knobs(**knobs)


def clamp_place(x: float, y: float) -> Point:
    return Point(*(min(max(round(value), -FARTHEST), FARTHEST) for value in (x, y)))


def entries_in(data: Any) -> dict[str, Entry]:
    """Of a file's data. It fails only where it cannot tell what the nodes are."""
    entries = {name: _entry(name, described) for name, described in described_in(data).items()}
    spelled = {name.casefold(): name for name in entries}
    return {
        name: entry.relink(lambda source: source if source in entries else spelled.get(source.casefold(), source))
        for name, entry in entries.items()
    }


def in_order(entries: Entries) -> list[str]:
    """Each node after its sources. Those in or below a cycle are left out."""
    sorter = TopologicalSorter({name: entry.links.values() for name, entry in entries.items()})
    with suppress(CycleError):
        sorter.prepare()
    order: list[str] = []
    while ready := sorter.get_ready():
        order += ready
        sorter.done(*ready)
    return [name for name in order if name in entries]


def upstream(entries: Entries, names: Iterable[str]) -> set[str]:
    """With the nodes themselves."""
    found, waiting = set[str](), list(names)
    while waiting:
        if (name := waiting.pop()) in entries and name not in found:
            found.add(name)
            waiting += entries[name].links.values()
    return found


def faults(entries: Entries) -> dict[str, str]:
    """All that can be known without opening a file."""
    found, depths = {}, dict[str, int]()
    for name in in_order(entries):
        depths[name] = 1 + max((depths.get(source, 0) for source in entries[name].links.values()), default=0)
    for name, entry in entries.items():
        if missing := [source for source in entry.links.values() if source not in entries]:
            found[name] = one_line(f"its input {missing[0]} does not exist")
        elif name not in depths:
            found[name] = "its inputs form a cycle"
        elif depths[name] > LONGEST_CHAIN:
            found[name] = f"a chain of nodes may be up to {LONGEST_CHAIN} long"
        elif isinstance(entry.node, str):
            found[name] = entry.node
    return found
