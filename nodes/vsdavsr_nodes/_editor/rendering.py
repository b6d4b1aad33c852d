"""Renders in a process of its own, so that previews do not wait behind it, and a crash takes no edits with it."""

import multiprocessing
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

from vsdavsr._for_nodes import InputError

from .._graph.compiler import Compiler
from .._graph.schema import make_node
from .._media.sequence import Pattern, is_image
from .._node import Node
from .._render import record
from .._render.job import Job, Policy
from .._render.runner import Runner
from .entries import Entries, faults, upstream

Standing = Literal["new", "unfinished", "exists"]


@dataclass(frozen=True)
class Status:
    state: Literal["running", "done", "cancelled", "failed"] = "running"
    file: str = ""
    done: int = 0  # frames
    total: int = 0
    messages: tuple[str, ...] = ()


def writes_among(entries: Entries, selected: Sequence[str]) -> list[str]:
    """The enabled Write nodes that are selected, or else all of them. It fails if one cannot be rendered."""
    enabled = [name for name, entry in entries.items() if entry.kind == "Write" and not entry.disabled]
    if not enabled:
        raise InputError("there is no enabled Write node to render")
    names = [name for name in enabled if name in selected] or enabled
    needed = upstream(entries, names)
    for name, fault in faults(entries).items():
        if name in needed:
            raise InputError(f"{name}: {fault}")
    return names


def standing(entries: Entries, folder: Path, name: str) -> Standing:
    """What is on disk of a Write node's output."""
    node = entries[name].node
    assert isinstance(node, Node)
    job = Job(Compiler({name: node}, folder), name)
    if (job.folder / record.NAME).exists():
        return "unfinished"
    return "exists" if (Pattern.of(job.path).numbers() if is_image(job.path) else job.path.exists()) else "new"


class Render:
    def __init__(self, entries: Entries, folder: Path, names: Sequence[str], policy: Policy) -> None:
        """Starts at once, from the graph as it is now."""
        needed = upstream(entries, names)
        described = {name: entry.data() for name, entry in entries.items() if name in needed}
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, described, folder, list(names), policy))
        self._process.start()
        theirs.close()
        self._status = Status()

    def cancel(self) -> None:
        """It stops after the frame in hand, and its finished parts stay for a resume."""
        with suppress(OSError):
            self._pipe.send(None)

    def poll(self) -> Status:
        try:
            while self._status.state == "running" and self._pipe.poll():
                self._status = self._pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            reason = f"the render's process ended with status {self._process.exitcode}, perhaps for want of memory"
            self._status = replace(self._status, state="failed", messages=(*self._status.messages, reason))
        return self._status

    def kill(self) -> None:
        """Without waiting for a frame. This too can be resumed."""
        self._process.kill()
        self._process.join()


class _Cancelled(Exception):
    pass


class _Reporter:
    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._status = pipe, Status()

    def report(self, *messages: str, **changes: Any) -> None:
        self._status = replace(self._status, messages=(*self._status.messages, *messages), **changes)
        with suppress(OSError):
            self._pipe.send(self._status)

    def say(self, message: str) -> None:
        self.report(message)

    def _advance(self, count: int) -> None:
        self.report(done=self._status.done + count)
        if self._pipe.poll():  # also true once the editor has gone
            raise _Cancelled

    @contextmanager
    def progress(self, label: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
        self.report(file=label, total=total, done=done)
        yield self._advance


def _work(pipe: Connection, described: dict[str, Any], folder: Path, names: list[str], policy: Policy) -> None:
    reporter = _Reporter(pipe)
    try:
        compiler = Compiler({name: make_node(data) for name, data in described.items()}, folder)
        with Runner(policy, reporter) as runner:
            runner.run([Job(compiler, name) for name in names])
        reporter.report(state="done")
    except (_Cancelled, KeyboardInterrupt):
        reporter.report(state="cancelled")
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        reporter.report(re.sub(r"[.:] [Gg]ive --.*", "", reason), state="failed")  # the editor has no flags
