"""Sets a graph back to what an unfinished render began with, or says what stands in the way."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from vsdavsr._for_nodes import InputError

from .._graph.compiler import Compiler, one_line
from . import fingerprint
from .record import NodeRecord, Record, Weights, damaged


class ChangedError(InputError):
    """The render that is asked for is not the one that was begun."""

    def __init__(self, change: str) -> None:
        super().__init__(one_line(change))


def as_begun(graph: Compiler, write: str, record: Record, folder: Path) -> Compiler:
    """A copy of the graph, with the defaults, the weights and the tile sizes of the record."""
    names, files = graph.upstream(write), fingerprint.weight_files(graph, write)
    if strays := record.nodes.keys() ^ names:
        raise ChangedError(f"the nodes differ: {', '.join(sorted(strays))}")
    nodes = dict(graph.nodes)
    for name in names:
        node, old = graph.nodes[name], record.nodes[name]
        if old.kind != type(node).__name__:
            raise ChangedError(f"{name} was of the class {old.kind}, and is now of {type(node).__name__}")
        changes = _old_defaults(graph, name, old, name in files, record.version)
        if bool(old.weights) != (name in files):
            raise damaged(folder, f"it is wrong about the weights of {name}")
        if old.weights:
            changes |= _old_weights(graph, name, files[name], old.weights, folder, record.version)
        if changes:
            try:
                nodes[name] = node.model_validate(
                    {knob: getattr(node, knob) for knob in node.model_fields_set} | changes
                )
            except ValidationError as error:
                raise damaged(folder, f"{name} cannot take its knobs") from error
    # Other ranges of the same graph should match this one.
    graph.context.tiles.update(record.tiles)
    begun = Compiler(nodes, graph.context.folder, graph.names_nodes)
    begun.file, begun.context = graph.file, replace(graph.context, tiles=dict(record.tiles), legacy=record.version == 1)
    return begun


def check_footage(graph: Compiler, record: Record, frames: range) -> None:
    for name, old in record.nodes.items():
        if fingerprint.footage(graph, name) != old.footage:
            raise ChangedError(f"the input of {name} has changed")
    if range(*record.frames) != frames:
        raise ChangedError("the range of frames differs")


def _old_defaults(graph: Compiler, name: str, old: NodeRecord, has_weights: bool, version: int) -> dict[str, Any]:
    """The knobs that were left at their defaults both times, where a release has changed those."""
    node, new, changes = graph.nodes[name], fingerprint.knobs(graph, name, has_weights), {}
    if version == 1:
        new.pop("file", None)  # it recorded that of no node
    if unknown := old.knobs.keys() - new.keys():
        raise ChangedError(f"{name} no longer has the knob {min(unknown)}")
    for knob, value in new.items():
        if knob not in old.knobs:  # it is newer than the record, and its default keeps the old picture
            same = getattr(node, knob) == type(node).model_fields[knob].get_default(call_default_factory=True)
        else:
            same = old.knobs[knob] == value
        if same:
            continue
        if knob in node.model_fields_set or knob in old.given:
            was = old.knobs.get(knob) if knob in old.given else "the default"
            raise ChangedError(f"{name}.{knob} was {was}, and is now {'the default' if value is None else value}")
        if knob in old.knobs:
            changes[knob] = old.knobs[knob]
    return changes


def _old_weights(graph: Compiler, name: str, path: Path, old: Weights, folder: Path, version: int) -> dict[str, str]:
    """The kept copy, if an upgrade has put other weights under the name that the render began with."""
    kept, changes = fingerprint.kept_weights(folder, old.digest).absolute(), {}
    new = fingerprint.weights(graph, name, path)
    if new.digest != old.digest:
        # Format 1 does not say whether weights were asked for by name.
        if not new.shipped or not (new.shipped == old.shipped or (version == 1 and not old.shipped)):
            raise ChangedError(
                f"the weights of {name} have changed (those it began with are the model {old.shipped or kept})"
            )
        if not kept.is_file() or fingerprint.digest(kept) != old.digest:
            raise ChangedError(f"the model {new.shipped} has been replaced, and its copy {kept} is missing or damaged")
        new, changes = fingerprint.weights(graph, name, kept), {"model": str(kept)}
    if new.estimator != old.estimator:
        raise ChangedError(f"the estimator of {name} has changed: reinstall vsdavsr")
    return changes
