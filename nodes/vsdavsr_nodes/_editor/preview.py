"""Makes the shots of a graph that keeps changing, and rebuilds only what lies downstream of a change."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Literal, NamedTuple

import vapoursynth as vs

from vsdavsr._for_nodes import cause_of

from .._convert import in_float, resize
from .._graph.compiler import Compiler, GraphError, one_line
from .._node import Node
from .._nodes.composite import Wipe
from .._nodes.files import Viewer
from .._shot import Shot
from .collecting import collect_warnings
from .entries import Entries, faults, in_order, upstream

Comparison = Literal["wipe", "side by side"]


class _Cached(NamedTuple):
    node: Node
    sources: Sequence[Shot]
    shot: Shot
    warnings: Sequence[str]


@dataclass
class Built:
    shots: dict[str, Shot] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    blocked: dict[str, str] = field(default_factory=dict)  # for each node without a shot, the node at fault
    warnings: dict[str, Sequence[str]] = field(default_factory=dict)


class Builder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._cache: dict[str, _Cached] = {}

    def build(self, entries: Entries, wanted: Iterable[str]) -> Built:
        """The wanted nodes, and what they need. What failed before is tried again."""
        built, needed = Built(faults=faults(entries)), upstream(entries, wanted)
        built.blocked = {name: name for name in built.faults}
        nodes = {name: entry.node for name, entry in entries.items() if isinstance(entry.node, Node)}
        compiler = Compiler(nodes, self.folder)
        self._cache = {name: made for name, made in self._cache.items() if name in nodes}
        for name in in_order(entries):
            if name not in needed or name in built.blocked:
                continue
            used = compiler.inputs_in_use(name)
            if culprits := [built.blocked[source] for source in used if source in built.blocked]:
                built.blocked[name] = culprits[0]
                continue
            try:
                made = self._connect(compiler, name, [built.shots[source] for source in used])
                built.shots[name], built.warnings[name] = made.shot, made.warnings
            except GraphError as error:
                built.faults[name], built.blocked[name] = str(error).removeprefix(f"node {name}: "), name
            except Exception as error:  # whatever a node does, the editor must stay up
                built.faults[name], built.blocked[name] = one_line(f"{type(error).__name__}: {error}"), name
        return built

    def _connect(self, compiler: Compiler, name: str, sources: list[Shot]) -> _Cached:
        made, node = self._cache.get(name), compiler.nodes[name]
        if not (made and made.node == node and list(map(id, made.sources)) == list(map(id, sources))):
            self._cache.pop(name, None)
            with collect_warnings() as warnings:
                made = self._cache[name] = _Cached(node, sources, compiler.connect(name, sources), warnings)
        return made


def compare_shots(before: Shot, after: Shot, how: Comparison, position: float, same_shape: bool = False) -> Shot:
    """`same_shape` says that both show the same picture, though their pixels may have other shapes."""
    before = replace(before, clip=before.clip.std.SetFieldBased(0))  # so that combs are enlarged as they are
    if same_shape:
        before = resize(in_float(before), after.clip.width, after.clip.height)
    node = Wipe(position=position) if how == "wipe" else Viewer()
    return Compiler({how: node}).connect(how, [before, after])


def moment_of(shot: Shot, index: int) -> Fraction:
    """The middle of a frame, in seconds: what stays the same when the viewer turns to a node with another rate."""
    return shot.clock(index + Fraction(1, 2))


def index_at(shot: Shot, moment: Fraction) -> int:
    return max(bisect_right(range(shot.clip.num_frames), moment, key=lambda n: shot.clock(Fraction(n))) - 1, 0)


class Failure(NamedTuple):
    name: str
    reason: str


def frame_failure(entries: Entries, built: Built, name: str, moment: Fraction) -> Failure | None:
    """The first node on the way to `name` that cannot make its frame."""
    needed = upstream(entries, [name])
    for other in (other for other in in_order(entries) if other in needed and other in built.shots):
        try:
            built.shots[other].clip.get_frame(index_at(built.shots[other], moment))
        except vs.Error as error:
            return Failure(other, one_line(str(cause_of(error))))
    return None


_ESTIMATES = {"shutter": "DAVSRShutter", "sigma": "DAVSRSigma", "blur": "DAVSRBlur", "repair": "DAVSRRepair"}


def read_estimates(shot: Shot, moment: Fraction) -> dict[str, float]:
    """By knob, the values that the model used for a frame."""
    props = shot.clip.get_frame(index_at(shot, moment)).props
    return {knob: float(props[prop]) for knob, prop in _ESTIMATES.items() if prop in props}
