"""Starts a render, and shows its progress."""

import time
from collections.abc import Sequence
from datetime import timedelta

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QWidget

from ..._render.job import Policy
from ..document import Document
from ..rendering import Render, Status, standing, writes_among
from . import dialogs

_POLL_MILLISECONDS = 100


class RenderBar(QWidget):
    said = Signal(str)

    def __init__(self) -> None:
        super().__init__(visible=False)
        self.running: Render | None = None
        self.status = Status("done")
        self._since = self.status, 0.0  # the first status of the file in hand, and its time
        self._bar = QProgressBar(minimumWidth=380, maximumHeight=18)
        self.cancel = QPushButton("Cancel", focusPolicy=Qt.FocusPolicy.NoFocus, maximumHeight=20)
        self.cancel.clicked.connect(self._cancel)
        self._timer = QTimer(self, interval=_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._bar)
        layout.addWidget(self.cancel)

    def start(self, document: Document, selected: Sequence[str]) -> None:
        if self.running:
            return self.said.emit("A render is running already.")
        entries = document.entries
        names = writes_among(entries, selected)
        if policy := self._policy({entries[n].knobs["file"]: standing(entries, document.folder, n) for n in names}):
            self.running, self.status = Render(entries, document.folder, names, policy), Status()
            self._bar.setRange(0, 0)
            self.cancel.setEnabled(True)
            self.said.emit(f"Rendering {', '.join(names)}")
            self.show()
            self._timer.start()

    def _policy(self, standings: dict[str, str]) -> Policy | None:
        unfinished, present = (
            ", ".join(file for file, state in standings.items() if state == kind) for kind in ("unfinished", "exists")
        )
        if unfinished:
            others = f" Starting again also replaces {present}." if present else ""
            answer = dialogs.ask(
                self.window(), f"A render of {unfinished} is unfinished.{others}", "Resume", "Start again"
            )
            return Policy(resume=answer == "Resume", overwrite=answer != "Resume") if answer else None
        if present:
            return (
                Policy(overwrite=True) if dialogs.ask(self.window(), f"{present} exists already.", "Replace") else None
            )
        return Policy()

    def _cancel(self) -> None:
        if self.running:
            self.running.cancel()
            self.cancel.setEnabled(False)

    def _poll(self) -> None:
        assert self.running
        old, status = self.status, self.running.poll()
        self.status = status
        if status.file != old.file:
            self._since = status, time.monotonic()
        if status.total and status != old:
            made, seconds = status.done - self._since[0].done, time.monotonic() - self._since[1]
            left = f", {timedelta(seconds=round(seconds * (status.total - status.done) / made))} left" if made else ""
            self._bar.setRange(0, status.total)
            self._bar.setValue(status.done)
            self._bar.setFormat(f"%v of %m{left}")
        warnings = [line for line in status.messages if line.startswith("warning")]
        if status.messages != old.messages:
            self.said.emit("; ".join(dict.fromkeys([status.messages[-1], *warnings])))
        if status.state == "running":
            return
        self._timer.stop()
        self.hide()
        self.running = None
        if status.state == "cancelled":
            self.said.emit("The render is cancelled. Render again to resume from its last finished part.")
        elif status.state == "failed":
            dialogs.tell(self.window(), f"The render failed: {status.messages[-1]}")
