"""Watches a movie's packets for what the file has lost: its end, a stretch in the middle, or some of its sound."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from ..containers import gif
from ..containers.ends import lacks_its_end, stated_size

# These demuxers skip what they cannot read, and log it. Others log errors of files that are whole.
_SKIPPING = ("matroska,webm", "ogg", "flv", "asf", "nut", "rm", "mxf", "apng")
_SHORTEST_HOLE = 0.015  # seconds: less than one packet of any usual codec
_SETTLING = 0.5  # seconds in which a stamp that is merely wrong is put right again
_WILD = 2  # seconds beyond the stated length, where a stamp must be damaged


@dataclass(frozen=True)
class Losses:
    cut_short: bool
    faults: list[float]  # the times near which the container is damaged
    suspicions: list[float]  # of packets that are flagged as corrupt, as they also are where recordings are joined
    sound_breaks: dict[int, list[tuple[float, float]]]  # by stream: when, and the seconds that are missing or too many
    latest: Fraction | None  # no true stamp is later


class LossDetector:
    def __init__(self, path: Path, movie: InputContainer, log: list[tuple[int, str, str]]) -> None:
        self._path, self._kind, self._log = path, movie.format.name, log
        # Only some containers state a length that does not come from the data itself.
        is_stated = movie.duration_estimation_method == "stream"
        self.stated = Fraction(movie.duration or 0, av.time_base) if is_stated else Fraction(0)
        start = max(Fraction(movie.start_time or 0, av.time_base), Fraction(0))
        self._latest = start + self.stated + _WILD if self.stated and self._kind in _SKIPPING else None
        self._sounds = {s.index: s.codec_context for s in movie.streams.audio if s.codec_context}
        self._now, self._faults, self._due = 0.0, list[float](), dict[int, float]()
        self._suspicions = list[float]()
        self._steps = defaultdict[int, list[tuple[float, float]]](list)

    def note_fault(self) -> None:
        if self._now not in self._faults[-1:]:
            self._faults.append(self._now)

    def inspect(self, packet: av.Packet) -> None:
        if packet.is_corrupt:
            self._suspicions.append(self._now)
        if self._kind in _SKIPPING and any(line[1] == self._kind for line in self._log):
            self.note_fault()
        self._log.clear()
        if not packet.size or packet.pts is None or not packet.time_base:
            return
        time = float(packet.pts * packet.time_base)
        if self._latest is not None and time > self._latest:
            return
        self._now = time
        if (sound := self._sounds.get(index := packet.stream_index)) and sound.sample_rate:
            if abs(step := time - self._due.get(index, time)) > _SHORTEST_HOLE:
                self._add_step(self._steps[index], time - max(step, 0), step)
            length = float((packet.duration or 0) * packet.time_base)
            # MP4 hides a hole in the duration of the packet before it.
            usual = _sample_count(sound) / sound.sample_rate
            if length or usual:
                self._due[index] = time + min(length or usual, usual or length)
            else:
                self._due.pop(index, None)

    @staticmethod
    def _add_step(steps: list[tuple[float, float]], time: float, step: float) -> None:
        if steps and steps[-1][1] * step < 0 and time - steps[-1][0] - max(steps[-1][1], 0) < _SETTLING:
            time, earlier = steps.pop()
            step += earlier
        if abs(step) > _SHORTEST_HOLE:
            steps.append((time, step))

    def result(self, reached: int, lacks_time: bool) -> Losses:
        """The last packet ends at the byte `reached`."""
        size, stated = self._path.stat().st_size, stated_size(self._path)
        cut_short = lacks_time or size < stated - 1 or lacks_its_end(self._path, self._kind, reached)
        if self._kind == "gif" and (found := gif.find_break(self._path)):
            cut_short, self._faults = found[1], [found[0]]
        breaks = {index: steps for index, steps in self._steps.items() if steps}
        return Losses(cut_short, self._faults, self._suspicions, breaks, self._latest)


def _sample_count(sound: av.AudioCodecContext) -> int:
    """0 where only decoding would tell."""
    return int(sound.frame_size) if sound.codec.canonical_name in ("aac", "ac3", "eac3", "mp2", "mp3") else 0
