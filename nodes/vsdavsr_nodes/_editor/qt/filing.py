"""The commands that open, save and quit. None of them discards work without asking."""

from pathlib import Path
from typing import TYPE_CHECKING

from vsdavsr._for_nodes import InputError

from ..entries import faults
from ..storage import Stored
from . import dialogs

if TYPE_CHECKING:
    from .window import Window


class Filing:
    def __init__(self, window: "Window") -> None:
        self._window = window

    def new(self) -> None:
        if self._may_discard():
            self._window.open(Stored(folder=self._window.document.folder))

    def open(self, path: Path | None = None) -> None:
        kinds = f"{dialogs.ANY};;{dialogs.GRAPHS}"
        path = path or dialogs.file_to_read(
            self._window, "Open a graph or a movie", self._window.document.folder, kinds
        )
        if path and self._may_discard():
            self._window.open(Stored.open(path))

    def save(self) -> bool:
        document = self._window.document
        if document.path is None:
            return self.save_as()
        if document.changed_on_disk():
            answer = dialogs.ask(self._window, f"{document.path.name} has changed on disk.", "Save as", "Replace")
            if answer != "Replace":
                return answer is not None and self.save_as()
        return self._write(document.path)

    def save_as(self) -> bool:
        start = self._window.document.path or self._window.document.folder / "graph.yaml"
        path = dialogs.file_to_write(self._window, "Save the graph", start, dialogs.GRAPHS, "yaml")
        return path is not None and self._write(path)

    def _write(self, path: Path) -> bool:
        try:
            self._window.document.save(path)
        except InputError as error:
            dialogs.tell(self._window, str(error))
            return False
        wrong = ", ".join(faults(self._window.document.entries))
        advice = f", but davsr render will refuse it until you mend or delete {wrong}" if wrong else ""
        self._window.say(f"Saved {path}{advice}", fault=bool(wrong))
        return True

    def _may_discard(self) -> bool:
        if not self._window.document.modified:
            return True
        answer = dialogs.ask(self._window, "The graph has changes that are not saved.", "Save", "Discard")
        return self.save() if answer == "Save" else answer is not None

    def may_quit(self) -> bool:
        question = "A render is running. It can be resumed later."
        if self._window.render_bar.running and not dialogs.ask(self._window, question, "Stop it and quit"):
            return False
        return self._may_discard()
