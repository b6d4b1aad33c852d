"""Keeps two processes out of one folder of parts."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from vsdavsr._for_nodes import InputError

_NAME = "lock"


@contextmanager
def locked(folder: Path, output: Path) -> Iterator[None]:
    """Makes the folder and holds it for this process. If it then holds nothing but the lock, it is removed."""
    path = folder / _NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise
        raise InputError(f"{output}: cannot write in {output.parent} ({error.strerror})") from error
    # A soft lock is the file itself, which a killed render would leave in the way of its resume.
    lock = FileLock(path, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(f"{output}: another process is rendering it") from error
    except OSError:
        pass  # some network file systems have no locks
    try:
        yield
    finally:
        # Unlinked while it is held, so that it is never another process's lock that goes.
        # Windows refuses that, and there filelock unlinks it on release.
        with suppress(OSError):
            path.unlink()
        lock.release()
        with suppress(OSError):  # it holds unfinished work, or files of somebody else
            folder.rmdir()
