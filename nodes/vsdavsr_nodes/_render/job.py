"""One Write node over one range of frames: its checks, its parts, and its folder of unfinished work."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import InputError, __version__, cause_of, write_whole

from .._graph.compiler import Compiler
from .._media.sequence import DATATYPES
from .._node import KnobError
from .._nodes.files import Write
from .._nodes.time import trimmed
from . import record, resume
from .fingerprint import digest, fingerprint, kept_weights, weight_files
from .lock import locked
from .output import Images, open_output
from .parts import count_frames, part_starts
from .record import Record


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
        self.finished = self.resuming = False

    def open(self) -> None:
        """Compiles the graph."""
        shot, node, numbers = self.graph.shot(self.name), self._node, self.numbers
        with self.graph.blaming(self.name):
            self.output = open_output(self.path, shot, node, self.graph.context.legacy)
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
            with self._refusing_changes():
                self.graph = resume.as_begun(self.graph, self.name, stored, self.folder)
        self.open()
        self._check_files(policy, stored is not None)
        if self.finished:
            return
        if stored:
            with self._refusing_changes():
                resume.check_footage(self.graph, stored, self.frames)
        self.resuming = stored is not None
        self.record = stored or Record(
            version=record.VERSION,
            release=__version__,
            frames=(self.frames.start, self.frames.stop, self.frames.step),
            part_starts=part_starts(self.frames, self.output.shot.pace, policy.part_frames),
            tiles=dict(self.graph.context.tiles),
            nodes=fingerprint(self.graph, self.name),
        )
        self.parts = [(self.folder / f"{span.start:09d}.part", span) for span in self.record.spans]

    @contextmanager
    def _refusing_changes(self) -> Iterator[None]:
        try:
            yield
        except resume.ChangedError as change:
            raise InputError(
                f"{self.path}: cannot resume, since {change}. Give --overwrite alone to start again"
            ) from None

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

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Holds the folder for this process, and removes it once it has nothing worth keeping."""
        with locked(self.folder, self.path):
            # Read first, since the weights may be the copy that an earlier render kept here.
            files = weight_files(self.graph, self.name).values()
            copies = {kept_weights(self.folder, digest(path)): path.read_bytes() for path in files}
            if self.resuming:
                self._clear("*.partial*")
                self._drop_wrong_parts()
            else:
                self._clear("*")
            for path, contents in copies.items():
                if not (path.is_file() and path.read_bytes() == contents):
                    write_whole(path, contents)
            if not self.resuming:
                self.record.save(self.folder)
            try:
                yield
            finally:
                if self.finished or not (any(self.folder.glob("[0-9]*.part")) or self._left_frames()):
                    self._clear("*")

    def _drop_wrong_parts(self) -> None:
        """A part of a movie that has been cut short, or that the record is wrong about, is made again."""
        if not isinstance(self.output, Images):
            for part, span in self.parts:
                if part.is_file() and count_frames(part) != len(span):
                    part.unlink()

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
            raise cause_of(error) from error

    def finish(self) -> None:
        self.output.finish(self.parts)
        self.finished = True


def _identity(path: Path) -> tuple[int, int]:
    return path.stat().st_dev, path.stat().st_ino
