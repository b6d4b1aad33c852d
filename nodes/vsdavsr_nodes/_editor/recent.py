"""The files that were opened last."""

import json
import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from vsdavsr._for_nodes import write_whole

_VERSION = 1
_KEPT = 10


def state_folder() -> Path:
    return user_state_path("vsdavsr", appauthor=False)


def recent_files() -> list[Path]:
    """The newest first, without those whose folders have gone."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        names = json.loads((state_folder() / "recent.json").read_bytes())["files"]
        return [path for path in map(Path, names) if os.path.isdir(path.parent)]  # noqa: PTH112 - it never raises
    return []


def remember_file(path: Path) -> None:
    names = [str(each) for each in dict.fromkeys([path, *recent_files()])][:_KEPT]
    with suppress(OSError):  # the list is only a convenience
        state_folder().mkdir(parents=True, exist_ok=True)
        write_whole(state_folder() / "recent.json", json.dumps({"version": _VERSION, "files": names}).encode())
