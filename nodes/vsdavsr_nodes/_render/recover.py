"""Brings back the graph of an unfinished render from its record."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from .fingerprint import kept_weights
from .record import Record


def graph_of(folder: Path) -> dict[str, dict[str, Any]]:
    """Each node as in a graph file, with absolute paths. A record before format 3 lacks the `file` of a Read."""
    nodes, folder = {}, folder.absolute()
    for name, old in Record.load(folder).nodes.items():
        knobs: dict[str, Any] = {knob: old.knobs[knob] for knob in old.given if knob in old.knobs}
        knobs |= {knob: os.fsdecode(unquote_to_bytes(path)) for knob, path in old.paths.items()}
        if old.weights and "model" not in knobs:
            knobs["model"] = old.weights.shipped or str(kept_weights(folder, old.weights.digest))
        if old.prior and old.prior.shipped:
            knobs["prior"] = old.prior.shipped
        if old.kind == "Write":  # it lies beside the folder, even if both have been moved
            knobs["file"] = str(folder.with_name(Path(knobs.get("file", folder.stem)).name))
        nodes[name] = {"class": old.kind} | knobs
    return nodes
