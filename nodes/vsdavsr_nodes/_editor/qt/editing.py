"""The commands that change the graph."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QApplication

from vsdavsr._for_nodes import NAMED_PRIORS, InputError

from ..cures import Cure
from ..document import Document
from ..entries import Point, Port
from ..presets import BROWSE, Knobs
from ..starter import parts_folder_at
from ..storage import GRAPH_SUFFIXES, clips_at
from . import file_dialogs
from .filing import Filing
from .prior_dialog import PriorDialog
from .workspace import Workspace


class Editing:
    def __init__(self, space: Workspace, filing: Filing) -> None:
        self._space, self._canvas, self._filing = space, space.canvas, filing

    @property
    def _document(self) -> Document:
        return self._space.document

    @property
    def _sources(self) -> list[str]:
        """The selected nodes that have an output, from left to right."""
        entries = self._document.entries
        names = [name for name in self._canvas.selection if entries[name].has_output]
        return sorted(names, key=lambda name: entries[name].place or Point(0, 0))

    def _present(self, names: Sequence[str]) -> None:
        self._canvas.select(names)
        self._canvas.reveal(names)
        if names:
            self._space.inspect(names[-1])

    def search(self) -> None:
        self._space.search.open(self._canvas.pointer())

    def add(self, kind: str, at: QPoint | None = None) -> None:
        place, sources, knobs = self._canvas.place_at(at or self._canvas.pointer()), self._sources, dict[str, Any]()
        if kind == "Read":
            path = file_dialogs.file_to_read(self._space, "Read", self._document.folder)
            return self._read([path] if path else [], place)
        if kind == "Backdrop":
            sources = self._canvas.selection
        if kind == "Crop" and sources and (shot := self._space.previewer.built.shots.get(sources[0])):
            knobs["box"] = ["0", "0", str(shot.clip.width), str(shot.clip.height)]
        self._present([self._document.add(kind, place, sources, **knobs)])

    def _read(self, clips: Sequence[Path], place: Point) -> None:
        document = self._document
        with document.together():
            names = [document.add("Read", place, file=document.path_text(clip)) for clip in clips]
        self._present(names)

    def add_dot(self, place: Point, target: str, port: Port) -> None:
        with self._document.together():
            name = self._document.add("Dot", place)
            self._document.move({name: place})
            self._document.insert(name, target, port)
        self._present([name])

    def drop(self, paths: Sequence[Path], place: Point, on_graph: bool = True) -> None:
        """Footage joins a graph that it is dropped on. Otherwise it opens, as a graph file does."""
        if len(paths) == 1 and (paths[0].suffix.lower() in GRAPH_SUFFIXES or parts_folder_at(paths[0])):
            return self._filing.open(paths[0])
        clips = list(dict.fromkeys(clip for path in paths for clip in clips_at(path)))
        if len(clips) == 1 and not (on_graph and self._document.entries):
            return self._filing.open(clips[0])
        self._read(clips, place)
        if len(clips) == 1:
            self._space.say("Added a Read. To restore a file with a graph of its own, drop it on the viewer.")

    def browse(self, name: str, knob: str, others: Knobs | None = None) -> None:
        """`others` are set together with it."""
        document, entry = self._document, self._document.entries[name]
        title, start = f"{name}: {entry.wording(knob).label}", document.folder
        if entry.kind == "Write":
            path = file_dialogs.file_to_write(self._space, title, start / entry.paths.get(knob, ""))
        else:
            path = file_dialogs.file_to_read(self._space, title, start, file_dialogs.KINDS.get(knob, file_dialogs.ANY))
        if path:
            document.set_knobs(name, {**(others or {}), knob: document.path_text(path)})

    def set_knobs(self, name: str, knobs: Mapping[str, Any], gesture: object = None) -> None:
        self._document.set_knobs(name, knobs, gesture)

    def _fetch(self, prior: str) -> bool:
        """Returns whether it is here now."""
        if NAMED_PRIORS[prior].is_here:
            return True
        fetched = bool(PriorDialog(self._space, prior).exec())
        self._space.previewer.retry()
        self._space.refresh()
        return fetched

    def pick(self, name: str, knobs: Knobs) -> None:
        """A choice from a panel's menu."""
        prior = knobs.get("prior")
        if prior is BROWSE:
            self.browse(name, "prior", knobs)
        elif prior not in NAMED_PRIORS or self._fetch(str(prior)):
            self.set_knobs(name, knobs)

    def cure(self, cure: Cure) -> None:
        if cure.action == "open":
            self._filing.open()
        elif cure.action == "reopen":
            self._filing.open_recent(Path(cure.subject))
        elif cure.action == "browse":
            self.browse(cure.node, cure.subject)
        elif cure.action == "fetch":
            self._fetch(cure.subject)
        elif cure.action == "add":
            self._present([self._document.add(cure.subject, Point(0, 0), [cure.node])])
        else:
            self.set_knobs(cure.node, cure.knobs)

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
        self._canvas.frame(self._canvas.selection or self._document.entries)

    def connect_viewer(self, slot: int) -> bool:
        """To the selected node. Returns whether there is one."""
        watch, entries, sources = self._space.previewer.watch, self._document.entries, self._sources
        if sources:
            watch.turn_to(entries, slot)
            self._document.view(sources[0], slot, watch.viewer(entries))
            self._space.refresh()
        return bool(sources)
