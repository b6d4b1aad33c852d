"""A graph of nodes, as programs see it, and its files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import vapoursynth as vs
import yaml

from vsdavsr._for_nodes import InputError, write_whole

from .._node import Context, Node
from .compiler import Compiler
from .rewrite import rewritten
from .schema import to_data, to_nodes
from .text import MAX_BYTES, decode, parse


class Graph:
    """Named nodes, in any order. Nothing is opened until a clip is asked for, and then only what it needs."""

    def __init__(self, nodes: Mapping[str, Node] | None = None, folder: str | os.PathLike[str] = ".") -> None:
        """Relative paths in knobs start from `folder`."""
        self._compiler = Compiler(nodes or {}, Path(folder))
        self._original: bytes | None = None

    @property
    def nodes(self) -> Mapping[str, Node]:
        return MappingProxyType(self._compiler.nodes)

    def add(self, name: str, node: Node) -> str:
        """Returns the name, for use as another node's input."""
        self._compiler.add(name, node)
        return name

    def clip(self, name: str) -> vs.VideoNode:
        """A node's clip, with any alpha in `_Alpha`."""
        return self._compiler.shot(name).joined()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Relative paths are rewritten to lead to the same files. A graph that was loaded keeps its comments."""
        self._compiler.order()
        path, folder = Path(path).absolute(), self._compiler.context.folder
        nodes = {
            name: node.model_copy(
                update={
                    knob: rebased(value, folder, path.parent) for knob, value in self._compiler.path_knobs(name).items()
                }
            )
            for name, node in self.nodes.items()
        }
        write_whole(path, self._contents(nodes))

    def _contents(self, nodes: dict[str, Node]) -> bytes:
        if self._original is None:
            data = to_data(nodes)
            return yaml.safe_dump(
                data, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120
            ).encode()
        loaded = to_nodes(parse(decode(self._original)))
        if nodes == loaded:
            return self._original
        before, after = to_data(loaded)["nodes"], to_data(nodes)["nodes"]
        names = {name: name for name in loaded}
        return rewritten(self._original, before, after, names, lambda data: to_nodes(data) == nodes)


def rebased(file: str, old: Path, new: Path) -> str:
    """A path that led somewhere from the folder `old`, made to lead there from `new`."""
    if old.resolve() == new.resolve() or (target := Context(old.resolve()).path(file)) != old.resolve() / file:
        return file  # the second: it starts from a home folder
    try:
        return file if Path(file).is_absolute() else os.path.relpath(target, new.resolve())
    except ValueError:  # another drive
        return str(target)


def read_bytes(path: Path) -> bytes:
    """No more of a file than `decode` needs to refuse it."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from error


def _loaded(path: Path, settings: Sequence[str]) -> Graph:
    graph = Graph(folder=path.parent)
    compiler = graph._compiler
    compiler.file = path
    try:
        data = read_bytes(path)
        for name, node in to_nodes(parse(decode(data)), settings).items():
            compiler.add(name, node)
    except InputError as error:
        raise compiler.error(str(error)) from error
    graph._original = data
    compiler.order()
    return graph


def compiler_for(path: Path, settings: Sequence[str] = ()) -> Compiler:
    """Of a graph file, changed by `Node.knob=value` settings."""
    return _loaded(path, settings)._compiler


def load(path: str | os.PathLike[str]) -> Graph:
    """Reads and checks a graph file."""
    return _loaded(Path(path), ())
