"""Work that takes time, kept off Qt's thread."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import vapoursynth as vs
from PySide6.QtCore import QObject, Signal


def _raise(error: Exception) -> None:
    if not isinstance(error, vs.Error):  # the viewer reports a frame that fails
        raise error


class Worker(QObject):
    """A thread whose work is wanted only until newer work comes."""

    _finished = Signal(object, object)

    def __init__(self, environment: Any) -> None:
        """The work runs in this environment of VapourSynth's."""
        super().__init__()
        self._pool, self._environment, self._token = ThreadPoolExecutor(1), environment, object()
        self._finished.connect(self._deliver)

    def run[T](
        self, work: Callable[[], T], then: Callable[[T], None], failed: Callable[[Exception], None] = _raise
    ) -> None:
        """`then` or `failed` is called on Qt's thread."""
        token = self._token = object()

        def job() -> None:
            if token is self._token:
                try:
                    with self._environment.use():
                        self._finished.emit(token, partial(then, work()))
                except Exception as error:
                    self._finished.emit(token, partial(failed, error))

        self._pool.submit(job)

    def drop(self) -> None:
        self._token = object()

    def _deliver(self, token: object, then: Any) -> None:
        if token is self._token:
            then()
