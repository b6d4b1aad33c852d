"""Finds mid-stream changes of pixel aspect or colour tags, as in a broadcast or in joined recordings."""

from contextlib import suppress
from pathlib import Path

import av

_SAMPLES = 32  # key frames, spread over the file; decoding all of a long film's would take minutes


class ChangeDetector:
    """An output has one description for all its frames, so a change can only be named."""

    def __init__(self, path: Path, video: av.VideoStream) -> None:
        self._name, self._decoder = path.name, video.codec_context
        self._step, self._next = path.stat().st_size / _SAMPLES, 0.0
        self._first: dict[tuple[int, int], dict[str, object]] = {}  # by size, whose changes are fitted and named apart
        self.notices: dict[str, str] = {}

    def inspect(self, packet: av.Packet, number: int) -> None:
        """At each of the stream's packets, in turn. They count from 1."""
        if not packet.is_keyframe or (packet.pos or 0) < self._next:
            return
        self._next = (packet.pos or 0) + self._step
        with suppress(av.FFmpegError):  # reading the frames will say what is damaged
            for frame in [*self._decoder.decode(packet), *self._decoder.decode(None)][:1]:
                found: dict[str, object] = {
                    "pixel aspect": self._decoder.sample_aspect_ratio,
                    "colour description": (frame.colorspace, frame.color_trc, frame.color_primaries, frame.color_range),
                }
                first = self._first.setdefault((frame.width, frame.height), found)
                for what in (what for what in found if found[what] != first[what]):
                    notice = f"the {what} of {self._name} has changed by frame {number}, and the output keeps the first"
                    self.notices.setdefault(what, notice)
        self._decoder.flush_buffers()
