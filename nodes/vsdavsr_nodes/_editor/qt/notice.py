"""A message, with a button for each thing that can be done about it."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton, QVBoxLayout

from ..cures import Cure


class Notice(QFrame):
    chosen = Signal(object)  # a Cure

    def __init__(self, centred: bool = False) -> None:
        super().__init__(visible=False, objectName="notice")
        self.label = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.buttons: dict[str, QPushButton] = {}
        self._shown: object = None
        self._row, column = QHBoxLayout(), QVBoxLayout(self)
        column.setContentsMargins(*[30 if centred else 6] * 4)
        self._row.setAlignment(Qt.AlignmentFlag.AlignCenter if centred else Qt.AlignmentFlag.AlignLeft)
        if centred:
            self.label.setAlignment(Qt.AlignmentFlag.AlignCenter)
            column.setSpacing(16)
            column.setAlignment(Qt.AlignmentFlag.AlignVCenter)
        column.addWidget(self.label)
        column.addLayout(self._row)

    def set_style(self, background: str, text: str) -> None:
        """Both are declarations of a style sheet."""
        sheet = f"#notice {{ {background} }} #notice QLabel {{ {text} }}"
        if sheet != self.styleSheet():
            self.setStyleSheet(sheet)

    def show_text(self, text: str, cures: Sequence[Cure] = ()) -> None:
        """An empty text hides it."""
        if (text, cures) == self._shown:
            return
        self._shown = text, cures
        self.label.setText(text)
        for button in self.buttons.values():
            button.hide()
            button.deleteLater()
        self.buttons = {}
        for cure in cures:
            button = self.buttons[cure.label] = QPushButton(cure.label.replace("&", "&&"), minimumWidth=40)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(partial(self._choose, cure))
            self._row.addWidget(button)
        self.setVisible(bool(text))

    def _choose(self, cure: Cure, *_: object) -> None:
        self.chosen.emit(cure)
