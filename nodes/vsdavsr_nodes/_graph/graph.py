"""A graph of nodes, as programs see it, and its files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import vapoursynth as vs
import yaml

from vsdavsr._for_nodes import InputError, write_whole

from .._node import Node
from .compiler import Compiler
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
        self._original = None
        return name

    def clip(self, name: str) -> vs.VideoNode:
        """A node's clip, with any alpha in `_Alpha`."""
        return self._compiler.shot(name).joined()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Relative paths are rewritten to lead to the same files. An unchanged graph keeps its comments."""
        self._compiler.order()
        path, nodes, folder = Path(path).absolute(), dict(self.nodes), self._compiler.context.folder.resolve()
        for name, node in nodes.items() if path.parent.resolve() != folder else ():
            nodes[name] = node.model_copy(
                update={
                    knob: os.path.relpath(folder / value, path.parent.resolve())
                    for knob, value in self._compiler.path_knobs(name).items()
                    if not Path(value).expanduser().is_absolute()
                }
            )
        if self._original is not None and nodes == self.nodes:
            return write_whole(path, self._original)
        write_whole(
            path,
            yaml.safe_dump(
                to_data(nodes), sort_keys=False, default_flow_style=None, allow_unicode=True, width=120
            ).encode(),
        )


def _loaded(path: Path, settings: Sequence[str]) -> Graph:
    graph = Graph(folder=path.parent)
    compiler = graph._compiler
    compiler.file = path
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        for name, node in to_nodes(parse(decode(data)), settings).items():
            compiler.add(name, node)
    except OSError as error:
        raise compiler.error(f"cannot be read: {error.strerror}") from error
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
