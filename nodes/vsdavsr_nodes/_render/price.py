"""What a render makes, where, and how long that takes: said before it starts."""

import os
from fractions import Fraction
from functools import cached_property

from vsdavsr._for_nodes import LONGEST_WINDOW, Options, TimeLeft, describe_device, describe_duration

from .._node import Pass
from .cost import expected_seconds
from .job import Job

_LONG = 3600  # seconds, from which quicker choices are named
# Rough seconds on one core to encode a pixel. They count only where the filter is far quicker than on a CPU.
_ENCODING, _USUAL_ENCODING = {"libx265": 2e-7, "libvpx-vp9": 3e-7}, 6e-8


def _describe(width: int, height: int, rate: Fraction) -> str:
    return f"{width}x{height} at " + (f"{float(rate):.5g} fps" if rate else "a variable rate")


class Price:
    def __init__(self, job: Job, frames: int, workers: str = "") -> None:
        """Of an open job, with so many frames still to make. `workers` names the farm, if there is one."""
        self._job, self._frames, self._workers, self._names = job, frames, workers, job.graph.upstream(job.name)
        self._passes = [work for (name, _), work in job.graph.context.passes.items() if name in self._names]
        self._main = next((work for work in reversed(self._passes) if not work.options.deinterlace), None)

    @property
    def source(self) -> str:
        graph, name = self._job.graph, self._job.name
        while used := graph.inputs_in_use(name):
            name = graph.find(used[0])
        shot = graph.shot(name)
        left, top, right, bottom = shot.origin.crop
        rate = shot.clip.fps if shot.as_read is None else shot.as_read.fps
        text = _describe(shot.clip.width + left + right, shot.clip.height + top + bottom, rate)
        return text + f" ({float(shot.clip.fps):.5g} fields a second)" * bool(rate and shot.clip.fps == 2 * rate)

    @property
    def result(self) -> str:
        clip = self._job.output.shot.clip
        return _describe(clip.width, clip.height, clip.fps)

    @cached_property
    def _machine(self) -> tuple[str, int]:
        return describe_device(self._passes[-1].options) if self._passes else ("the CPU", os.cpu_count() or 1)

    @property
    def device(self) -> str:
        return self._machine[0]

    def _source_frames(self, work: Pass) -> float:
        """How many of a pass's source frames the job needs."""
        rate, own = self._job.output.shot.clip.fps, work.result.fps
        made = self._frames * (own / rate if rate and own else 1)
        return float(work.source.clip.num_frames * min(made / work.result.num_frames, 1))

    @cached_property
    def seconds(self) -> float:
        """On this machine. For a long job it is measured, which takes a few seconds."""
        clip, threads = self._job.output.shot.clip, self._machine[1]
        encoding = _ENCODING.get(self._job.output.codec, _USUAL_ENCODING) * clip.width * clip.height / threads
        passes = sum(expected_seconds(work, self._source_frames(work), threads) for work in self._passes)
        return float(passes + self._frames * encoding)

    @property
    def quicker(self) -> list[tuple[str, object]]:
        """Knobs, and values of theirs that would save much of a long render's time."""
        if self._main is None or self.seconds < _LONG:
            return []
        source, options, result = self._main.source.clip, self._main.options, self._main.result
        zoom, factor = result.height / source.height, result.num_frames / source.num_frames
        choices: list[tuple[str, object, bool]] = [
            ("model", "fast", options.model != "fast"),
            ("scale", 1 if source.height >= 1080 else 2, zoom > 2 and not (options.width or options.height)),
            ("fps_factor", 2 if factor > 2 else 1, factor > 1 and not (options.fps_num or options.times)),
            ("prior", "photo", options.prior == "photo-large"),
            ("prior_every", 8, bool(options.prior) and options.prior_every < 8),
        ]
        knobs = {knob for name in self._names for knob in type(self._job.graph.nodes[name]).model_fields}
        return [(knob, value) for knob, value, helps in choices if helps and knob in knobs]

    @property
    def line(self) -> str:
        where, duration = f"on {self.device}", describe_duration(self.seconds)
        where, duration = (f"on {self._workers}", f"{duration} {where} alone") if self._workers else (where, duration)
        frames = f"{self._frames} frame{'s' * (self._frames != 1)}"
        line = f"{self._job.path.name}: {self.source} to {self.result}, {frames} {where}: {duration}"
        if self.seconds < _LONG:
            return line
        as_flags = not self._job.graph.names_nodes
        choices = [f"--{knob.replace('_', '-')} {to}" if as_flags else f"{knob}={to}" for knob, to in self.quicker]
        return f"{line}. Quicker: {', '.join([*choices, 'a trial with --frames'])}"

    def time_left(self) -> TimeLeft:
        """Make it as the work starts."""
        pace = self._job.output.shot.pace / self._job.frames.step
        options = self._main.options if self._main else Options()
        cycle = LONGEST_WINDOW if options.tile else options.prior_every if options.prior else 1
        return TimeLeft(self._frames, None if self._workers else self.seconds, float(pace), cycle)
