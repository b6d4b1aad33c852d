"""A document's file."""

import hashlib
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from vsdavsr._for_nodes import InputError, Target, replacing

from .._graph.compiler import one_line
from .._graph.graph import graph_target, read_bytes, rebase_path
from .._graph.rewrite import Described, rewrite_yaml, write_yaml
from .._graph.text import decode, parse
from .._media.images.sequence import Pattern, is_image
from .._media.reading.folders import clips_in, is_movie, sequences_among
from .._node import Context
from .document import Document
from .entries import Entries, entries_in
from .starter import parts_folder_at, recover_graph

GRAPH_SUFFIXES = (".yaml", ".yml")


def is_footage(path: Path) -> bool:
    return path.suffix.lower() not in GRAPH_SUFFIXES and (path.is_dir() or is_image(path) or is_movie(path))


def clips_at(path: Path) -> list[Path]:
    """What a Read should name: a folder's clips, the sequence that a numbered picture is part of, or else the file."""
    if path.is_dir():
        return clips_in(path)
    if not (path.is_file() and is_image(path)):
        return [path]
    alike = [other for other in path.parent.iterdir() if other.suffix == path.suffix]
    return [next((path.with_name(pattern) for pattern, files in sequences_among(alike) if path in files), path)]


def _describe(entries: Entries) -> Described:
    return {name: entry.data() for name, entry in entries.items()}


def _digest(contents: bytes | None) -> str | None:
    return None if contents is None else hashlib.sha256(contents).hexdigest()


class Snapshot(NamedTuple):
    """All that brings an unsaved document back."""

    text: str  # as it would be saved
    folder: str
    path: str | None
    footage: str | None
    on_disk: str | None  # the digest of its file, as it was opened or last saved


class Stored(Document):
    """A document that knows its file."""

    def __init__(self, entries: Entries | None = None, folder: Path = Path(), original: bytes | None = None) -> None:
        super().__init__(entries, folder)
        self.path: Path | None = None
        self.footage: Path | None = None  # that it was started for
        # Every save starts again from the text that was opened, so undoing a deletion brings its layout back too.
        self._original, self._read, self._opened = original, entries or {}, self.entries
        self._saved: Entries | None = self.entries
        self._on_disk = _digest(original)

    @classmethod
    def open(cls, path: Path) -> Self:
        """A graph file, which need not exist yet, or an unfinished render. Wrong knobs and wiring do not stop it.

        For footage the document is empty, since it takes seconds to find out which graph suits it.
        """
        path = path.absolute()
        if parts := parts_folder_at(path):
            return cls(recover_graph(parts), parts.parent)
        if is_footage(path):
            clip = clips_at(path)[0]
            if not (Pattern.of(clip).numbers() if is_image(clip) else clip.exists()):
                raise InputError(f"{path}: no such file")
            return cls.for_footage(clip, {})
        try:
            new = path.suffix.lower() in GRAPH_SUFFIXES and path.parent.is_dir() and not path.exists()
            original = None if new else read_bytes(path)
            document = cls({} if original is None else entries_in(parse(decode(original))), path.parent, original)
        except InputError as error:
            raise InputError(f"{path}: {one_line(str(error))}") from error
        document.path = path
        return document

    @classmethod
    def for_footage(cls, clip: Path, entries: Entries) -> Self:
        document = cls(entries, clip.parent)
        document.footage = clip
        return document

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> Self:
        document = cls(entries_in(parse(snapshot.text)), Path(snapshot.folder), snapshot.text.encode())
        document.path, document.footage = (Path(name) if name else None for name in (snapshot.path, snapshot.footage))
        document._saved, document._on_disk = None, snapshot.on_disk
        return document

    def snapshot(self) -> Snapshot:
        path, footage = (str(name) if name else None for name in (self.path, self.footage))
        return Snapshot(decode(self._contents(self.entries)), str(self.folder), path, footage, self._on_disk)

    @property
    def subject(self) -> Path | None:
        """The file that the user would know it by."""
        return self.path or self.footage

    @property
    def awaits_graph(self) -> bool:
        return self.footage is not None and not (self.entries or self.past or self.path)

    @property
    def modified(self) -> bool:
        return self.entries != self._saved

    def changed_on_disk(self) -> bool:
        """Whether something else has written the file since it was opened or saved."""
        with suppress(InputError):
            return self.path is not None and _digest(read_bytes(self.path)) != self._on_disk
        return False

    def target(self, path: Path, overwrite: bool = False) -> Target:
        """Only `overwrite` lets it replace a file that is no graph, and nothing lets it replace footage."""
        # From the knobs as they were typed, since a node that is wrong still names its file.
        named = [Context(self.folder).path(file) for entry in self.entries.values() for file in entry.paths.values()]
        return graph_target(Path(os.path.realpath(path)), named, overwrite)

    def _contents(self, entries: Entries) -> bytes:
        after = _describe(entries)
        if self._original is None:
            return write_yaml(after).encode()
        if entries == self._opened:
            return self._original

        def is_right(data: Any) -> bool:
            return _describe(entries_in(data)) == after

        names = {entry.origin: name for name, entry in entries.items() if entry.origin is not None}
        return rewrite_yaml(self._original, _describe(self._read), after, names, is_right)

    def save(self, path: Path, overwrite: bool = False) -> None:
        """In another folder, relative paths are rewritten to lead to the same files, also in what undo brings back."""
        path, target = path.absolute(), self.target(path, overwrite)

        def rebase(entries: Entries) -> Entries:
            return {
                name: entry.with_paths(lambda file: rebase_path(file, self.folder, path.parent))
                for name, entry in entries.items()
            }

        contents = self._contents(entries := rebase(self.entries))
        try:
            with replacing(target.path) as temporary:
                temporary.write_bytes(contents)
                if path.exists():
                    shutil.copymode(path, temporary)
                target.check()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        if path.parent != self.folder:
            self.past, self.future = list(map(rebase, self.past)), list(map(rebase, self.future))
        self.entries = self._saved = entries
        self.path, self.folder, self._on_disk = path, path.parent, _digest(contents)
        self.changed()
