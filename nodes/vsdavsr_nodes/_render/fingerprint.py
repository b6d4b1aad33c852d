"""Describes a graph for a render's record."""

import hashlib
import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from safetensors import SafetensorError, safe_open

from vsdavsr._for_nodes import ESTIMATOR, InputError

from .._graph.compiler import Compiler
from .._nodes.files import Read, Write
from .record import NodeRecord, Weights


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def kept_weights(folder: Path, weights: str) -> Path:
    """A render keeps a copy of its weights, so that it can go on after an upgrade has replaced them."""
    return folder / f"{weights[:16]}.safetensors"


def weight_files(graph: Compiler, write: str) -> dict[str, Path]:
    files = {}
    for name in graph.upstream(write):
        with graph.blaming(name):
            if path := graph.weights(name):
                files[name] = path
    return files


def knobs(graph: Compiler, name: str, has_weights: bool) -> dict[str, Any]:
    """Those that bear on the picture. Footage, weights and priors count by their contents, and not by their paths."""
    node, unrecorded = graph.nodes[name], {"label"}
    if isinstance(node, Read | Write):
        unrecorded.add("file")
    if has_weights or isinstance(node, Read):
        unrecorded |= {"model", "prior"}
    return dict(node.model_dump(mode="json", exclude=unrecorded))


def footage(graph: Compiler, name: str) -> str | None:
    if not isinstance(graph.nodes[name], Read):
        return None
    files = graph.input_files(name)
    # Each task of a farm would read a whole sequence, so its frames count by size and date.
    listing = repr([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    return digest(files[0]) if len(files) == 1 else hashlib.sha256(listing.encode()).hexdigest()


def weights(graph: Compiler, name: str, path: Path) -> Weights:
    try:
        with safe_open(path, "numpy") as file:
            shares_estimator = (file.metadata() or {}).get("version") == "1"
    except (OSError, SafetensorError) as error:
        raise InputError(f"{path} cannot be read as safetensors ({error})") from error
    return Weights(
        digest=digest(path),
        shipped=None if "model" in graph.path_knobs(name) else path.stem,
        estimator=digest(ESTIMATOR) if shares_estimator else None,
    )


def prior(graph: Compiler, name: str) -> Weights | None:
    if (path := graph.prior(name)) is None:
        return None
    named = None if "prior" in graph.path_knobs(name) else graph.nodes[name].prior
    return Weights(digest=digest(path), shipped=named, estimator=None)


def fingerprint(graph: Compiler, write: str) -> dict[str, NodeRecord]:
    nodes, files = {}, weight_files(graph, write)
    for name in graph.upstream(write):
        node, values = graph.nodes[name], knobs(graph, name, name in files)
        nodes[name] = NodeRecord(
            kind=type(node).__name__,
            knobs=values,
            given=sorted(node.model_fields_set & values.keys()),
            footage=footage(graph, name),
            weights=weights(graph, name, files[name]) if name in files else None,
            prior=prior(graph, name),
            paths={knob: quote(os.fsencode(graph.context.path(file))) for knob, file in graph.path_knobs(name).items()},
        )
    return nodes
