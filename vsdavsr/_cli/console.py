"""The command line as the shell left it, and messages and progress, all on standard error."""

import glob
import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

_LOG_SECONDS = 10


def command_line() -> list[str]:
    """The arguments. Windows' shells leave * and ? to the program, and no file there has either in its name."""
    if sys.platform != "win32":
        return sys.argv[1:]
    words = []
    for word in sys.argv[1:]:
        wild = not word.startswith("-") and ("*" in word or "?" in word)
        matches = sorted(glob.glob(word.replace("[", "[[]"))) if wild else []  # noqa: PTH207 - it may hold a drive
        words += matches or [word]
    return words


def print_any_name() -> None:
    """Has standard output escape what its encoding lacks, as standard error does. On Windows a pipe is not UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def describe(error: BaseException) -> str:
    """In one line."""
    lines = str(error).strip().splitlines()
    return lines[-1] if lines else type(error).__name__


@contextmanager
def progress(label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """A bar with the time left; in a log, a line now and then."""
    if sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(
            *columns, console=Console(stderr=True), speed_estimate_period=3600, redirect_stdout=False
        ) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda count: bar.advance(task, count)
        return
    start = last = time.monotonic()
    first = done

    def advance(count: int) -> None:
        nonlocal done, last
        done, now = done + count, time.monotonic()
        if now - last > _LOG_SECONDS or done == total:
            last = now
            left = timedelta(seconds=round((now - start) * (total - done) / (done - first)))
            say(f"{label}: {done}/{total}, {left} left")

    yield advance
