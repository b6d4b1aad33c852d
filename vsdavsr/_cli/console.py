"""The command line as the shell left it, and messages and progress, all on standard error."""

import glob
import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

from .._time_left import TimeLeft

if TYPE_CHECKING:
    from vsdavsr_nodes._for_commands import Price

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
def progress(label: str, total: int, done: int = 0, price: "Price | None" = None) -> Iterator[Callable[[int], None]]:
    """The price, and then a bar with the time left; in a log, a line now and then."""
    if price:
        say(price.line)
    estimate = price.time_left() if price else TimeLeft(total - done)

    def describe_left() -> str:
        return "" if estimate.seconds is None else f"{timedelta(seconds=round(estimate.seconds))} left"

    if sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        name, time_left = (
            bars.TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[left]}")
        )
        columns = name, bars.BarColumn(), bars.MofNCompleteColumn(), time_left
        with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total, completed=done, left=describe_left())

            def move(count: int) -> None:
                estimate.advance(count)
                bar.update(task, advance=count, left=describe_left())

            yield move
        return
    last = time.monotonic()

    def log(count: int) -> None:
        nonlocal done, last
        estimate.advance(count)
        done, now = done + count, time.monotonic()
        if now - last > _LOG_SECONDS or done == total:
            last = now
            say(f"{label}: {done}/{total}, {describe_left()}".removesuffix(", "))

    yield log


@contextmanager
def download_progress(label: str, size: int) -> Iterator[Callable[[int], None]]:
    """It takes the bytes so far. A log gets nothing."""
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn(label, markup=False), bars.BarColumn(), bars.DownloadColumn(), bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=size)
        yield lambda done: bar.update(task, completed=done)
