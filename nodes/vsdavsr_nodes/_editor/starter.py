"""The graphs that the editor makes by itself: for footage, and from the record of an unfinished render."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._advice.choices import advise
from .._advice.naming import restored_path
from .._graph.rewrite import write_yaml
from .._graph.text import parse
from .._render import record
from .._render.recover import graph_of
from .entries import Entry, entries_in, in_order
from .presets import Knobs

# Where the footage cannot be looked at. The filter's own defaults would make eighty times the pixels.
_MODEST = {"scale": 2, "fps_factor": 1}


def _as_entries(described: Mapping[str, Mapping[str, Any]], folder: Path) -> dict[str, Entry]:
    """With short paths, and a Viewer on the footage and on what is written."""

    def shorten(file: str) -> str:
        return Path(file).name if Path(file).parent == folder else file

    entries = {name: entry.with_paths(shorten) for name, entry in entries_in(parse(write_yaml(described))).items()}
    order = in_order(entries)
    # What feeds the model has been cropped already, and so lines up with the result in a wipe.
    sources = [entries[name].inputs[0] for name in order if entries[name].runs_the_model]
    viewed = (sources or order)[:1]
    viewed += [entries[name].inputs[0] for name in order if entries[name].kind == "Write"]
    return entries | {"Viewer1": Entry("Viewer", inputs=tuple(dict.fromkeys(viewed)))}


def build_graph(clip: Path, read: Knobs | None = None, knobs: Knobs = _MODEST) -> dict[str, Entry]:
    """`read` and `knobs` are for the Read and for the STVSR."""
    described = {
        "Read1": {"class": "Read", "file": str(clip), **(read or {})},
        "STVSR1": {"class": "STVSR", "input": "Read1", **knobs},
        "Write1": {"class": "Write", "input": "STVSR1", "file": str(restored_path(clip))},
    }
    return _as_entries(described, clip.parent)


def advise_graph(clip: Path) -> tuple[dict[str, Entry], list[str]]:
    """The graph that `davsr restore` would make, and the reason for each choice. It reads samples of the footage."""
    advice = advise(clip)
    hint = [f"A prior would add fine texture, and take longer: try {advice.prior} in the Prior menu."]
    return build_graph(clip, advice.read, advice.knobs), advice.reasons + hint * bool(advice.prior)


def parts_folder_at(path: Path) -> Path | None:
    """If the path is the folder of an unfinished render, or its record."""
    folder = path.parent if path.name == record.NAME else path
    return folder if folder.suffix == ".parts" and (folder / record.NAME).is_file() else None


def recover_graph(folder: Path) -> dict[str, Entry]:
    return _as_entries(graph_of(folder), folder.parent)
