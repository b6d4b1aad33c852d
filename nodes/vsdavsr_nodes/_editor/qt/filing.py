"""The commands that open, save and recover. None of them discards work or a file without asking."""

from pathlib import Path

from PySide6.QtCore import QTimer

from vsdavsr._for_nodes import ExistsError, InputError

from ..._media.images.sequence import Pattern
from ..autosave import Autosave, Autosaved, find_autosaved
from ..cures import reword
from ..entries import Entries, faults
from ..recent import remember_file
from ..starter import advise_graph, build_graph
from ..storage import GRAPH_SUFFIXES, Stored
from . import dialogs, file_dialogs
from .background import Worker
from .workspace import Workspace

_AUTOSAVE_MILLISECONDS = 300  # after a change


class Filing:
    def __init__(self, space: Workspace) -> None:
        self._space, self._autosave, self._analysis = space, Autosave(), Worker(space.pane.screen_.env)
        self._seen: object = None
        self._timer = QTimer(singleShot=True, interval=_AUTOSAVE_MILLISECONDS)
        self._timer.timeout.connect(self.autosave)
        space.redrawn.connect(self._note_change)

    def _note_change(self) -> None:
        state = self._space.document.entries, self._space.document.modified
        if state != self._seen and not self._timer.isActive():
            self._timer.start()
        self._seen = state

    def autosave(self) -> bool:
        try:
            self._autosave.update(self._space.document)
        except (OSError, InputError) as error:
            self._space.say(f"The autosave failed, so save your work: {error}", fault=True)
            return False
        return True

    def start(self) -> None:
        """Once the window is up, for the document that it opened with."""
        self._begin(self._space.document)
        if self._space.document.subject and not self._space.document.modified and find_autosaved():
            self._space.say("There is unsaved work from an editor that did not close. The File menu can recover it.")

    def _begin(self, document: Stored) -> None:
        subject = document.subject
        if subject and (document.footage or subject.exists()):
            remember_file(subject)
        wanted = [
            each for each in find_autosaved() if each.document.subject == subject or not (subject or document.entries)
        ]
        if not self._offer(wanted) and document.awaits_graph and (clip := document.footage):
            # If the footage cannot be read, the plain graph shows why on its Read.
            self._analysis.run(
                lambda: advise_graph(clip),
                lambda made: self._adopt(document, clip, *made),
                lambda error: self._adopt(document, clip, build_graph(clip), [f"Nothing could be chosen: {error}"]),
            )

    def _adopt(self, waiting: Stored, clip: Path, entries: Entries, reasons: list[str]) -> None:
        if self._space.document is waiting and waiting.awaits_graph:
            self._space.open(Stored.for_footage(clip, entries), reasons)

    def _offer(self, found: list[Autosaved]) -> bool:
        """Returns whether one was recovered."""
        for autosaved in found:
            name = autosaved.document.subject.name if autosaved.document.subject else "an untitled graph"
            question = f"The editor did not close, and left unsaved work on {name} from {autosaved.time:%d %B, %H:%M}."
            answer = dialogs.ask(self._space, question, "Recover", "Discard", cancel="Later")
            if answer == "Discard":
                autosaved.discard()
            elif answer == "Recover" and self.may_discard():
                self._space.open(autosaved.document)
                if self.autosave():  # so that there is a copy at every moment
                    autosaved.discard()
                return True
        return False

    def recover(self) -> None:
        if not (found := find_autosaved()):
            raise InputError("There is no unsaved work to recover.")
        self._offer(found)

    def new(self) -> None:
        if self.may_discard():
            self._space.open(Stored(folder=self._space.document.folder))

    def open(self, path: Path | None = None) -> None:
        kinds, folder = f"{file_dialogs.ANY};;{file_dialogs.GRAPHS}", self._space.document.folder
        path = path or file_dialogs.file_to_read(self._space, "Open a movie or a graph", folder, kinds)
        if path and self.may_discard():
            self._space.open(document := Stored.open(path))
            self._begin(document)

    def open_recent(self, path: Path) -> None:
        if path.suffix.lower() in GRAPH_SUFFIXES and not path.exists():  # it would open as a new, empty graph
            raise InputError(f"{path}: no such file")
        self.open(path)

    def save(self) -> bool:
        document = self._space.document
        if document.path is None:
            return self.save_as()
        if document.changed_on_disk():
            answer = dialogs.ask(self._space, f"{document.path.name} has changed on disk.", "Save as", "Replace")
            if answer != "Replace":
                return answer is not None and self.save_as()
        return self._write(document.path)

    def save_as(self) -> bool:
        document = self._space.document
        stem = Pattern.of(document.footage).head.rstrip("._-") if document.footage else "graph"
        start = document.path or document.folder / f"{Path(stem).stem or 'graph'}.yaml"
        path = file_dialogs.file_to_write(self._space, "Save the graph", start, file_dialogs.GRAPHS, "yaml")
        if path is None:
            return False
        known = path == document.path and not document.changed_on_disk()
        return self._write(path, ask=not known)

    def _write(self, path: Path, ask: bool = False) -> bool:
        """With `ask`, even a graph is replaced only after a yes."""
        document = self._space.document
        try:
            try:
                document.target(path).check()
                question = f"There is a graph {path.name} already." if ask and path.exists() else ""
            except ExistsError:
                question = f"{path.name} exists, and is not a graph. What it holds would be lost."
            if question and not dialogs.ask(self._space, question, "Replace", risky=True):
                return False
            document.save(path, overwrite=bool(question))
        except InputError as error:
            dialogs.tell(self._space, f"The graph was not saved. {reword(str(error))}.")
            return False
        remember_file(path)
        self.autosave()
        wrong = ", ".join(faults(document.entries))
        advice = f", but davsr render will refuse it until you mend or delete {wrong}" if wrong else ""
        self._space.say(f"Saved {path}{advice}", fault=bool(wrong))
        return True

    def may_discard(self) -> bool:
        if not self._space.document.modified:
            return True
        answer = dialogs.ask(self._space, "The graph has changes that are not saved.", "Save", "Discard")
        return self.save() if answer == "Save" else answer is not None

    def may_quit(self) -> bool:
        if may := self.may_discard():
            self._timer.stop()
            self._autosave.discard()
        return may
