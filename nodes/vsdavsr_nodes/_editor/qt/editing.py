"""The commands that change the graph, or what is viewed of it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QApplication

from vsdavsr._for_nodes import InputError

from ..document import Document
from ..entries import Point, Port
from ..preview import Comparison
from ..storage import GRAPH_SUFFIXES, clips_at
from . import dialogs

if TYPE_CHECKING:
    from .window import Window


class Editing:
    def __init__(self, window: "Window") -> None:
        self._window, self._canvas = window, window.canvas

    @property
    def _document(self) -> Document:
        return self._window.document

    @property
    def _sources(self) -> list[str]:
        """The selected nodes that have an output, from left to right."""
        entries = self._document.entries
        names = [name for name in self._canvas.selection if entries[name].kind != "Viewer"]
        return sorted(names, key=lambda name: entries[name].place or Point(0, 0))

    def _present(self, names: Sequence[str]) -> None:
        self._canvas.select(names)
        self._canvas.reveal(names)
        if names:
            self._window.inspect(names[-1])

    def search(self) -> None:
        self._window.search.open(self._canvas.pointer())

    def add(self, kind: str, at: QPoint | None = None) -> None:
        place, sources, knobs = self._canvas.place_at(at or self._canvas.pointer()), self._sources, dict[str, Any]()
        if kind == "Read":
            path = dialogs.file_to_read(self._window, "Read", self._document.folder)
            return self._read([path] if path else [], place)
        if kind == "Crop" and sources and (shot := self._window.previewer.built.shots.get(sources[0])):
            knobs["box"] = ["0", "0", str(shot.clip.width), str(shot.clip.height)]
        self._present([self._document.add(kind, place, sources, **knobs)])

    def _read(self, paths: Sequence[Path], place: Point) -> None:
        document, clips = self._document, dict.fromkeys(clip for path in paths for clip in clips_at(path))
        with document.together():
            names = [document.add("Read", place, file=document.path_text(clip)) for clip in clips]
        self._present(names)

    def drop(self, paths: Sequence[Path], place: Point) -> None:
        if len(paths) == 1 and paths[0].suffix.lower() in GRAPH_SUFFIXES:
            self._window.filing.open(paths[0])
        else:
            self._read(paths, place)

    def browse(self, name: str, knob: str) -> None:
        document, kind = self._document, self._document.entries[name].kind
        choose = dialogs.file_to_write if kind == "Write" else dialogs.file_to_read
        if path := choose(self._window, f"{name}: {knob}", document.folder):
            path = clips_at(path)[0] if kind == "Read" else path
            document.set_knobs(name, {knob: document.path_text(path)})

    def wire(self, changes: Sequence[tuple[str, Port, str]]) -> None:
        self._document.connect(*changes)

    def move(self, places: Mapping[str, Point], onto: tuple[str, Port] | None) -> None:
        with self._document.together():
            self._document.move(places)
            if onto:
                self._document.insert(next(iter(places)), *onto)

    def rename(self, old: str, new: str) -> None:
        if new != old:
            self._document.rename(old, new)
            self._present([new])

    def delete(self) -> None:
        self._document.delete(self._canvas.selection)

    def toggle(self) -> None:
        self._document.toggle(self._canvas.selection)

    def copy(self) -> None:
        if self._canvas.selection:
            QApplication.clipboard().setText(self._document.copy(self._canvas.selection))

    def cut(self) -> None:
        self.copy()
        self.delete()

    def paste(self) -> None:
        place, after = self._canvas.place_at(self._canvas.pointer()), self._sources
        try:
            names = self._document.paste(QApplication.clipboard().text(), place, after[0] if len(after) == 1 else None)
        except InputError as error:
            raise InputError(f"The clipboard holds no nodes: {error}") from error
        self._present(names)

    def arrange(self) -> None:
        self._document.arrange()
        self._canvas.frame(self._document.entries)

    def frame(self) -> None:
        """In the pane under the mouse."""
        if self._window.pane.underMouse():
            self._window.pane.fit()
        else:
            self._canvas.frame(self._canvas.selection or self._document.entries)

    def view(self, slot: int) -> None:
        """Over the graph a digit connects the selected node; over the viewer it only switches, as in Nuke."""
        watch, entries = self._window.previewer.watch, self._document.entries
        if self._sources and not self._window.pane.underMouse():
            watch.turn_to(entries, slot)
            self._document.view(self._sources[0], slot, watch.viewer(entries))
            self._window.refresh()
        else:
            self.turn_to(slot)

    def turn_to(self, slot: int) -> None:
        watch, entries = self._window.previewer.watch, self._document.entries
        if slot not in watch.inputs(entries):
            raise InputError(f"The viewer has no input {slot + 1}: select a node, and press the key over the graph.")
        watch.turn_to(entries, slot)
        self._window.refresh()

    def compare(self, how: Comparison) -> None:
        watch = self._window.previewer.watch
        watch.comparison = None if watch.comparison == how else how
        self._window.refresh()
        if watch.comparison and len(watch.shown(self._document.entries)) < 2:
            self._window.say("There is nothing to compare with yet: select another node, and press 2.")

    def wipe(self, position: float) -> None:
        self._window.previewer.watch.position = position
        self._window.refresh()

    def reload(self) -> None:
        self._window.previewer.forget()
        self._window.refresh()
