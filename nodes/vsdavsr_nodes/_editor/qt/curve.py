"""Retime's curve: output frames across, input frames upwards, with keys to drag."""

from fractions import Fraction

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen, QTransform
from PySide6.QtWidgets import QWidget

from ..._nodes.retime import Retime
from ..._shot import Shot
from ..entries import Entry
from ..keys import Keys, as_knobs, keys_of, move_key
from ..preview import index_at
from . import theme
from .timeline import ticks, write_small

_GRIP = 8  # pixels around a key
_SPARE = 0.08  # of the width, beyond the last key, to drag it into
_PIECES = 160  # straight ones, that the curve is drawn with


class Curve(QWidget):
    HELP = (
        "Output frames run across, and the input frames that they show upwards. Drag a key, with Shift for "
        "fractions of a frame. Double-click to add one, and right-click one to remove it."
    )
    edited = Signal(object, object)  # values by knob, and the drag that this is a step of

    def __init__(self) -> None:
        super().__init__(minimumHeight=190, contextMenuPolicy=Qt.ContextMenuPolicy.PreventContextMenu)
        self.keys: Keys = {}
        self._node: Retime | None = None
        self._source: Shot | None = None
        self._playhead: int | None = None
        self._held: int | None = None  # the key that is being dragged
        self._drag: object = None
        self._bounds = QRectF(0, 0, 1, 1)

    def show_retime(self, entry: Entry, source: Shot | None, result: Shot | None, moment: Fraction) -> None:
        self._node, self._source = entry.node if isinstance(entry.node, Retime) else None, source
        self.keys = keys_of(self._node, source, result) if self._node and source else {}
        self._playhead = result.first + index_at(result, moment) if result else None
        if result and self._node and self._node.frame and self._node.reverse:  # which plays the curve from its end
            self._playhead = result.last - index_at(result, moment)
        self._rescale()

    def _rescale(self) -> None:
        if self.keys and self._source and self._held is None:  # the axes must not move under a drag
            values = [self._source.first, self._source.last, *self.keys.values()]
            width = max(max(self.keys) - min(self.keys), 1) * (1 + _SPARE)
            self._bounds = QRectF(min(self.keys), min(values), width, max(max(values) - min(values), 1))
        self.update()

    @property
    def _plot(self) -> QRectF:
        return QRectF(self.rect()).adjusted(42, 12, -6, -22)

    def _transform(self) -> QTransform:
        """From frames to pixels."""
        plot, bounds = self._plot, self._bounds
        transform = QTransform.fromTranslate(plot.left(), plot.bottom())
        transform.scale(plot.width() / bounds.width(), -plot.height() / bounds.height())
        return transform.translate(-bounds.left(), -bounds.top())

    def point_of(self, output: float, value: float) -> QPointF:
        return self._transform().map(QPointF(output, value))

    def _line(self) -> list[QPointF]:
        if not (self._node and self._node.frame):
            return [self.point_of(*key) for key in self.keys.items()]
        first, last = min(self.keys), max(self.keys)
        outputs = sorted({*self.keys, *(first + (last - first) * step / _PIECES for step in range(_PIECES))})
        return [self.point_of(output, self._node._input_frame(output)) for output in outputs]

    def _draw_axes(self, painter: QPainter) -> None:
        plot, bounds = self._plot, self._bounds
        for number in ticks(bounds.left(), bounds.right(), plot.width() / 40):
            x = self.point_of(number, 0).x()
            painter.setPen(theme.WINDOW)
            painter.drawLine(QLineF(x, plot.top(), x, plot.bottom()))
            painter.setPen(theme.FAINT)
            write_small(painter, QPointF(x, plot.bottom() + 13), str(number))
        for number in ticks(bounds.top(), bounds.bottom(), plot.height() / 22):
            y = self.point_of(0, number).y()
            painter.setPen(theme.WINDOW)
            painter.drawLine(QLineF(plot.left(), y, plot.right(), y))
            painter.setPen(theme.FAINT)
            write_small(painter, QPointF(plot.left() / 2 - 1, y), str(number))

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.FIELD)
            if not self.keys:
                painter.setPen(theme.FAINT)
                return write_small(painter, QRectF(self.rect()).center(), "no curve yet")
            self._draw_axes(painter)
            if self._playhead is not None:
                x = self.point_of(self._playhead, 0).x()
                painter.setPen(theme.ACCENT)
                painter.drawLine(QLineF(x, self._plot.top(), x, self._plot.bottom()))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(theme.TEXT, 1.5))
            painter.drawPolyline(self._line())
            for key, value in self.keys.items():
                painter.setBrush(theme.ACCENT if key == self._held else theme.FIELD)
                painter.drawEllipse(self.point_of(key, value), 3.5, 3.5)
            if self._held is not None and self._held in self.keys:
                write_small(painter, self._plot.topLeft() + QPointF(44, 4), f"{self._held}: {self.keys[self._held]:g}")

    def _key_at(self, event: QMouseEvent) -> int | None:
        distances = {
            key: QLineF(self.point_of(key, value), event.position()).length() for key, value in self.keys.items()
        }
        return min((key for key in distances if distances[key] < _GRIP), key=distances.__getitem__, default=None)

    def _emit(self, keys: Keys, drag: object) -> None:
        if self._node:
            self.edited.emit(as_knobs(keys, self._node), drag)

    def _move(self, keys: Keys, key: int, event: QMouseEvent) -> None:
        if self._source:
            at = self._transform().inverted()[0].map(event.position())
            digits = 2 if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else 0
            self._held, keys = move_key(keys, key, at.x(), round(at.y(), digits), self._source)
            self._emit(keys, self._drag)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        key, self._drag = self._key_at(event), object()
        if event.button() == Qt.MouseButton.LeftButton:
            self._held = key
            self.update()
        elif event.button() == Qt.MouseButton.RightButton and key is not None and len(self.keys) > 2:
            self._emit({other: value for other, value in self.keys.items() if other != key}, None)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self.keys and event.button() == Qt.MouseButton.LeftButton and self._key_at(event) is None:
            self._move(self.keys, round(self._transform().inverted()[0].map(event.position()).x()), event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._held is not None:
            self._move(self.keys, self._held, event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._held = None
        self._rescale()
