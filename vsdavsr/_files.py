"""Finding the shipped weights, and writing files so that they appear whole and destroy nothing."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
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


class ExistsError(InputError):
    """A file is in the way, and the user has not agreed to replace it."""


def identity(path: Path) -> tuple[int, int] | None:
    """It is the same for every name and link of one file, and None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def check_name(path: Path) -> None:
    """Refuses a name that is too long. Only the file system knows its limit, so it is asked."""
    path = path.absolute()
    nearest = _nearest_existing(path)
    for name in path.relative_to(nearest).parts:
        try:
            (nearest / name).lstat()
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                raise InputError(f"{path}: the name is too long for the file system") from error


def _nearest_existing(path: Path) -> Path:
    return next((folder for folder in path.parents if os.path.lexists(folder)), path.parent)


@dataclass(frozen=True)
class Target:
    """The one rule for every writer: an input is never replaced, and another file only with a clear yes."""

    path: Path
    inputs: Collection[Path] = ()
    overwrite: bool = False

    def check(self) -> None:
        check_name(self.path)
        if os.path.lexists(self.path):
            if (own := identity(self.path)) and own in map(identity, self.inputs):
                raise InputError(f"{self.path}: the output is the input itself")
            if own and not self.path.is_file():
                raise InputError(f"{self.path}: it exists, and is not a file")
            if not self.overwrite:
                raise ExistsError(f"{self.path}: it exists already: give --overwrite to replace it")
        nearest = _nearest_existing(self.path.absolute())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{self.path}: cannot write in {nearest}")

    def write(self, contents: bytes) -> None:
        self.check()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path) as temporary:
            temporary.write_bytes(contents)
            self.check()
