"""Beside the graph: what its nodes warn of, and why it was made as it is."""

from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QScrollArea, QToolButton, QVBoxLayout, QWidget

from ..cures import Cure
from . import theme
from .notice import Notice

_WIDTH = 370

Warnings = Sequence[tuple[str, Sequence[Cure]]]


class Notes(QScrollArea):
    chosen = Signal(object)  # a Cure

    def __init__(self) -> None:
        super().__init__(widgetResizable=True, frameShape=QFrame.Shape.NoFrame, visible=False)
        self.setFixedWidth(_WIDTH)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.reasons: Sequence[str] = ()
        self.notices: list[Notice] = []
        self._warnings: Warnings = []

    def show_reasons(self, reasons: Sequence[str]) -> None:
        self.reasons = reasons
        self._rebuild()

    def show_warnings(self, warnings: Warnings) -> None:
        if warnings != self._warnings:
            self._warnings = warnings
            self._rebuild()

    def _rebuild(self) -> None:
        page, self.notices = QWidget(), []
        column, head = QVBoxLayout(page, spacing=5), QHBoxLayout()
        column.setContentsMargins(8, 2, 6, 4)
        head.addWidget(
            QLabel("What was chosen at first, and why" if self.reasons else "Warnings", styleSheet="font-weight: bold")
        )
        head.addWidget(close := QToolButton(text="Hide", autoRaise=True, focusPolicy=Qt.FocusPolicy.NoFocus))
        close.clicked.connect(self.hide)
        column.addLayout(head)
        for text, cures in self._warnings:
            column.addWidget(notice := Notice())
            notice.set_style(f"background: {theme.WARNING.name()}", "color: white")
            notice.show_text(text, cures)
            notice.chosen.connect(self.chosen)
            self.notices.append(notice)
        for reason in self.reasons:
            column.addWidget(QLabel(reason, wordWrap=True, textFormat=Qt.TextFormat.PlainText))
        column.addStretch(1)
        if old := self.takeWidget():
            old.deleteLater()
        self.setWidget(page)
        self.setVisible(bool(self.reasons or self._warnings))
