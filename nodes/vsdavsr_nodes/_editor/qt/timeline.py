"""The timeline: time or frame numbers, the in and out points, and which frames are in the cache."""

import math
from collections.abc import Iterator
from fractions import Fraction

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from ..frame_cache import CachedShot
from ..marks import time_text
from ..preview import index_at
from . import theme

_INSET = 24  # room for half a label at each end
_LABEL_PITCH = 64
_TIME_STEPS = [Fraction(tenths, 10) for tenths in (1, 2, 5)] + [
    Fraction(unit * count) for unit in (1, 60, 3600) for count in (1, 2, 5, 10, 15, 30)
]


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
    scrubbed = Signal(int)  # a frame's index

    def __init__(self) -> None:
        super().__init__(minimumHeight=32)
        self.in_frames = False
        self._cached: CachedShot | None = None
        self._index, self._marked = 0, range(0)

    def show_frame(self, cached: CachedShot | None, index: int, marked: range) -> None:
        self._cached, self._index, self._marked = cached, index, marked
        self.update()

    def toggle_frames(self) -> None:
        self.in_frames = not self.in_frames
        self.update()

    @property
    def _pitch(self) -> float:
        count = self._cached.shot.clip.num_frames if self._cached else 1
        return float(max(self.width() - 2 * _INSET, 1) / count)

    def x_of(self, position: float) -> float:
        """A frame reaches from its index to the next."""
        return _INSET + position * self._pitch

    def labels(self) -> Iterator[tuple[float, str]]:
        """Positions, and what is written at them."""
        if self._cached is None:
            return
        shot, most = self._cached.shot, max(self.width() / _LABEL_PITCH, 1)
        if self.in_frames:
            yield from ((n - shot.first + 0.5, str(n)) for n in ticks(shot.first, shot.last, most))
            return
        start, end = (shot.clock(Fraction(n)) for n in (0, shot.clip.num_frames))
        step = next((step for step in _TIME_STEPS if (end - start) / step <= most), end - start)
        for time in (step * count for count in range(math.ceil(start / step), math.floor(end / step) + 1)):
            index = index_at(shot, time)
            before, after = (shot.clock(Fraction(n)) for n in (index, index + 1))
            yield index + float((time - before) / (after - before or 1)), time_text(time, decimals=int(step < 1))

    def _band(self, frames: range, top: float, height: float) -> QRectF:
        return QRectF(self.x_of(frames.start), top, max(len(frames) * self._pitch, 1), height)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            bottom = self.height() - 3
            painter.fillRect(self.rect().adjusted(0, 3, -4, -3), theme.FIELD)
            if self._cached is None:
                return
            if self._marked:
                painter.fillRect(band := self._band(self._marked, 3, bottom - 3), theme.MARKED)
                for x in (band.left(), band.right()):
                    painter.fillRect(QRectF(x - 1, 17, 2, bottom - 17), theme.MARKED.lighter(260))
            for run in self._cached.runs():
                painter.fillRect(self._band(run, bottom - 3, 3), theme.CACHED)
            painter.setPen(theme.FAINT.lighter(125))
            for position, text in self.labels():
                painter.drawLine(QLineF(self.x_of(position), 19, self.x_of(position), bottom - 4))
                write_small(painter, QPointF(self.x_of(position), 11), text)
            painter.fillRect(QRectF(self.x_of(self._index + 0.5) - 1, 16, 3, bottom - 16), theme.ACCENT)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.scrubbed.emit(math.floor((event.position().x() - _INSET) / self._pitch))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)
