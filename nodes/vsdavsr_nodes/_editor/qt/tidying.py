"""How a Dot and a Backdrop are drawn and dragged."""

from typing import Any

from NodeGraphQt.constants import Z_VAL_PIPE
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsSceneMouseEvent

from ..entries import Entry
from ..knobs import as_text
from ..placing import SIZE, backdrop_size, nodes_on
from . import theme
from .items import Box, write_fitted

_DOT = QRectF(SIZE.x / 2 - 10, SIZE.y / 2 - 10, 20, 20)
_BACKDROP = QColor(75, 90, 110)
_HEADING = 24
_GRIP = 16
_SMALLEST = 60


class DotBox(Box):
    def boundingRect(self) -> QRectF:
        return _DOT

    def paint(self, painter: QPainter, *_: Any) -> None:
        painter.setBrush(theme.FAULT if self.fault else theme.TEXT)
        painter.setPen(QPen(theme.ACCENT, 3) if self.isSelected() else QPen(theme.INK, 1))
        painter.drawEllipse(_DOT.adjusted(2, 2, -2, -2))


class BackdropBox(Box):
    """Only its heading and its corner catch the mouse, so that the canvas works as usual inside it."""

    def __init__(self, name: str, entry: Entry) -> None:
        super().__init__(name, entry)
        self._resizing = False
        self.setZValue(Z_VAL_PIPE - 1)
        self._resize(*backdrop_size(entry))

    def _resize(self, width: float, height: float) -> None:
        self.prepareGeometryChange()
        self.width, self.height = (max(round(side), _SMALLEST) for side in (width, height))
        self.update()

    def obstacles(self, with_ports: bool) -> list[QRectF]:
        return []

    def resized_knobs(self) -> dict[str, str]:
        """Empty unless its corner has been dragged."""
        size = self.width, self.height
        return {} if size == backdrop_size(self.entry) else {"bdwidth": str(size[0]), "bdheight": str(size[1])}

    def show_state(self, entry: Entry, fault: str, viewed: bool) -> None:
        if entry != self.entry:
            self._resize(*backdrop_size(entry))
        super().show_state(entry, fault, viewed)

    @property
    def heading(self) -> QRectF:
        return QRectF(0, 0, self.width, _HEADING)

    @property
    def grip(self) -> QRectF:
        return QRectF(self.width - _GRIP, self.height - _GRIP, _GRIP, _GRIP)

    def shape(self) -> QPainterPath:
        path = QPainterPath()
        path.addRect(self.heading)
        path.addRect(self.grip)
        return path

    def paint(self, painter: QPainter, *_: Any) -> None:
        body, grip = self.boundingRect(), self.grip
        painter.fillRect(body, _BACKDROP.darker(115))
        painter.fillRect(self.heading, theme.FAULT if self.fault else _BACKDROP.lighter(120))
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(_BACKDROP.lighter(150))
        painter.drawPolygon([grip.topRight(), grip.bottomRight(), grip.bottomLeft()])
        if self.isSelected():
            painter.setPen(QPen(theme.ACCENT, 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRect(body.adjusted(1, 1, -1, -1))
        painter.setPen(theme.TEXT)
        write_fitted(painter, self.heading, as_text(self.entry.knobs.get("label")) or self.name, 13, bold=True)

    def mousePressEvent(self, event: QGraphicsSceneMouseEvent) -> None:
        self._resizing = self.grip.contains(event.pos())
        super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QGraphicsSceneMouseEvent) -> None:
        if self._resizing:
            return self._resize(*(event.pos() + QPointF(_GRIP, _GRIP) / 2).toTuple())
        boxes = self.viewer().boxes
        for name in nodes_on({name: box.entry for name, box in boxes.items()}, self.name):
            boxes[name].setSelected(True)  # Qt drags all that is selected
        super().mouseMoveEvent(event)
