"""Finding the shipped weights, and writing files so that they appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ._errors import InputError
from ._options import refusal

_WEIGHTS = Path(__file__).with_name("weights")
SHIPPED = ("default", "fast")
ESTIMATOR = _WEIGHTS / "estimator.safetensors"


def locate_weights(name: str) -> Path:
    path = _WEIGHTS / f"{name}.safetensors" if name in SHIPPED else Path(name).expanduser()
    if not os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it takes any string
        raise InputError(f"{refusal('model', name)}: there is no such file")
    return path


@contextmanager
def replacing(path: Path, folder: Path | None = None) -> Iterator[Path]:
    """A temporary path, in `folder` or beside `path`, that takes the name `path` once it is complete."""
    temporary = (folder or path.parent) / f".{secrets.token_hex(6)}.partial{path.suffix}"
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_whole(path: Path, contents: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(contents)
