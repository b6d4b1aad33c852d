"""Nodes, ports and pipes, drawn as in Nuke."""

import html
from pathlib import PurePath
from typing import Any

from NodeGraphQt.constants import PipeEnum, PortTypeEnum
from NodeGraphQt.qgraphics.node_abstract import AbstractNodeItem
from NodeGraphQt.qgraphics.pipe import PipeItem
from NodeGraphQt.qgraphics.port import PortItem
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QLinearGradient, QPainter, QPainterPath, QPainterPathStroker, QPen, QPolygonF
from PySide6.QtWidgets import QGraphicsSceneMouseEvent, QGraphicsSimpleTextItem

from ..._graph.drawing import colour_of
from ..entries import Entry, Port
from ..knobs import as_text
from ..placing import SIZE
from ..routing import Rect, route
from . import theme

_PORT = QRectF(0, 0, 22, 16)  # what the mouse can catch
_PORT_GAP = 4  # from a node's edge to the middle of its ports
_REACH = 400  # how far to either side of a straight pipe a detour may go


class Socket(PortItem):
    def __init__(self, box: "Box", port: Port | None, label: str, centre: QPointF) -> None:
        """`port` is None for the output."""
        super().__init__(box)
        self.port, self.name = port, label
        self.port_type = (PortTypeEnum.OUT if port is None else PortTypeEnum.IN).value
        self.multi_connection = port is None
        self.setToolTip(f"<p>{html.escape(box.entry.help(port))}</p>" if isinstance(port, str) else "")
        self._label = QGraphicsSimpleTextItem(label, self)
        self._label.setBrush(theme.TEXT)
        self._label.setScale(0.85)
        self.setPos(centre - _PORT.center())

    def redraw_connected_pipes(self) -> None:
        """The label keeps out of its pipe's way."""
        super().redraw_connected_pipes()
        paths = [pipe.path() for pipe in self.connected_pipes]
        from_right = any(path.pointAtPercent(0.98).x() > path.pointAtPercent(1).x() for path in paths)
        left = self.x() < 0 if isinstance(self.port, str) else from_right
        down = 1 if self.port == "mask" else -14 if self.port == "guide" else -12
        self._label.setPos(_PORT.center() + QPointF(-5 - self._label.boundingRect().width() if left else 6, down))
        # The spare input at the end of a list of them needs no number.
        self._label.setVisible(bool(self.connected_pipes) or not self.name.isdigit())

    def boundingRect(self) -> QRectF:
        return _PORT

    def paint(self, painter: QPainter, *_: Any) -> None:
        x, y = _PORT.center().toTuple()
        painter.setPen(QPen(theme.ACCENT if self.hovered else theme.TEXT, 1))
        painter.setBrush(theme.ACCENT if self.hovered else theme.TEXT if self.connected_pipes else theme.FIELD)
        if isinstance(self.port, str):
            out = -1 if self.x() < 0 else 1
            painter.drawPolygon([QPointF(x + 4 * out, y - 5), QPointF(x + 4 * out, y + 5), QPointF(x - 3 * out, y)])
        else:
            painter.drawPolygon([QPointF(x - 5, y - 3), QPointF(x + 5, y - 3), QPointF(x, y + 4)])

    def mousePressEvent(self, event: QGraphicsSceneMouseEvent) -> None:
        event.accept()


class Pipe(PipeItem):
    def __init__(self, one: Socket, other: Socket) -> None:
        super().__init__()
        self.set_connections(one, other)
        self.color = (*theme.TEXT.darker(115).getRgb(),)
        if self.input_port.node.entry.kind == "Viewer":
            self.color, self.style = theme.FAINT.getRgb(), PipeEnum.DRAW_TYPE_DOTTED.value
        for arrow in self.childItems():  # the ports show the direction
            arrow.setOpacity(0)
        self.reset()

    def draw_path(self, start_port: Socket, end_port: Socket | None = None, cursor_pos: QPointF | None = None) -> None:
        if not (self.scene() and self.input_port and self.output_port):
            return
        start, end = (port.sceneBoundingRect().center() for port in (self.output_port, self.input_port))
        area = QRectF(start, end).normalized().adjusted(-_REACH, -_REACH, _REACH, _REACH)
        near = self.scene().items(area, Qt.ItemSelectionMode.IntersectsItemBoundingRect)
        ends = self.input_port.node, self.output_port.node
        rects = (rect for box in near if isinstance(box, Box) for rect in box.obstacles(with_ports=box not in ends))
        boxes = [Rect(*rect.getCoords()) for rect in rects]
        path = QPainterPath()
        path.addPolygon(QPolygonF([QPointF(*spot) for spot in route(start.toTuple(), end.toTuple(), boxes)]))
        self.setPath(path)

    def shape(self) -> QPainterPath:
        """The line alone. Qt would close a bent path, and count all that lies inside."""
        return QPainterPathStroker(QPen(Qt.GlobalColor.black, 4)).createStroke(self.path())


