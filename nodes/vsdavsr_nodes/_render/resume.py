"""Sets a graph back to what an unfinished render began with, or says what stands in the way."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from vsdavsr._for_nodes import InputError

from .._behaviours import behaviours_of
from .._graph.compiler import Compiler, one_line
from .._node import Node
from .._nodes.files import DEINTERLACER_KNOBS, Read
from . import fingerprint
from .record import NodeRecord, Record, Weights, damage_error


class ChangedError(InputError):
    """The render that is asked for is not the one that was begun."""


def as_begun(graph: Compiler, write: str, record: Record, folder: Path) -> Compiler:
    """A copy of the graph, with the defaults, the weights and the tile sizes of the record."""
    asked, graph = graph, _copy(graph, _without_new_flags(graph) if record.version < 3 else graph.nodes, record)
    names, files = graph.upstream(write), fingerprint.weight_files(graph, write)
    nodes, differences = dict(graph.nodes), []
    if strays := record.nodes.keys() ^ names:
        differences.append(f"the nodes differ: {', '.join(sorted(strays))}")
    for name in (name for name in names if name not in strays):
        node, old = graph.nodes[name], record.nodes[name]
        if old.kind != type(node).__name__:
            differences.append(f"{name} was of the class {old.kind}, and is now of {type(node).__name__}")
            continue
        changes = _old_defaults(graph, name, old, name in files, record.version, differences)
        if bool(old.weights) != (name in files):
            if differences:  # such as that it was disabled
                continue
            raise damage_error(folder, f"it is wrong about the weights of {name}")
        if old.weights:
            try:
                changes |= _old_weights(graph, name, files[name], old.weights, folder, record.version)
            except ChangedError as change:
                differences.append(str(change))
        was, now = old.prior, fingerprint.prior(graph, name)
        if (was and was.digest) != (now and now.digest):
            began = "none" if was is None else was.shipped or f"the file whose SHA-256 starts {was.digest[:12]}"
            differences.append(f"the prior of {name} has changed (it began with {began})")
        if changes and not differences:
            try:
                nodes[name] = node.model_validate(
                    {knob: getattr(node, knob) for knob in node.model_fields_set} | changes
                )
            except ValidationError as error:
                raise damage_error(folder, f"{name} cannot take its knobs") from error
    if differences:
        raise ChangedError("; ".join(map(one_line, differences)))
    # Other ranges of the same graph should match this one.
    asked.context.tiles.update(record.tiles)
    return _copy(graph, nodes, record)


def _without_new_flags(graph: Compiler) -> dict[str, Node]:
    """The same command now gives these knobs by itself, and did not in 1.0.0 and 1.1.0."""

    def strip(node: Node) -> Node:
        new = {*DEINTERLACER_KNOBS} if isinstance(node, Read) else {"loop"} if not graph.names_nodes else set()
        given = node.model_fields_set
        return node.model_validate({knob: getattr(node, knob) for knob in given - new}) if given & new else node

    return {name: strip(node) for name, node in graph.nodes.items()}


def _copy(graph: Compiler, nodes: dict[str, Node], record: Record) -> Compiler:
    begun = Compiler(nodes, graph.context.folder, graph.names_nodes)
    begun.file = graph.file
    begun.context = replace(graph.context, tiles=dict(record.tiles), behaviours=behaviours_of(record.version))
    return begun


def check_footage(graph: Compiler, record: Record, frames: range) -> None:
    for name, old in record.nodes.items():
        if fingerprint.footage(graph, name) != old.footage:
            raise ChangedError(one_line(f"the input of {name} has changed"))
    if range(*record.frames) != frames:
        raise ChangedError("the range of frames differs")


def _old_defaults(
    graph: Compiler, name: str, old: NodeRecord, has_weights: bool, version: int, differences: list[str]
) -> dict[str, Any]:
    """The knobs that were left at their defaults both times, where a release has changed those.

    Each other knob that differs adds a line to `differences`.
    """
    node, new, changes = graph.nodes[name], fingerprint.knobs(graph, name, has_weights), {}
    if version == 1:
        new.pop("file", None)  # it recorded that of no node
    differences += [f"{name} no longer has the knob {knob}" for knob in sorted(old.knobs.keys() - new.keys())]
    for knob, value in new.items():
        if knob not in old.knobs:  # it is newer than the record, and its default keeps the old picture
            same = getattr(node, knob) == type(node).model_fields[knob].get_default(call_default_factory=True)
        else:
            same = old.knobs[knob] == value
        if same:
            continue
        if knob in node.model_fields_set or knob in old.given:
            was = old.knobs.get(knob) if knob in old.given else "the default"
            differences.append(f"{name}.{knob} was {was}, and is now {'the default' if value is None else value}")
        elif knob in old.knobs:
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
