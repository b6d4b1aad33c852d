"""Time by stage, for `davsr bench`. Only the engine's one thread enters stages."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

seconds: defaultdict[str, float] = defaultdict(float)
_open: list[str] = []


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Counts the time inside, less that of the stages that it calls."""
    start = time.perf_counter()
    _open.append(name)
    try:
        yield
    finally:
        spent = time.perf_counter() - start
        seconds[_open.pop()] += spent
        if _open:
            seconds[_open[-1]] -= spent
