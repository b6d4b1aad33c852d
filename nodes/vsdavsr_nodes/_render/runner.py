"""Runs jobs, here or on a farm."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Protocol, Self

from vsdavsr._for_nodes import InputError, __version__

from . import farm
from .job import Job, Policy
from .price import Price


class Reporter(Protocol):
    def say(self, message: str) -> None: ...

    def progress(
        self, label: str, total: int, done: int, price: Price
    ) -> AbstractContextManager[Callable[[int], None]]: ...


class Runner:
    """A cluster, if one is wanted, starts when the first job has passed its checks."""

    def __init__(
        self, policy: Policy, reporter: Reporter, workers: int | None = None, scheduler: str | None = None
    ) -> None:
        if workers and scheduler:
            raise InputError("give --workers or --scheduler, not both")
        self._policy, self._reporter, self._workers, self._scheduler = policy, reporter, workers, scheduler
        self._stack = ExitStack()
        self._farm: farm.Farm | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, jobs: Sequence[Job]) -> None:
        """Every job is checked before any starts."""
        owners: dict[Path, Job] = {}
        for job in jobs:
            job.graph.context.memory_share = 1 / (self._workers or 1)
            job.check(job.policy or self._policy)
            for path in job.output.files(job.frames):
                if owners.setdefault(path, job) is not job:
                    raise InputError(f"{path} would be written twice, by {owners[path].name} and {job.name}")
        waiting = [job for job in jobs if not job.finished]
        for path, owner in owners.items():
            if not owner.finished and (reader := next((job for job in waiting if job.guard.reads(path)), None)):
                raise InputError(f"{path}: {owner.name} would replace it, and it is an input of {reader.name}")
        for job in waiting:
            for loss in job.output.losses():
                self._reporter.say(f"warning: {loss}")
        for job in waiting:
            job.note_agreement()
        for job in jobs:
            if job.finished:
                self._reporter.say(f"{job.path} is finished already")
            else:
                self._render(job)

    def _render(self, job: Job) -> None:
        if self._farm is None and (self._workers or self._scheduler):
            self._farm = self._stack.enter_context(farm.connect(self._workers, self._scheduler))
        with job.claimed():
            pending = job.pending_parts()
            if job.record.release != __version__:
                self._reporter.say(
                    f"{job.path.name} goes on with the defaults and weights of release {job.record.release}"
                )
            if done := len(job.parts) - len(pending):
                self._reporter.say(f"resuming {job.path.name}: {done} of {len(job.parts)} parts are finished")
            left = sum(len(span) for _, span in pending)
            price = Price(job, left, f"{self._workers} workers" if self._workers else "the cluster" * bool(self._farm))
            with self._reporter.progress(job.path.name, len(job.frames), len(job.frames) - left, price) as advance:
                if self._farm:
                    self._farm.render(job, advance, self._reporter.say)
                else:
                    for part, span in pending:
                        job.render_part(part, span, advance)
            job.finish()
        self._reporter.say(f"wrote {job.path}")
