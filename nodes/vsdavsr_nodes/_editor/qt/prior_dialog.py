"""Downloads a named prior, once the user has seen its size and its licence."""

import threading

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QLabel, QProgressBar, QVBoxLayout, QWidget

from vsdavsr._for_nodes import NAMED_PRIORS, InputError, fetch_prior

from ..cures import reword
from . import theme


class _Cancelled(Exception):
    pass


class PriorDialog(QDialog):
    """It is accepted once the file is here."""

    _advanced = Signal(int)
    _ended = Signal(str)  # why it failed, if it did

    def __init__(self, parent: QWidget, name: str) -> None:
        super().__init__(parent, windowTitle="Download a prior", minimumWidth=520)
        prior = self._prior = NAMED_PRIORS[name]
        self._closed = threading.Event()
        about = f"The prior {name} has to be downloaded, once. It is {prior.summary}.\n\nIt comes from {prior.url}"
        self.about, self.fault = (QLabel(text, wordWrap=True) for text in (about, ""))
        self.fault.setStyleSheet(f"color: {theme.FAULT_TEXT.name()}")
        for label in (self.about, self.fault):
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.progress, buttons = QProgressBar(maximum=prior.size, value=0), QDialogButtonBox()
        self._download = buttons.addButton("Download", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.addButton("Cancel", QDialogButtonBox.ButtonRole.RejectRole)
        column = QVBoxLayout(self, spacing=10)
        for widget in (self.about, self.progress, self.fault, buttons):
            column.addWidget(widget)
        self.fault.hide()
        buttons.accepted.connect(self._start)
        buttons.rejected.connect(self.reject)
        self.finished.connect(lambda _: self._closed.set())
        self._advanced.connect(self.progress.setValue)
        self._ended.connect(self._end)

    def _start(self) -> None:
        self._download.setEnabled(False)
        self.fault.hide()
        threading.Thread(target=self._fetch, daemon=True).start()

    def _advance(self, done: int) -> None:
        if self._closed.is_set():
            raise _Cancelled
        self._advanced.emit(done)

    def _fetch(self) -> None:
        try:
            fetch_prior(self._prior.name, self._advance)
        except _Cancelled:
            pass
        except (InputError, OSError) as error:
            self._ended.emit(str(error))
        else:
            self._ended.emit("")

    def _end(self, fault: str) -> None:
        if not fault:
            return self.accept()
        self.progress.setValue(0)
        self.fault.setText(f"{reword(fault)}.")
        self.fault.show()
        self._download.setText("Try again")
        self._download.setEnabled(True)
        self._download.setFocus()
        self.resize(self.width(), self.heightForWidth(self.width()))
