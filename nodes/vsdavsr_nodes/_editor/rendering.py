"""Renders in a process of its own, so that previews do not wait behind it, and a crash takes no edits with it."""

import multiprocessing
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

from .._render.job import Job, Policy
from .._render.price import Price
from .._render.runner import Runner
from .collecting import route_warnings
from .cures import reword
from .entries import Entries
from .plan import Task, compile_tasks

_PATIENCE = 3  # seconds that a cancelled render has to finish its frame


@dataclass(frozen=True)
class Status:
    state: Literal["running", "done", "cancelled", "failed"] = "running"
    file: str = ""
    made: int = 0  # frames of all files, in this run
    seconds_left: float | None = None
    messages: tuple[str, ...] = ()


class Render:
    def __init__(self, entries: Entries, folder: Path, tasks: Sequence[Task]) -> None:
        """Starts at once, from the graph as it is now."""
        plain = {name: replace(entry) for name, entry in entries.items()}  # without their nodes, which need not pickle
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, plain, folder, list(tasks)))
        self._process.start()
        theirs.close()
        self._status = Status()
        self._deadline: float | None = None

    def cancel(self) -> None:
        """Its finished parts stay for a resume."""
        self._deadline = self._deadline or time.monotonic() + _PATIENCE
        with suppress(OSError):
            self._pipe.send(None)

    def poll(self) -> Status:
        try:
            while self._status.state == "running" and self._pipe.poll():
                self._status = self._pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            reason = f"Its process ended with status {self._process.exitcode}, perhaps for want of memory"
            self._status = replace(self._status, state="failed", messages=(*self._status.messages, reason))
        if self._status.state == "running" and self._deadline and time.monotonic() > self._deadline:
            self.kill()
            self._status = replace(self._status, state="cancelled")
        return self._status

    def kill(self) -> None:
        """Without waiting for a frame. This too can be resumed."""
        self._process.kill()
        self._process.join()


class _Cancelled(Exception):
    pass


class _Reporter:
    def __init__(self, pipe: Connection, tasks: Sequence[Task]) -> None:
        self._pipe, self._status = pipe, Status()
        self._expected = [task.summary.seconds for task in tasks if task.summary]  # of the files not yet begun

    def report(self, *messages: str, **changes: Any) -> None:
        self._status = replace(self._status, messages=(*self._status.messages, *messages), **changes)
        with suppress(OSError):
            self._pipe.send(self._status)

    def say(self, message: str) -> None:
        self.report(message)

    @contextmanager
    def progress(self, label: str, total: int, done: int, price: Price) -> Iterator[Callable[[int], None]]:
        if self._expected:
            price.seconds = self._expected.pop(0)  # as the user was told, and without a second trial
        estimate = price.time_left()

        def seconds_left() -> float:
            return (estimate.seconds or 0) + sum(self._expected)

        def advance(count: int) -> None:
            estimate.advance(count)
            self.report(made=self._status.made + count, seconds_left=seconds_left())
            if self._pipe.poll():  # also true once the editor has gone
                raise _Cancelled

        self.report(file=label, seconds_left=seconds_left())
        yield advance


def _work(pipe: Connection, entries: Entries, folder: Path, tasks: list[Task]) -> None:
    reporter = _Reporter(pipe, tasks)
    route_warnings(lambda message: reporter.say(f"warning: {message}"))
    try:
        compiler = compile_tasks(entries, folder, tasks)
        with Runner(Policy(), reporter) as runner:
            runner.run([Job(compiler, task.name, policy=task.policy) for task in tasks])
        reporter.report(state="done")
    except (_Cancelled, KeyboardInterrupt):
        reporter.report(state="cancelled")
    except Exception as error:
        reporter.report(reword((str(error).strip().splitlines() or [type(error).__name__])[-1]), state="failed")
