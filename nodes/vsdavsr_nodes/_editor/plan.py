"""What a render would do for each Write, and what the user may choose where something is there already."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from vsdavsr._for_nodes import ExistsError, InputError

from .._graph.compiler import Compiler
from .._graph.schema import make_node
from .._nodes.files import Write
from .._render import record
from .._render.job import Job, Policy
from .._render.record import Record
from .collecting import collect_warnings
from .cures import NO_WRITE, reword
from .entries import Entries, faults, upstream
from .marks import Marks
from .summary import Summary, summarise

Choice = Literal["Render", "Resume", "Resume and replace", "Start again", "Replace", "Leave it"]

_EXISTS = "A file of this name exists already."
_UNFINISHED = "A render of it is unfinished."
_APPEARED = "A render of it is unfinished, and another file has taken its name since."
_STILL_OLD = "The file there is still the old one: a render stopped before it could replace it."


@dataclass(frozen=True)
class Task:
    name: str
    policy: Policy = field(default_factory=Policy)
    frames: Mapping[str, Any] = field(default_factory=dict)  # the knobs `first` and `last`, in place of the Write's
    summary: Summary | None = None


@dataclass(frozen=True)
class Plan:
    path: Path
    choices: Mapping[Choice, Task | None]  # the first is the default
    standing: str = ""  # a sentence on what is on disk
    warnings: Sequence[str] = ()
    other_graph: Path | None = None  # the folder of an unfinished render that this graph cannot resume


def writes_among(entries: Entries, selected: Sequence[str]) -> list[str]:
    """The enabled Write nodes that are selected, or else all of them. It fails if one cannot be rendered."""
    enabled = [name for name, entry in entries.items() if entry.kind == "Write" and not entry.disabled]
    if not enabled:
        raise InputError(NO_WRITE)
    names = [name for name in enabled if name in selected] or enabled
    needed = upstream(entries, names)
    for name, fault in faults(entries).items():
        if name in needed:
            raise InputError(f"node {name}: {fault}")
    return names


def compile_tasks(entries: Entries, folder: Path, tasks: Sequence[Task]) -> Compiler:
    needed, frames = upstream(entries, [task.name for task in tasks]), {task.name: task.frames for task in tasks}
    chosen = {name: entry.with_knobs(**frames.get(name, {})) for name, entry in entries.items() if name in needed}
    return Compiler({name: make_node(entry.data()) for name, entry in chosen.items()}, folder)


def _marked_frames(graph: Compiler, name: str, marks: Marks) -> dict[str, int] | None:
    """None if the Write has no frame between the marks."""
    shot, node = graph.shot(name), graph.nodes[name]
    assert isinstance(node, Write)
    marked = marks.indices(shot)
    first, last = shot.first + marked.start, shot.first + marked.stop - 1
    first = first if node.first is None else max(first, node.first)
    last = last if node.last is None else min(last, node.last)
    return {"first": first, "last": last} if first <= last else None


class _Planner:
    def __init__(self, entries: Entries, folder: Path, names: Sequence[str]) -> None:
        self._entries = entries
        self._graph = compile_tasks(entries, folder, [Task(name) for name in names])

    def _job(self, task: Task) -> Job:
        """A Write passes its input on, so the shots that are compiled stay right when its range changes."""
        self._graph.nodes[task.name] = make_node(self._entries[task.name].with_knobs(**task.frames).data())
        return Job(self._graph, task.name)

    def plan(self, name: str, marks: Marks) -> Plan:
        frames = _marked_frames(self._graph, name, marks) if marks else {}
        task = Task(name, frames=frames or {})
        job = self._job(task)
        if frames is None:
            return Plan(job.path, {"Leave it": None}, "It has no frame between the in and out points.")
        job.open()
        task = replace(task, summary=summarise(job, len(job.frames)))
        plan = Plan(job.path, {"Render": task}, warnings=job.output.losses())
        anew = replace(task, policy=Policy(overwrite=True))
        exists = _output_exists(job)
        if job.is_unfinished:
            try:
                if resumed := self._resumption(task, job.folder):
                    choices: dict[Choice, Task | None] = {"Resume": resumed, "Start again": anew, "Leave it": None}
                    if resumed.policy.overwrite:
                        choices = {"Leave it": None, "Resume and replace": resumed, "Start again": anew}
                        return replace(plan, choices=choices, standing=_APPEARED)
                    begun = (job.folder / record.NAME).exists()
                    standing = _UNFINISHED if begun else _STILL_OLD
                    return replace(plan, choices=choices, standing=standing)
            except InputError as error:
                reason = reword(str(error).removeprefix(f"{job.path}: ").removeprefix("cannot resume, since "))
                return replace(
                    plan,
                    choices={"Leave it": None, "Start again": anew},
                    standing=f"A render of it is unfinished, and this graph cannot resume it. {reason}.",
                    other_graph=job.folder if _recorded_frames(job.folder, name) is not None else None,
                )
        return replace(plan, choices={"Replace": anew, "Leave it": None}, standing=_EXISTS) if exists else plan

    def _resumption(self, task: Task, folder: Path) -> Task | None:
        """None if the output is finished. Marks are not saved, so without any it goes on with the range it began."""
        if not task.frames and not self._entries[task.name].knobs.keys() & {"first", "last"}:
            task = replace(task, frames=_recorded_frames(folder, task.name) or {})
        job = self._job(task)
        try:
            job.check(policy := Policy(resume=True))
        except ExistsError:
            (job := self._job(task)).check(policy := Policy(resume=True, overwrite=True))
        if job.finished:
            return None
        left = sum(len(span) for _, span in job.pending_parts()) if job.resuming else len(job.frames)
        return replace(task, policy=policy, summary=summarise(job, left))


def _recorded_frames(folder: Path, name: str) -> dict[str, Any] | None:
    """None if there is no record that can be read."""
    with suppress(InputError):
        if (folder / record.NAME).exists():
            write = Record.load(folder).nodes.get(name)
            return {knob: write.knobs.get(knob) for knob in ("first", "last") if write}
    return None


def _output_exists(job: Job) -> bool:
    """It fails if no answer would let the output be written, as where it is the input."""
    exists = False
    for path in job.output.files(job.frames):
        try:
            job.guard.check_output(path, ())
        except ExistsError:
            exists = True
    return exists


def _plans(entries: Entries, folder: Path, names: Sequence[str], marks: Marks) -> Iterator[Plan]:
    planner = _Planner(entries, folder, names)
    for name in names:
        with collect_warnings() as warnings:
            plan = planner.plan(name, marks)
        yield replace(plan, warnings=[reword(line) for line in dict.fromkeys([*warnings, *plan.warnings])])


def plan_render(entries: Entries, folder: Path, names: Sequence[str], marks: Marks) -> list[Plan]:
    """It opens the footage, and changes nothing on disk."""
    plans = list(_plans(entries, folder, names, marks))
    if not any("Start again" in plan.choices for plan in plans):
        return plans
    # Beside an unfinished render, an output that exists is most likely one that the same run finished.
    keep: dict[Choice, Task | None] = {"Leave it": None}
    return [replace(plan, choices={**keep, **plan.choices}) if "Replace" in plan.choices else plan for plan in plans]
