"""A timeline in the graph's own frame numbers. vsview's counts from 0."""

import math

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from . import theme

_INSET = 22  # room for half a label at each end
_LABEL_PITCH = 56


def ticks(low: float, high: float, most: float) -> range:
    """Round whole numbers between two ends: every 1, 2, 5, 10, 20..."""
    least = max((high - low) / max(most, 1), 1)
    decade = 10 ** math.floor(math.log10(least))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return range(math.ceil(low / step) * step, math.floor(high) + 1, step)


def write_small(painter: QPainter, centre: QPointF, text: str) -> None:
    font = painter.font()
    font.setPixelSize(10)
    painter.setFont(font)
    painter.drawText(QRectF(centre.x() - 50, centre.y() - 8, 100, 16), Qt.AlignmentFlag.AlignCenter, text)


class Timeline(QWidget):
    scrubbed = Signal(int)  # a frame's number

    def __init__(self) -> None:
        super().__init__(minimumHeight=30)
        self._first = self._last = self._number = 1

    def show_frame(self, number: int, first: int, last: int) -> None:
        self._number, self._first, self._last = number, first, last
        self.update()

    @property
    def _pitch(self) -> float:
        return float(max(self.width() - 2 * _INSET, 1) / max(self._last - self._first, 1))

    def x_of(self, number: int) -> float:
        return _INSET + (number - self._first) * self._pitch

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            bottom = self.height() - 3
            painter.fillRect(self.rect().adjusted(0, 3, -4, -3), theme.FIELD)
            painter.setPen(theme.FAINT)
            for number in ticks(self._first, self._last, self.width() / 6):
                painter.drawLine(QLineF(self.x_of(number), bottom - 4, self.x_of(number), bottom - 1))
            playhead = self.x_of(self._number)
            for number in ticks(self._first, self._last, self.width() / _LABEL_PITCH):
                painter.drawLine(QLineF(self.x_of(number), bottom - 9, self.x_of(number), bottom - 1))
                if abs(self.x_of(number) - playhead) > _LABEL_PITCH / 2:
                    write_small(painter, QPointF(self.x_of(number), 12), str(number))
            painter.setPen(theme.ACCENT)
            write_small(painter, QPointF(playhead, 12), str(self._number))
            painter.fillRect(QRectF(playhead - 1, 19, 3, bottom - 19), theme.ACCENT)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.scrubbed.emit(self._first + round((event.position().x() - _INSET) / self._pitch))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)
