"""The Render button, and a render's progress."""

import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QGridLayout, QLabel, QProgressBar, QPushButton, QSizePolicy, QWidget

from vsdavsr._for_nodes import describe_duration

from ..cures import explain_refusal, reword
from ..marks import Marks, time_text
from ..plan import Plan, plan_render, writes_among
from ..rendering import Render, Status
from . import dialogs, theme
from .background import Worker
from .filing import Filing
from .render_dialog import RenderDialog
from .workspace import Workspace

_POLL_MILLISECONDS = 100


def _button(text: str) -> QPushButton:
    return QPushButton(text, focusPolicy=Qt.FocusPolicy.NoFocus, minimumHeight=28)


class RenderBar(QWidget):
    def __init__(self, space: Workspace, filing: Filing) -> None:
        super().__init__()
        self.running: Render | None = None
        self.status = Status("done")
        self._space, self._filing, self._planning = space, filing, Worker(space.pane.screen_.env)
        self._outputs: list[Path] = []
        self._began, self._document = 0.0, space.document
        self.button, self.cancel, self.show_folder = _button("Render..."), _button("Cancel"), _button("Show folder")
        self.button.setStyleSheet(
            f"QPushButton:enabled {{ background: {theme.ACCENT.name()}; color: black; font-weight: bold }}"
        )
        self.button.clicked.connect(lambda: space.guard(self.start)([]))
        self.cancel.clicked.connect(self._cancel)
        self.show_folder.clicked.connect(self._show_folder)
        self.progress, self.text = QProgressBar(minimumHeight=28), QLabel(textFormat=Qt.TextFormat.PlainText)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self._timer = QTimer(self, interval=_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)
        grid = QGridLayout(self)
        grid.setContentsMargins(6, 0, 6, 2)
        grid.setSpacing(5)
        grid.addWidget(self.text, 0, 0, 1, 2)
        for widget, column in ((self.button, 0), (self.progress, 0), (self.cancel, 1), (self.show_folder, 1)):
            grid.addWidget(widget, 1, column)
        grid.setColumnStretch(0, 1)
        self._show_state("")
        space.redrawn.connect(self._follow_document)

    def _follow_document(self) -> None:
        """What became of a render is told until another graph is opened."""
        self.button.setEnabled(bool(self._space.document.entries))
        if self._space.document is not self._document and not self.running:
            self._outputs = []
            self._show_state("")
        self._document = self._space.document

    def _show_state(self, text: str) -> None:
        self.text.setText(text)
        self.text.setVisible(bool(text))
        self.button.setVisible(not self.running)
        for widget in (self.progress, self.cancel):
            widget.setVisible(bool(self.running))
        self.show_folder.setVisible(bool(self._outputs) and self.status.state == "done")

    def start(self, selected: Sequence[str]) -> None:
        if self.running:
            return self._space.say("A render is running already.")
        entries, folder, pane = self._space.document.entries, self._space.document.folder, self._space.pane
        viewed = next(reversed(self._space.previewer.watch.shown_nodes(entries)), None)

        def plan(marks: Marks) -> list[Plan]:
            return plan_render(entries, folder, writes_among(entries, selected), marks)

        pane.player.stop()
        dialog = RenderDialog(self, self._planning, plan, pane.screen_.marks, partial(explain_refusal, entries, viewed))
        if dialog.exec():
            tasks = dialog.tasks
            self.running, self.status, self._began = Render(entries, folder, tasks), Status(), time.monotonic()
            self._outputs = [plan.path for plan, each in zip(dialog.plans, dialog.sections, strict=True) if each.task]
            self.progress.setRange(0, max(sum(task.summary.frames for task in tasks if task.summary), 1))
            self._show_progress(self.status)
            self.cancel.setEnabled(True)
            self._show_state("Starting...")
            self._timer.start()
        elif dialog.other_graph:
            self._filing.open(dialog.other_graph)
        elif dialog.cure:
            self._space.cure_chosen.emit(dialog.cure)
        dialog.deleteLater()

    def may_quit(self) -> bool:
        question = "A render is running. It can be resumed later."
        return not self.running or bool(dialogs.ask(self, question, "Stop it and quit"))

    def _cancel(self) -> None:
        if self.running:
            self.running.cancel()
            self.cancel.setEnabled(False)

    def _show_folder(self) -> None:
        for folder in dict.fromkeys(path.parent for path in self._outputs):
            if not QDesktopServices.openUrl(QUrl.fromLocalFile(folder)):
                self._space.say(f"No file manager could be started. The folder is {folder}", fault=True)

    def _show_progress(self, status: Status) -> None:
        total = self.progress.maximum()
        self.progress.setValue(min(status.made, total))
        self.progress.setFormat(f"%p%, {describe_duration(status.seconds_left)} left" if status.seconds_left else "%p%")
        if status.file:
            doing = "Finishing" if status.made >= total else f"Frame {status.made + 1} of {total}:"
            self.text.setText(f"{doing} {status.file}")

    def _poll(self) -> None:
        assert self.running
        old, status = self.status, self.running.poll()
        self.status = status
        if status != old:
            self._show_progress(status)
        warnings = [reword(line.removeprefix("warning: ")) for line in status.messages if line.startswith("warning")]
        if warnings and status.messages != old.messages:
            self._space.say("; ".join(dict.fromkeys(warnings)), fault=True)
        if status.state == "running":
            return
        self._timer.stop()
        self.running = None
        names, took = ", ".join(path.name for path in self._outputs), time.monotonic() - self._began
        endings = {
            "done": f"Wrote {names} in {time_text(took)}",
            "cancelled": "Cancelled. Render again to resume.",
        }
        self._show_state(endings.get(status.state, "The render failed."))
        if status.state == "failed":
            dialogs.tell(self, f"The render failed. {status.messages[-1]}")
