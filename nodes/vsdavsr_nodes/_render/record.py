"""The record of an unfinished render: what it was asked to do, so that only the same render can go on."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from vsdavsr._for_nodes import InputError, __version__, write_whole

from .._graph.compiler import Compiler
from .._nodes.files import Read

VERSION = 1
NAME = "render.json"


class _Versioned(BaseModel):
    version: int


class Record(_Versioned):
    release: str
    nodes: dict[str, dict[str, Any]]  # knobs that differ from their defaults; files stand as their digests
    frames: tuple[int, int, int]  # indices: start, stop and step
    part_starts: list[int]
    tiles: dict[str, int]

    def save(self, folder: Path) -> None:
        write_whole(folder / NAME, self.model_dump_json(indent=1).encode())

    @classmethod
    def load(cls, folder: Path) -> "Record":
        text = (folder / NAME).read_bytes()
        try:
            version = _Versioned.model_validate_json(text).version
            if version > VERSION:
                raise InputError(
                    f"{folder / NAME} has format version {version}, and this release reads {VERSION}: upgrade vsdavsr"
                )
            return cls.model_validate_json(text)
        except ValidationError as error:
            raise InputError(f"{folder / NAME} is damaged: start again with --overwrite") from error

    def change(self, nodes: dict[str, dict[str, Any]], frames: range, folder: Path) -> str | None:
        """What sets a render apart from this one, if anything."""
        if nodes.keys() != self.nodes.keys():
            return f"the nodes differ: {', '.join(sorted(nodes.keys() ^ self.nodes.keys()))}"
        for name, new in nodes.items():
            old = self.nodes[name]
            for knob in sorted(old.keys() | new.keys()):
                if old.get(knob) == new.get(knob):
                    continue
                if knob == "file":
                    return f"the input of {name} has changed"
                if knob == "model" and knob in old:
                    kept = kept_weights(folder, old[knob])
                    return f"the weights of {name} have changed (those it began with are the model {kept})"
                return f"{name}.{knob} was {old.get(knob, 'the default')}, and is now {new.get(knob, 'the default')}"
        if range(*self.frames) != frames:
            return "the range of frames differs"
        return None


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def kept_weights(folder: Path, weights: str) -> Path:
    """A render keeps a copy of its weights, so that it can go on after an upgrade has replaced them."""
    return folder / f"{weights[:16]}.safetensors"


def weight_files(graph: Compiler, write: str) -> dict[str, Path]:
    return {name: path for name in graph.upstream(write) if (path := graph.weights(name))}


def fingerprint(graph: Compiler, write: str) -> dict[str, dict[str, Any]]:
    nodes = {}
    for name in graph.upstream(write):
        node = graph.nodes[name]
        knobs = {"class": type(node).__name__} | node.model_dump(
            mode="json", exclude_defaults=True, exclude={"label", "file"}
        )
        if isinstance(node, Read):
            # Each task of a farm would read a whole sequence, so its frames count by size and date.
            files = graph.input_files(name)
            listing = repr([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
            knobs["file"] = digest(files[0]) if len(files) == 1 else hashlib.sha256(listing.encode()).hexdigest()
        nodes[name] = knobs
    for name, path in weight_files(graph, write).items():
        nodes[name]["model"] = digest(path)
    return nodes


def new_record(
    nodes: dict[str, dict[str, Any]], frames: range, part_starts: list[int], tiles: dict[str, int]
) -> Record:
    return Record(
        version=VERSION,
        release=__version__,
        nodes=nodes,
        frames=(frames.start, frames.stop, frames.step),
        part_starts=part_starts,
        tiles=tiles,
    )
