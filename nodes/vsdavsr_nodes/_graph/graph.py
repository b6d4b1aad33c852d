"""A graph of nodes, and its lazy compilation to VapourSynth clips."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from types import MappingProxyType

import vapoursynth as vs
import yaml

from vsdavsr._errors import InputError
from vsdavsr._files import write_whole

from .._node import Context, KnobError, Node
from .._shot import Shot
from .registry import hint, match
from .schema import to_data, to_nodes
from .text import MAX_BYTES, decode, parse

LONGEST_CHAIN = 200


class GraphError(InputError):
    """A graph is wrong, or does not suit its footage. The message names the file, the node and the knob."""


class Graph:
    """Named nodes, in any order. Nothing is opened until a clip is asked for, and then only what it needs."""

    def __init__(self, nodes: Mapping[str, Node] | None = None, folder: str | os.PathLike[str] = ".") -> None:
        """Relative paths in knobs start from `folder`."""
        self._nodes = dict(nodes or {})
        self._context = Context(Path(folder).absolute())
        self._shots: dict[str, Shot] = {}
        self._file: Path | None = None
        self._original: bytes | None = None
        self._named = True  # whether errors name the node: `davsr run` hides its graph

    @property
    def nodes(self) -> Mapping[str, Node]:
        return MappingProxyType(self._nodes)

    def add(self, name: str, node: Node) -> str:
        """Returns the name, for use as another node's input."""
        if name in self._nodes:
            raise self._error(f"the node name {name} is a duplicate")
        self._nodes[name], self._original = node, None
        return name

    def clip(self, name: str) -> vs.VideoNode:
        """A node's clip, with any alpha in `_Alpha`."""
        return self._shot(name).joined()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Relative paths are rewritten to lead to the same files. An unchanged graph keeps its comments."""
        self._order()
        path, nodes = Path(path).absolute(), dict(self._nodes)
        moved = path.parent.resolve() != self._context.folder.resolve()
        for name, node in nodes.items() if moved else ():
            relative = {
                knob: value for knob, value in node._paths().items() if not Path(value).expanduser().is_absolute()
            }
            folder = self._context.folder.resolve()
            nodes[name] = node.model_copy(
                update={
                    knob: os.path.relpath(folder / value, path.parent.resolve()) for knob, value in relative.items()
                }
            )
        if self._original is not None and nodes == self._nodes:
            return write_whole(path, self._original)
        write_whole(
            path,
            yaml.safe_dump(
                to_data(nodes), sort_keys=False, default_flow_style=None, allow_unicode=True, width=120
            ).encode(),
        )

    def _error(self, message: str) -> GraphError:
        return GraphError(f"{self._file}: {message}" if self._file else message)

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except GraphError:
            raise
        except (InputError, KnobError, vs.Error) as error:
            message = str(error).strip().splitlines()[-1].removeprefix("STVSR: ")
            raise self._error(
                f"node {name}: {message}"
                if self._named
                else message.removeprefix("knob file: ").replace("knob ", "--", 1)
            ) from error

    def _find(self, name: str) -> str:
        found = match(name, self._nodes) if name not in self._nodes else name
        if found is None:
            raise self._error(f"there is no node {name}: {hint(name, self._nodes)}")
        return found

    def _order(self) -> list[str]:
        """Checks the wiring, and returns the names with each after its inputs."""
        edges = {}
        for name, node in self._nodes.items():
            fewest, most = node.arity
            if not fewest <= len(node.inputs) <= (len(node.inputs) if most is None else most):
                wanted = (
                    f"at least {fewest}" if most is None else str(fewest) if fewest == most else f"{fewest} to {most}"
                )
                problem = "missing input" if len(node.inputs) < fewest else "too many inputs"
                raise self._error(f"node {name}: knob input: {problem}: it takes {wanted}, and has {len(node.inputs)}")
            for source in node._sources():
                if source not in self._nodes and match(source, self._nodes) is None:
                    knob = "input" if source in node.inputs else "mask"
                    others = (other for other in self._nodes if other != name)
                    raise self._error(f"node {name}: knob {knob}: there is no node {source}: {hint(source, others)}")
            edges[name] = [self._find(source) for source in node._sources()]
        try:
            order = list(TopologicalSorter(edges).static_order())
        except CycleError as error:
            raise self._error(
                f"node {error.args[1][0]}: knob input: the inputs form a cycle: {' -> '.join(error.args[1])}"
            ) from error
        depths: dict[str, int] = {}
        for name in order:
            depths[name] = 1 + max((depths[source] for source in edges[name]), default=0)
            if depths[name] > LONGEST_CHAIN:
                raise self._error(f"node {name}: a chain of nodes may be up to {LONGEST_CHAIN} long")
        return order

    def _upstream(self, name: str) -> list[str]:
        """The nodes that a node's clip depends on, ending with itself."""
        order, needed = self._order(), {self._find(name)}
        for other in reversed(order):
            if other in needed:
                needed.update(map(self._find, self._nodes[other]._used()))
        return [other for other in order if other in needed]

    def _shot(self, name: str) -> Shot:
        for other in self._upstream(name):
            if other not in self._shots:
                node = self._nodes[other]
                shots = [self._shots[self._find(source)] for source in node._used()]
                with self._blaming(other):
                    self._shots[other] = (
                        shots[0]
                        if node.disable and shots
                        else node._connect(replace(self._context, name=other), *shots)
                    )
        return self._shots[self._find(name)]


def load_with(path: Path, settings: Sequence[str]) -> Graph:
    graph = Graph(folder=path.parent)
    graph._file = path
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        graph._nodes = to_nodes(parse(decode(data)), settings)
    except OSError as error:
        raise graph._error(f"cannot be read: {error.strerror}") from error
    except InputError as error:
        raise graph._error(str(error)) from error
    graph._original = None if settings else data
    graph._order()
    return graph


def load(path: str | os.PathLike[str]) -> Graph:
    """Reads and checks a graph file."""
    return load_with(Path(path), ())
