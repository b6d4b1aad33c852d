"""Keeps a render from destroying a file, and from mixing two versions of an input."""

import hashlib
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vsdavsr._for_nodes import ExistsError, InputError, Target, identity, replacing

from .._media.images.sequence import DATATYPES, Pattern

# A file of stamps lists what a resumed render may replace: what the user agreed to, or what one part has written.
AGREED = "agreed.stamps"
LONGEST_NAME = 255  # bytes, on most file systems
_NAME_KEPT = 48  # characters of a longer name, at up to four bytes each


def parts_folder(output: Path, label: str = "") -> Path:
    name = f"{output.name}{label}"
    if len(os.fsencode(f"{name}.parts")) > LONGEST_NAME:
        name = f"{name[:_NAME_KEPT]}.{hashlib.sha256(os.fsencode(name)).hexdigest()[:16]}"
    return output.with_name(f"{name}.parts")


def literal_path(output: Path) -> Path:
    """Without escapes, if it names a single file."""
    pattern = Pattern.of(output)
    return pattern[1] if output.suffix.lower() in DATATYPES and pattern.digits is None else output


def _stamp(path: Path) -> str:
    """It tells one version of a file from another, and survives a rename. It is empty if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return ""
    return f"{status.st_size}:{status.st_mtime_ns}"


def _add_stamps(file: Path, paths: Iterable[Path]) -> None:
    if stamps := [stamp for stamp in map(_stamp, paths) if stamp]:
        file.parent.mkdir(exist_ok=True)
        with file.open("a", encoding="ascii") as lines:
            lines.write("".join(f"{stamp}\n" for stamp in stamps))


def read_stamps(*files: Path) -> set[str]:
    return {stamp for file in files if file.is_file() for stamp in file.read_text("latin-1").split()}


def note_agreement(folder: Path, files: Iterable[Path]) -> None:
    """Notes that these old outputs are to be replaced, so that a resume does not take them for finished."""
    with suppress(OSError):  # the render itself will say that it cannot write there
        _add_stamps(folder / AGREED, files)


def note_old_output(output: Path) -> None:
    """The same for an output that waits its turn in a batch, whose frames are not known yet."""
    pattern = Pattern.of(output)
    with suppress(OSError):
        files = [pattern[n] for n in pattern.numbers()] if output.suffix.lower() in DATATYPES else [output]
        note_agreement(parts_folder(literal_path(output)), files)


class Guard:
    """Make it before the inputs are opened."""

    def __init__(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self._stamps, self._overwrite = {path: _stamp(path) for path in inputs}, overwrite
        self._inputs = {identity(path): path for path in self._stamps}

    def reads(self, path: Path) -> bool:
        return (found := identity(path)) is not None and found in self._inputs

    def check_inputs(self) -> None:
        if changed := next((path for path, stamp in self._stamps.items() if _stamp(path) != stamp), None):
            raise InputError(
                f"{changed}: the input has changed during the render. The finished parts are kept: "
                "put it back and give --resume, or give --overwrite to start again"
            )

    def check_output(self, path: Path, replaceable: Collection[str]) -> None:
        """`replaceable` are the stamps of files that may go without `overwrite`."""
        Target(path, [path] * self.reads(path), self._overwrite or _stamp(path) in replaceable).check()

    @contextmanager
    def writing(self, path: Path, journal: Path, replaceable: Collection[str]) -> Iterator[Path]:
        """A temporary file, which takes the name `path` if that is still allowed once it is complete."""
        with replacing(path, journal.parent) as temporary:
            yield temporary
            try:
                self.check_output(path, replaceable)
            except ExistsError as error:
                raise ExistsError(
                    f"{path}: another file took this name during the render. The finished parts are kept: "
                    "move that file and give --resume, or give --resume --overwrite to replace it"
                ) from error
            _add_stamps(journal, [temporary])
