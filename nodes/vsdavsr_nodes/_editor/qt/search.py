"""What Tab opens: a field that finds a class of node by its name, or by what it does."""

import inspect

from PySide6.QtCore import QEvent, QObject, QPoint, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication, QFrame, QLineEdit, QListWidget, QVBoxLayout, QWidget

from ..._graph.registry import node_classes
from ..finding import PURPOSES, find_nodes


class Search(QFrame):
    picked = Signal(str)

    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self.setAutoFillBackground(True)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.resize(330, 190)
        self.hide()
        self._canvas, self.at = canvas, QPoint()
        self._field, self._list = QLineEdit(placeholderText="A name, or a word such as upscale or slow"), QListWidget()
        self._list.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self, spacing=2)
        layout.setContentsMargins(3, 3, 3, 3)
        layout.addWidget(self._field)
        layout.addWidget(self._list)
        self._field.installEventFilter(self)
        self._field.textChanged.connect(self._fill)
        self._list.itemClicked.connect(lambda _: self._finish(pick=True))

    def open(self, at: QPoint) -> None:
        self.at, room = at, self._canvas.size() - self.size()
        self.move(max(min(at.x(), room.width()), 0), max(min(at.y(), room.height()), 0))
        self._field.clear()
        self._fill("")
        self.show()
        self._field.setFocus()

    def _fill(self, text: str) -> None:
        self._list.clear()
        for row, name in enumerate(find_nodes(text)):
            self._list.addItem(f"{name}: {PURPOSES[name].summary}" if name in PURPOSES else name)
            self._list.item(row).setData(Qt.ItemDataRole.UserRole, name)
            self._list.item(row).setToolTip(inspect.cleandoc(node_classes()[name].__doc__ or ""))
        self._list.setCurrentRow(0)

    def _finish(self, pick: bool) -> None:
        self._canvas.setFocus()
        self.hide()
        if pick and self._list.currentItem():
            self.picked.emit(self._list.currentItem().data(Qt.ItemDataRole.UserRole))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusOut:
            self.hide()
        if not isinstance(event, QKeyEvent) or event.type() != QEvent.Type.KeyPress:
            return False
        if event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down):
            QApplication.sendEvent(self._list, event)
        elif event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Tab, Qt.Key.Key_Escape):
            self._finish(pick=event.key() != Qt.Key.Key_Escape)
        else:
            return False
        return True
