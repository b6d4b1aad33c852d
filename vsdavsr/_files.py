"""Finding the shipped weights, and writing files so that they appear whole or not at all."""

import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._errors import InputError
from ._options import refusal

_WEIGHTS = Path(__file__).with_name("weights")
SHIPPED = ("default", "fast")
ESTIMATOR = _WEIGHTS / "estimator.safetensors"
# Windows replaces no file that is open. Virus scanners and thumbnails hold one for a moment, so that is waited out.
_WAIT_SECONDS = (0.05, 0.1, 0.25, 0.5, 1, 2)


def locate_weights(name: str) -> Path:
    path = _WEIGHTS / f"{name}.safetensors" if name in SHIPPED else Path(name).expanduser()
    if not os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it takes any string
        raise InputError(f"{refusal('model', name)}: there is no such file")
    return path


def _move_over(source: Path, target: Path) -> None:
    if sys.platform != "win32":
        source.replace(target)
        return
    for seconds in (0, *_WAIT_SECONDS):
        time.sleep(seconds)
        with suppress(PermissionError):
            source.replace(target)
            return
    raise PermissionError(f"{target} cannot be replaced: it is read-only, or another program has it open")


@contextmanager
def replacing(path: Path, folder: Path | None = None) -> Iterator[Path]:
    """A temporary path, in `folder` or beside `path`, that takes the name `path` once it is complete."""
    temporary = (folder or path.parent) / f".{secrets.token_hex(6)}.partial{path.suffix}"
    try:
        yield temporary
        with temporary.open("r+b") as file:  # Windows flushes only what is open for writing
            os.fsync(file.fileno())
        _move_over(temporary, path)
    finally:
        with suppress(OSError):  # a writer that failed may still hold it, and its own error says more
            temporary.unlink()


def write_whole(path: Path, contents: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(contents)
