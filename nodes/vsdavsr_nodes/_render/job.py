"""One Write node over one range of frames: its checks, its parts, and its folder of unfinished work."""

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import InputError, write_whole

from .._graph.compiler import Compiler
from .._media.sequence import DATATYPES
from .._node import KnobError
from .._nodes.files import Write
from .._nodes.time import trimmed
from . import record
from .lock import locked
from .output import Images, open_output
from .record import Record

_WINDOW = 12  # in source frames: every window of the filter divides it
_LONGEST_PART = 240


@dataclass(frozen=True)
class Policy:
    overwrite: bool = False
    resume: bool = False
    part_frames: int | None = None  # in source frames


class Job:
    def __init__(self, graph: Compiler, name: str, numbers: range | None = None) -> None:
        """`numbers` are frame numbers; None takes the node's own range."""
        node = graph.nodes[name]
        assert isinstance(node, Write)
        self.graph, self.name, self.numbers, self._node = graph, name, numbers, node
        self.path = graph.context.path(node.file)
        # Ranges of one sequence may render at the same time, so each has a folder of its own.
        label = f".{numbers[0]}-{numbers[-1]}" if numbers and self.path.suffix.lower() in DATATYPES else ""
        self.folder = self.path.with_name(f"{self.path.name}{label}.parts")
        self.parts: list[tuple[Path, range]] = []
        self.finished = False

    def open(self) -> None:
        """Compiles the graph."""
        shot, node, numbers = self.graph.shot(self.name), self._node, self.numbers
        with self.graph.blaming(self.name):
            self.output = open_output(self.path, shot, node)
            if numbers and not shot.first <= numbers[0] <= numbers[-1] <= shot.last:
                raise InputError(f"frames {numbers[0]}-{numbers[-1]} are outside {shot.first}-{shot.last}")
            if not numbers:
                kept = trimmed(shot, node.first, node.last, ("first", "last"))
                numbers = range(kept.first, kept.last + 1)
            self.frames = range(numbers[0] - shot.first, numbers[-1] - shot.first + 1, numbers.step)
            if isinstance(self.output, Images) and self.output.pattern.digits is None and len(self.frames) > 1:
                raise KnobError("file", f"{self.path.name} needs #### or %04d in its name, for the frame number")
            if not isinstance(self.output, Images) and self.frames.step != 1:
                raise InputError("a movie cannot be rendered in steps of more than one frame")

    def check(self, policy: Policy) -> None:
        """Raises all that can be known before a frame is rendered. Changes nothing on disk."""
        stored = None
        if (self.folder / record.NAME).exists() and (policy.resume or not policy.overwrite):
            if not policy.resume:
                raise InputError(
                    f"{self.path}: a render of it is unfinished: give --resume to go on, or --overwrite to start again"
                )
            stored = Record.load(self.folder)
            self.graph.context.tiles.update(stored.tiles)
        self.open()
        self._check_files(policy, stored is not None)
        if self.finished:
            return
        nodes = record.fingerprint(self.graph, self.name)
        if stored and (change := stored.change(nodes, self.frames, self.folder)):
            raise InputError(f"{self.path}: cannot resume, since {change}. Give --overwrite alone to start again")
        self._resuming = stored is not None
        self.record = stored or record.new_record(
            nodes, self.frames, self._part_starts(policy), dict(self.graph.context.tiles)
        )
        spans = [
            range(start, stop, self.frames.step)
            for start, stop in pairwise([*self.record.part_starts, self.frames.stop])
        ]
        self.parts = [(self.folder / f"{span.start:09d}.part", span) for span in spans]

    def _check_files(self, policy: Policy, resuming: bool) -> None:
        targets = self.output.files(self.frames)
        present = [path for path in targets if path.exists()]
        upstream = self.graph.upstream(self.name) if present else []
        inputs = {_identity(file) for name in upstream for file in self.graph.input_files(name)}
        for path in present:
            if _identity(path) in inputs:
                raise InputError(f"{path}: the output is the input itself")
            if not path.is_file():
                raise InputError(f"{path}: it exists, and is not a file")
        if present and not (policy.overwrite or resuming):
            self.finished = policy.resume and len(present) == len(targets)
            if not self.finished:
                raise InputError(f"{present[0]}: it exists already: give --overwrite to replace it")
        nearest = next(folder for folder in self.path.parents if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{self.path}: cannot write in {nearest}")

    def _part_starts(self, policy: Policy) -> list[int]:
        pace, frames = self.output.shot.pace, self.frames
        sources = (frames.stop - frames.start) / pace
        size = pace * (policy.part_frames or min(max(sources // (8 * _WINDOW), 1) * _WINDOW, _LONGEST_PART))
        edges = (math.ceil(k * size) for k in range(math.floor(frames.start / size) + 1, math.ceil(frames.stop / size)))
        return sorted(
            {frames.start, *(edge + -(edge - frames.start) % frames.step for edge in edges if edge <= frames[-1])}
        )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Holds the folder for this process, and removes it once it has nothing worth keeping."""
        with locked(self.folder, self.path):
            self._clear("*.partial*" if self._resuming else "*")
            for path in record.weight_files(self.graph, self.name).values():
                write_whole(record.kept_weights(self.folder, record.digest(path)), path.read_bytes())
            self.record.save(self.folder)
            try:
                yield
            finally:
                if self.finished or not (any(self.folder.glob("[0-9]*.part")) or self._left_frames()):
                    self._clear("*")

    def _left_frames(self) -> bool:
        return isinstance(self.output, Images) and self.output.files(self.frames[:1])[0].exists()

    def _clear(self, pattern: str) -> None:
        """Only files of our own making."""
        for path in self.folder.glob(pattern):
            if re.fullmatch(r"render\.json|\d{9}\.part|[0-9a-f]{16}\.safetensors|\.[0-9a-f]{12}\.partial.*", path.name):
                path.unlink()

    def pending(self) -> list[tuple[Path, range]]:
        return [(part, span) for part, span in self.parts if not self.output.has_part(span, part)]

    def render_part(self, part: Path, span: range, advance: Callable[[int], None] = lambda count: None) -> None:
        def pictures() -> Iterator[vs.VideoFrame]:
            clip = self.output.shot.joined()[span.start : span.stop : span.step]
            # Few frames at a time: the filter uses every core by itself, and a frame can be 400 MB.
            for frame in clip.frames(prefetch=2, backlog=2):
                yield frame
                advance(1)

        try:
            self.output.write_part(pictures(), span, part)
        except vs.Error as error:
            raise _frame_error(error) from error

    def finish(self) -> None:
        self.output.finish(self.parts)
        self.finished = True


def _identity(path: Path) -> tuple[int, int]:
    return path.stat().st_dev, path.stat().st_ino


def _frame_error(error: vs.Error) -> Exception:
    """VapourSynth hands on a callback's exception as the text of its traceback."""
    line = str(error).strip().splitlines()[-1]
    if bad_input := re.search(r"InputError: (.*)|STVSR: (frame .*)", line):
        return InputError(bad_input[1] or bad_input[2])
    return RuntimeError(line)
