"""A document's file, and the graph that footage starts as."""

import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from vsdavsr._for_nodes import InputError, replacing

from .._graph.compiler import one_line
from .._graph.graph import read_bytes, rebased
from .._graph.rewrite import Described, fresh, rewritten
from .._graph.text import decode, parse
from .._media.codecs import CONTAINERS
from .._media.folders import clips_in, is_movie, sequences_among
from .._media.sequence import Pattern, is_image
from .document import Document
from .entries import Entries, Entry, entries_in

GRAPH_SUFFIXES = (".yaml", ".yml")
_LOSSLESS_PICTURES = (".exr", ".dpx", ".tif", ".tiff", ".png")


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


def _starter(clip: Path) -> dict[str, Entry]:
    kept, otherwise = (_LOSSLESS_PICTURES, ".png") if is_image(clip) else (CONTAINERS, ".mkv")
    suffix = clip.suffix if clip.suffix.lower() in kept else otherwise
    # One still becomes several frames too, so any picture's output is a sequence.
    stem = re.sub(r"[._-]?(#+|%\d*d)", "", clip.stem) if is_image(clip) else clip.stem
    return {
        "Read1": Entry("Read", {"file": clip.name}),
        "STVSR1": Entry("STVSR", inputs=("Read1",)),
        "Write1": Entry("Write", {"file": f"{stem}_restored{'.####' * is_image(clip)}{suffix}"}, ("STVSR1",)),
        "Viewer1": Entry("Viewer", inputs=("Read1", "STVSR1")),
    }


def _described(entries: Entries) -> Described:
    return {name: entry.data() for name, entry in entries.items()}


class Stored(Document):
    """A document that knows its file."""

    def __init__(self, entries: Entries | None = None, folder: Path = Path(), original: bytes | None = None) -> None:
        super().__init__(entries, folder)
        self.path: Path | None = None
        # Every save starts again from the text that was opened, so undoing a deletion brings its layout back too.
        self._original, self._read, self._opened = original, entries or {}, self.entries
        self._saved, self._on_disk = self.entries, original

    @classmethod
    def open(cls, path: Path) -> Self:
        """A graph file, which need not exist yet, or footage. Wrong knobs and wiring do not stop it."""
        path = path.absolute()
        if is_footage(path):
            clip = clips_at(path)[0]
            if not (Pattern.of(clip).numbers() if is_image(clip) else clip.exists()):
                raise InputError(f"{path}: no such file")
            return cls(_starter(clip), clip.parent)
        try:
            new = path.suffix.lower() in GRAPH_SUFFIXES and path.parent.is_dir() and not path.exists()
            original = None if new else read_bytes(path)
            document = cls({} if original is None else entries_in(parse(decode(original))), path.parent, original)
        except InputError as error:
            raise InputError(f"{path}: {one_line(str(error))}") from error
        document.path = path
        return document

    @property
    def modified(self) -> bool:
        return self.entries != self._saved

    def changed_on_disk(self) -> bool:
        """Whether something else has written the file since it was opened or saved."""
        with suppress(InputError):
            return self.path is not None and read_bytes(self.path) != self._on_disk
        return False

    def _contents(self, entries: Entries) -> bytes:
        after = _described(entries)
        if self._original is None:
            return fresh(after).encode()
        if entries == self._opened:
            return self._original

        def is_right(data: Any) -> bool:
            return _described(entries_in(data)) == after

        names = {entry.origin: name for name, entry in entries.items() if entry.origin is not None}
        return rewritten(self._original, _described(self._read), after, names, is_right)

    def save(self, path: Path) -> None:
        """In another folder, relative paths are rewritten to lead to the same files, also in what undo brings back."""
        path = path.absolute()

        def moved(entries: Entries) -> Entries:
            return {
                name: entry.with_paths(lambda file: rebased(file, self.folder, path.parent))
                for name, entry in entries.items()
            }

        contents = self._contents(entries := moved(self.entries))
        try:
            with replacing(path.resolve()) as temporary:
                temporary.write_bytes(contents)
                if path.exists():
                    shutil.copymode(path, temporary)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error
        if path.parent != self.folder:
            self.past, self.future = list(map(moved, self.past)), list(map(moved, self.future))
        self.entries = self._saved = entries
        self.path, self.folder, self._on_disk = path, path.parent, contents
        self.changed()
