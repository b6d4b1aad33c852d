"""The one thread on which all torch work runs.

torch spreads each operation over every core by itself. Calling it from VapourSynth's many threads
would start a team for each, and they would fight over the cores and hoard memory.
"""

import heapq
import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any


class _Worker:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "vsdavsr")
        self._lock, self._order = threading.Lock(), itertools.count()
        self._waiting: list[tuple[int, int, Callable[[], Any], Future[Any]]] = []

    def run[T](self, rank: int, job: Callable[[], T]) -> T:
        future: Future[T] = Future()
        with self._lock:
            heapq.heappush(self._waiting, (rank, next(self._order), job, future))
        self._pool.submit(self._serve)
        return future.result()

    def _serve(self) -> None:
        with self._lock:
            *_, job, future = heapq.heappop(self._waiting)
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)


@cache
def _worker(process: int) -> _Worker:
    """One for each process, since threads do not survive a fork."""
    return _Worker()


def run[T](rank: int, job: Callable[[], T]) -> T:
    """Waits for `job`. Of the jobs that wait, the lowest rank goes first, so frames run in time order."""
    return _worker(os.getpid()).run(rank, job)