class Box(AbstractNodeItem):
    def __init__(self, name: str, entry: Entry) -> None:
        super().__init__(name)
        self.width, self.height = SIZE
        self.entry, self.fault, self.viewed = entry, "", False
        body, sides = self.boundingRect(), entry.side_ports
        self.sockets: dict[Port, Socket] = {}
        for port, label in entry.ports.items():
            if isinstance(port, str):
                x = body.right() + _PORT_GAP if port == "mask" else -_PORT_GAP
                centre = QPointF(x, body.height() * (2 * sides.index(port) + 1) / (2 * len(sides)))
            else:
                share = (port + 1) / (len(entry.ports) - len(sides) + 1)
                centre = QPointF(body.left() + share * body.width(), body.top() - _PORT_GAP)
            self.sockets[port] = Socket(self, port, label, centre)
        below = QPointF(body.center().x(), body.bottom() + _PORT_GAP)
        self.output = Socket(self, None, "", below) if entry.has_output else None

    def obstacles(self, with_ports: bool) -> list[QRectF]:
        """What pipes go round. One that passed over a port at its side would seem to end there."""
        sides = (self.sockets[port] for port in self.entry.side_ports if with_ports)
        return [self.sceneBoundingRect(), *(each.mapRectToScene(_PORT | each.childrenBoundingRect()) for each in sides)]

    def turn_port_to(self, port: str, source: "Box") -> None:
        """So that the pipe of a port at its side need not go round it."""
        x = -_PORT_GAP if source.x() < self.x() else SIZE.x + _PORT_GAP
        self.sockets[port].setX(x - _PORT.center().x())

    def show_state(self, entry: Entry, fault: str, viewed: bool) -> None:
        if (entry, fault, viewed) != (self.entry, self.fault, self.viewed):
            self.entry, self.fault, self.viewed = entry, fault, viewed
            self.update()
        self.setToolTip(f"<p>{html.escape(fault or entry.kind)}</p>")

    def _caption(self) -> str:
        knobs = self.entry.knobs
        kind = "" if self.name.rstrip("0123456789") == self.entry.kind else self.entry.kind
        return as_text(knobs.get("label")) or PurePath(as_text(knobs.get("file"))).name or kind

    def paint(self, painter: QPainter, *_: Any) -> None:
        rect = self.boundingRect().adjusted(1.5, 1.5, -1.5, -1.5)
        colour = theme.FAULT if self.fault else QColor(*colour_of(self.entry.kind))
        shading = QLinearGradient(rect.topLeft(), rect.bottomLeft())
        shading.setColorAt(0, colour.darker(140) if self.entry.disabled else colour.lighter(115))
        shading.setColorAt(1, colour.darker(160 if self.entry.disabled else 105))
        painter.setBrush(shading)
        painter.setPen(QPen(theme.ACCENT, 3) if self.isSelected() else QPen(theme.INK, 1))
        painter.drawRoundedRect(rect, 4, 4)
        if self.entry.disabled:
            painter.setPen(QPen(theme.INK, 1.5))
            painter.drawLines([rect.topLeft(), rect.bottomRight(), rect.bottomLeft(), rect.topRight()])
        painter.setPen(Qt.GlobalColor.white if self.fault or self.entry.disabled else theme.INK)
        rect.adjust(4, 2, -4, -2)
        if caption := self.fault.rpartition("/")[2] or self._caption():
            write_fitted(
                painter, rect.adjusted(0, rect.height() / 2, 0, 0), caption, 10, bold=False, at_end=bool(self.fault)
            )
            rect.setHeight(rect.height() / 2 + 2)
        write_fitted(painter, rect, self.name, 12, bold=self.viewed)

    def mousePressEvent(self, event: QGraphicsSceneMouseEvent) -> None:
        if self.viewer().wiring:
            event.ignore()
        else:
            super().mousePressEvent(event)
            self.viewer().chosen.emit(self.name)  # NodeViewer may have named a node that is only near


def write_fitted(painter: QPainter, rect: QRectF, text: str, pixels: int, bold: bool, at_end: bool = False) -> None:
    font = painter.font()
    font.setPixelSize(pixels)
    font.setBold(bold)
    painter.setFont(font)
    cut = Qt.TextElideMode.ElideRight if at_end else Qt.TextElideMode.ElideMiddle
    fitted = painter.fontMetrics().elidedText(" ".join(text.split()), cut, int(rect.width()))
    painter.drawText(rect, Qt.AlignmentFlag.AlignCenter, fitted)
