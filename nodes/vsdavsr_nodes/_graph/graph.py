"""A graph of nodes, as programs see it, and its files."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import vapoursynth as vs
import yaml

from vsdavsr._for_nodes import MOVIE_SUFFIXES, InputError, Target

from .._media.images.sequence import IMAGE_SUFFIXES
from .._node import Context, Node
from .compiler import Compiler
from .rewrite import rewrite_yaml
from .schema import described_in, to_data, to_nodes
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
        return self._compiler.shot(name).clip_with_alpha()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Relative paths are rewritten to lead to the same files. A graph that was loaded keeps its comments."""
        contents = graph_contents(self._compiler, Path(path), self._original)
        graph_target(Path(path).absolute(), self._compiler.all_inputs(), overwrite=True).write(contents)


def graph_contents(graph: Compiler, path: Path, original: bytes | None = None) -> bytes:
    """Of a file at `path`, with the comments of the `original` one."""
    graph.order()
    old, new = graph.context.folder, path.absolute().parent
    nodes = {
        name: node.model_copy(
            update={knob: rebase_path(file, old, new) for knob, file in graph.path_knobs(name).items()}
        )
        for name, node in graph.nodes.items()
    }
    data = to_data(nodes)
    if original is None:
        return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120).encode()
    loaded = to_nodes(parse(decode(original)))
    if nodes == loaded:
        return original
    names = {name: name for name in loaded}
    return rewrite_yaml(original, to_data(loaded)["nodes"], data["nodes"], names, lambda new: to_nodes(new) == nodes)


def graph_target(path: Path, inputs: Collection[Path], overwrite: bool = False) -> Target:
    """Where to save a graph. It may replace a graph or an empty file unasked, and never takes the name of footage."""
    if path.suffix.lower() in MOVIE_SUFFIXES | IMAGE_SUFFIXES:
        raise InputError(f"{path}: that is a name for footage, and a graph's ends in .yaml")
    return Target(path, inputs, overwrite or _holds_a_graph(path))


def _holds_a_graph(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        if contents := read_bytes(path):
            described_in(parse(decode(contents)))
    except (InputError, OSError):
        return False
    return True


def rebase_path(file: str, old: Path, new: Path) -> str:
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


def _load(path: Path, settings: Sequence[str]) -> Graph:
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
    return _load(path, settings)._compiler


def load(path: str | os.PathLike[str]) -> Graph:
    """Reads and checks a graph file."""
    return _load(Path(path), ())
