"""Plays the screen's shot in a loop, forwards or backwards."""

import time
from fractions import Fraction

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from .screen import Screen

_FASTEST = 8


class Player(QObject):
    """A frame that is not in the cache yet is waited for. Among those that are, it skips to keep time."""

    changed = Signal()

    def __init__(self, screen: Screen) -> None:
        super().__init__()
        self.speed = 0  # frames for each step; below 0 is backwards
        self._screen, self._due = screen, 0.0
        self._timer = QTimer(self, singleShot=True, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._advance)
        screen.arrived.connect(self._schedule)
        screen.interrupted.connect(self.stop)
        screen.play_button.clicked.connect(self.toggle)

    def _play(self, speed: int) -> None:
        speed, was = speed if self._screen.shot else 0, self.speed
        self.speed, self._due = speed, time.monotonic()
        self._screen.play_button.setChecked(bool(speed))
        if not self._screen.playback.is_rendering:
            self._schedule()
        if speed != was:
            self.changed.emit()

    def stop(self) -> None:
        self._play(0)

    def toggle(self) -> None:
        self._play(0 if self.speed else 1)

    def shuttle(self, direction: int) -> None:
        """J and L. Each further press doubles the speed."""
        self._play(direction * min(max(2 * self.speed * direction, 1), _FASTEST))

    def _schedule(self) -> None:
        if self.speed:
            self._timer.start(max(round(1000 * (self._due - time.monotonic())), 0))

    def _advance(self) -> None:
        screen, now = self._screen, time.monotonic()
        if not (self.speed and screen.shot and screen.cached):
            return
        index, loop = screen.index, screen.cached.loop
        interval = max(float(screen.shot.clock(Fraction(index + 1)) - screen.shot.clock(Fraction(index))), 0.001)

        def after(steps: int) -> int:
            if index not in loop:
                return loop[0 if self.speed > 0 else -1]
            return loop[(index - loop.start + steps * self.speed) % len(loop)]

        steps = 1 + int(max(now - self._due, 0) / interval)
        if all(after(step) in screen.cached.frames for step in range(1, steps + 1)):
            self._due += steps * interval
        else:
            steps, self._due = 1, now + interval
        screen.show_index(after(steps))
