"""Keeps a copy of unsaved work, and finds the copies that an editor left behind when it crashed or was killed."""

import json
import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from vsdavsr._for_nodes import InputError, write_whole

from .recent import state_folder
from .storage import Snapshot, Stored

_VERSION = 1


def _folder() -> Path:
    return state_folder() / "autosave"


def _lock_of(file: Path) -> FileLock:
    """An editor holds it for as long as it lives. The system lets go of it however the editor ends."""
    return FileLock(file.with_suffix(".lock"), blocking=False, fallback_to_soft=False)


def _remove(file: Path) -> None:
    for each in (file, file.with_suffix(".lock")):
        with suppress(OSError):
            each.unlink()


class Autosave:
    def __init__(self) -> None:
        self._file = _folder() / f"{secrets.token_hex(8)}.json"
        self._lock = _lock_of(self._file)
        self._written: Snapshot | None = None

    def update(self, document: Stored) -> None:
        if not document.modified:
            return self.discard()
        if (snapshot := document.snapshot()) != self._written:
            _folder().mkdir(parents=True, exist_ok=True)
            if not self._lock.is_locked:
                with suppress(OSError):  # some network file systems have no locks
                    self._lock.acquire()
            write_whole(self._file, json.dumps({"version": _VERSION} | snapshot._asdict()).encode())
            self._written = snapshot

    def discard(self) -> None:
        if self._written:
            self._lock.release()
            _remove(self._file)
            self._written = None


@dataclass(frozen=True)
class Autosaved:
    file: Path
    time: datetime
    document: Stored

    def discard(self) -> None:
        _remove(self.file)


def _is_in_use(file: Path) -> bool:
    try:
        with _lock_of(file):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


def find_autosaved() -> list[Autosaved]:
    """The newest first. One that this release cannot read stays on disk."""
    found = []
    for file in (file for file in _folder().glob("[!.]*.json") if not _is_in_use(file)):
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, InputError):
            data = json.loads(file.read_bytes())
            if data.pop("version") == _VERSION:
                time = datetime.fromtimestamp(file.stat().st_mtime)
                found.append(Autosaved(file, time, Stored.from_snapshot(Snapshot(**data))))
    return sorted(found, key=lambda autosaved: autosaved.time, reverse=True)
