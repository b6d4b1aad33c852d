"""Keeps what took long to learn of a movie, in the user's cache folder."""

import hashlib
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path
from pydantic import TypeAdapter, ValidationError

from vsdavsr._for_nodes import __version__, write_whole

_WORTH_KEEPING = 2  # seconds of work


def cache_path(path: Path) -> Path:
    """The name carries the file's date, since BestSource checks its own index against the size alone."""
    folder = user_cache_path("vsdavsr", appauthor=False)
    return folder / hashlib.sha256(os.fsencode(f"{path} {path.stat().st_mtime_ns}")).hexdigest()[:32]


def recall[T](path: Path, what: str, kind: type[T], find: Callable[[], T]) -> T:
    file = cache_path(path).with_suffix(f".{path.stat().st_size}.{__version__}.{what}.json")
    with suppress(OSError, ValidationError):
        contents = file.read_bytes()
        return TypeAdapter(kind).validate_json(contents)
    start, found = time.monotonic(), find()
    if time.monotonic() - start > _WORTH_KEEPING:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, TypeAdapter(kind).dump_json(found))
    return found
