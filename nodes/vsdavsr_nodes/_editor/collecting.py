"""Gathers the warnings of one thread's work. `warnings.catch_warnings` would take every thread's."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def route_warnings(otherwise: Callable[[str], None]) -> None:
    """For the whole process. Those that nothing collects go to `otherwise`."""

    def show(message: Warning | str, *_: object) -> None:
        collected = _collected.get()
        (otherwise if collected is None else collected.append)(str(message))

    warnings.filterwarnings("always", category=UserWarning, module="vsdavsr")  # a rebuilt node must warn again
    warnings.showwarning = show  # type: ignore[assignment]


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    token = _collected.set(collected := list[str]())
    try:
        yield collected
    finally:
        _collected.reset(token)
