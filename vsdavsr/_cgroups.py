"""The memory limits of Linux's control groups, as containers and Slurm set them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# For version 2 and version 1: the files of the limit and of the use, and the line of memory.stat that counts cache.
_V2 = ("memory.max", "memory.current", ("active_file", "inactive_file"))
_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file"))


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _groups(root: Path) -> Iterator[Path]:
    """The folder of this process's group, and of each above it. A container may show only the top ones."""
    yield (top := root / "sys/fs/cgroup")
    yield top / "memory"
    mounts = [line.split() for line in _lines(root / "proc/self/mountinfo") if " - cgroup" in line]
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Each is where a hierarchy is mounted, and which group shows there.
        places = [(top / "memory" if controllers else top, "/")]
        places += [
            (root / m[4].lstrip("/"), m[3]) for m in mounts if ("memory" in m[-1] if controllers else "cgroup2" in m)
        ]
        for mount, shown in places:
            if Path(group).is_relative_to(shown):
                inner = Path(group).relative_to(shown)
                yield from (mount / folder for folder in (inner, *inner.parents))


def room_in_cgroups(root: Path = Path("/")) -> Iterator[int]:
    """For each limit on this process, the bytes that are left under it. Cached files count as free."""
    for folder in set(_groups(root)):
        for limit, use, cache in (_V2, _V1):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                room = int((folder / limit).read_text())
                counts = dict(line.split() for line in _lines(folder / "memory.stat"))
                used = sum(map(int, _lines(folder / use))) - sum(int(counts.get(name, 0)) for name in cache)
                yield max(room - max(used, 0), 0)
