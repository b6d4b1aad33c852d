"""One Write node over one range of frames: its checks, its parts, and its folder of unfinished work."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import ExistsError, InputError, __version__, cause_of, identity, write_whole

from .._graph.compiler import Compiler
from .._media.images.sequence import DATATYPES
from .._node import KnobError
from .._nodes.files import Write
from .._nodes.time import trim
from . import record, resume
from .fingerprint import digest, fingerprint, kept_weights, weight_files
from .guard import AGREED, Guard, literal_path, note_agreement, parts_folder, read_stamps
from .lock import locked
from .output import Images, open_output
from .parts import count_frames, part_starts
from .record import Record


@dataclass(frozen=True)
class Policy:
    overwrite: bool = False
    resume: bool = False
    part_frames: int | None = None  # in source frames


_OWN_FILES = re.compile(
    r"render\.json|\d{9}\.part|(\d{9}|agreed|whole)\.stamps|[0-9a-f]{16}\.safetensors|\.[0-9a-f]{12}\.partial.*"
)


class Job:
    def __init__(self, graph: Compiler, name: str, numbers: range | None = None, policy: Policy | None = None) -> None:
        """`numbers` are frame numbers; None takes the node's own range. `policy` overrules the runner's."""
        node = graph.nodes[name]
        assert isinstance(node, Write)
        self.graph, self.name, self.numbers, self.policy, self._node = graph, name, numbers, policy, node
        self.path = literal_path(graph.context.path(node.file))
        # Ranges of one sequence may render at the same time, so each has a folder of its own.
        label = f".{numbers[0]}-{numbers[-1]}" if numbers and self.path.suffix.lower() in DATATYPES else ""
        self.folder = parts_folder(self.path, label)
        self.parts: list[tuple[Path, range]] = []
        self.finished = self.resuming = False

    @property
    def is_unfinished(self) -> bool:
        """Whether a render was begun, or was waiting its turn to replace the output."""
        return any(identity(self.folder / name) for name in (record.NAME, AGREED))

    def open(self, overwrite: bool = False) -> None:
        """Compiles the graph."""
        inputs = []
        for name in self.graph.upstream(self.name):
            with self.graph.blaming(name):
                inputs += [*self.graph.input_files(name), *filter(None, [self.graph.prior(name)])]
        self.overwrite = overwrite or self.graph.context.behaviours.resume_replaces
        self.guard = Guard(inputs, self.overwrite)
        shot, node, numbers = self.graph.shot(self.name), self._node, self.numbers
        with self.graph.blaming(self.name):
            self.output = open_output(self.graph.context.path(node.file), shot, node, self.graph.context.behaviours)
            if numbers and not shot.first <= numbers[0] <= numbers[-1] <= shot.last:
                raise InputError(f"frames {numbers[0]}-{numbers[-1]} are outside {shot.first}-{shot.last}")
            if not numbers:
                kept = trim(shot, node.first, node.last, ("first", "last"))
                numbers = range(kept.first, kept.last + 1)
            self.frames = range(numbers[0] - shot.first, numbers[-1] - shot.first + 1, numbers.step)
            if isinstance(self.output, Images) and self.output.pattern.digits is None and len(self.frames) > 1:
                raise KnobError("file", f"{self.path.name} needs #### or %04d in its name, for the frame number")
            if not isinstance(self.output, Images) and self.frames.step != 1:
                raise InputError("a movie cannot be rendered in steps of more than one frame")

    def check(self, policy: Policy) -> None:
        """Raises all that can be known before a frame is rendered. Changes nothing on disk."""
        stored = None
        if identity(self.folder / record.NAME) and (policy.resume or not policy.overwrite):
            if not policy.resume:
                raise InputError(
                    f"{self.path}: a render of it is unfinished: give --resume to go on, or --overwrite to start again"
                )
            stored = Record.load(self.folder)
            with self._refusing_changes():
                self.graph = resume.as_begun(self.graph, self.name, stored, self.folder)
        self.open(policy.overwrite)
        self._check_files(policy, stored)
        if self.finished:
            return
        if stored:
            with self._refusing_changes():
                resume.check_footage(self.graph, stored, self.frames)
        with self.graph.blaming(self.name):
            self.output.rehearse(self.frames)
        self.resuming = stored is not None
        self.record = stored or Record(
            version=record.VERSION,
            release=__version__,
            frames=(self.frames.start, self.frames.stop, self.frames.step),
            part_starts=part_starts(self.frames, self.output.shot.pace, policy.part_frames),
            tiles=dict(self.graph.context.tiles),
            nodes=fingerprint(self.graph, self.name),
        )
        self.parts = self._parts_of(self.record)

    def _parts_of(self, record: Record) -> list[tuple[Path, range]]:
        return [(self.folder / f"{span.start:09d}.part", span) for span in record.spans]

    @contextmanager
    def _refusing_changes(self) -> Iterator[None]:
        try:
            yield
        except resume.ChangedError as change:
            raise resume.ChangedError(
                f"{self.path}: cannot resume, since {change}. Give --overwrite alone to start again"
            ) from None

    def _check_files(self, policy: Policy, stored: Record | None) -> None:
        targets, refusals = self.output.files(self.frames), []
        if stored and isinstance(self.output, Images):  # the frames of finished parts stay as they are
            spans = (span for part, span in self._parts_of(stored) if self.output.has_part(span, part))
            done = {path for span in spans for path in self.output.files(span)}
            targets = [path for path in targets if path not in done]
        known = policy.resume and self.is_unfinished
        replaceable = read_stamps(*self.folder.glob("*.stamps")) if known else set()
        for path in targets:
            try:
                self.guard.check_output(path, replaceable)
            except ExistsError as error:
                refusals.append(error)
        self.finished = policy.resume and not stored and len(refusals) == len(targets)
        if refusals and not self.finished:
            raise refusals[0]

    def note_agreement(self) -> None:
        if self.overwrite:
            note_agreement(self.folder, self.output.files(self.frames))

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
                self._clear("*", but=AGREED)
            for path, contents in copies.items():
                if not (path.is_file() and path.read_bytes() == contents):
                    write_whole(path, contents)
            if not self.resuming:
                self.record.save(self.folder)
            try:
                yield
            finally:
                if self.finished:
                    self._clear("*")
                elif not (any(self.folder.glob("[0-9]*.part")) or self._left_frames()):
                    self._clear("*", but=AGREED)

    def _drop_wrong_parts(self) -> None:
        """A part of a movie that has been cut short, or that the record is wrong about, is made again."""
        if not isinstance(self.output, Images):
            for part, span in self.parts:
                if part.is_file() and count_frames(part) != len(span):
                    part.unlink()

    def _left_frames(self) -> bool:
        return isinstance(self.output, Images) and self.output.files(self.frames[:1])[0].exists()

    def _clear(self, pattern: str, but: str = "") -> None:
        """Only files of our own making."""
        for path in self.folder.glob(pattern):
            if _OWN_FILES.fullmatch(path.name) and path.name != but:
                path.unlink()

    def pending_parts(self) -> list[tuple[Path, range]]:
        return [(part, span) for part, span in self.parts if not self.output.has_part(span, part)]

    def render_part(self, part: Path, span: range, advance: Callable[[int], None] = lambda count: None) -> None:
        def pictures() -> Iterator[vs.VideoFrame]:
            clip = self.output.shot.clip_with_alpha()[span.start : span.stop : span.step]
            # Few frames at a time: the filter uses every core by itself, and a frame can be 400 MB.
            for frame in clip.frames(prefetch=2, backlog=2):
                yield frame
                advance(1)
            self.guard.check_inputs()  # before the part counts as finished

        journal = part.with_suffix(".stamps")
        place = partial(self.guard.writing, journal=journal, replaceable=read_stamps(journal, self.folder / AGREED))
        with self._blaming_changed_inputs():
            self.output.write_part(pictures(), span, part, place)

    def finish(self) -> None:
        self.guard.check_inputs()
        if not isinstance(self.output, Images):
            journal = self.folder / "whole.stamps"
            replaceable = read_stamps(journal, self.folder / AGREED)
            with self._blaming_changed_inputs(), self.guard.writing(self.path, journal, replaceable) as temporary:
                self.output.concatenate(self.parts, temporary)
                self.guard.check_inputs()  # the side streams were read just now
        self.finished = True

    @contextmanager
    def _blaming_changed_inputs(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.guard.check_inputs()
            if isinstance(error, vs.Error):
                raise cause_of(error) from error
            raise
