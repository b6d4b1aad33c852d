"""Hears what FFmpeg logs. A demuxer that skips a damaged stretch says so nowhere else."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import av.logging

_lock = threading.Lock()  # the level is the whole process's


@contextmanager
def capture_errors() -> Iterator[list[tuple[int, str, str]]]:
    """A list that gains the level, the source and the text of each error in this thread."""
    with _lock:
        level, skips = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
        try:
            with av.logging.Capture() as lines:
                yield lines
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skips)
