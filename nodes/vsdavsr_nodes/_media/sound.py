"""Encodes sound again, for a container that does not take its codec, or at another speed."""

import math
import warnings
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.filter import Graph

from .packets import exact

_CODECS = {"webm": "libopus", "avi": "ac3", "matroska": "flac"}  # and AAC for the rest
_AC3_CHANNELS = 6  # beyond which AVI gets PCM
_BITS_PER_CHANNEL = 96_000
# The layouts that Opus, AAC and FLAC all name, so that players know which speaker each channel is for.
_LAYOUTS = ("mono", "stereo", "3.0", "5.0", "5.1", "7.1")
_GAP = Fraction(1, 10)  # seconds: after a longer one, stretching starts afresh


def _speakers(layout: av.AudioLayout) -> list[str]:
    return [channel.name for channel in layout.channels]


def _usual_layout(layout: av.AudioLayout) -> str:
    """The smallest that has all its speakers. One pair of surrounds is the same pair, at the side or the back."""
    if layout.name.endswith("channels") or layout.nb_channels <= 2:
        layout = av.AudioLayout(f"{layout.nb_channels}c")
    speakers = set(_speakers(layout))
    if not speakers & {"BL", "BR"}:
        speakers = {{"SL": "BL", "SR": "BR"}.get(name, name) for name in speakers}
    holding = (name for name in _LAYOUTS if speakers <= set(_speakers(av.AudioLayout(name))))
    # A speaker that none has, such as a back centre, is mixed into its neighbours.
    mixed = (name for name in _LAYOUTS[3:] if av.AudioLayout(name).nb_channels >= layout.nb_channels)
    return next(holding, None) or next(mixed, layout.name)


class _Stretcher:
    """Changes the speed of one unbroken run of sound, and keeps its pitch."""

    def __init__(self, first: av.AudioFrame, speed: Fraction) -> None:
        assert first.pts is not None
        self._graph, self._pts = Graph(), round(first.pts / speed)
        steps = max(math.ceil(abs(math.log2(speed))), 1)  # atempo goes no lower than a half, and skips sound above 2
        self._graph.link_nodes(
            self._graph.add_abuffer(
                sample_rate=first.sample_rate, format=first.format, layout=first.layout, time_base=first.time_base
            ),
            *(self._graph.add("atempo", repr(float(speed) ** (1 / steps))) for _ in range(steps)),
            self._graph.add("abuffersink"),
        ).configure()

    def __call__(self, frame: av.AudioFrame | None) -> list[av.AudioFrame]:
        self._graph.push(frame)
        frames: list[Any] = []
        while True:
            try:
                frames.append(self._graph.pull())
            except (BlockingIOError, EOFError):
                return frames
            frames[-1].pts, self._pts = self._pts, self._pts + frames[-1].samples


class Recoder:
    """Runs after the whole picture is rendered, so it rides out damage and changes of layout."""

    def __init__(self, movie: OutputContainer, source: Any, speed: Fraction) -> None:
        codec, decoder = _CODECS.get(movie.format.name, "aac"), source.codec_context
        layout = av.AudioLayout(_usual_layout(decoder.layout))
        codec = "pcm_s16le" if codec == "ac3" and layout.nb_channels > _AC3_CHANNELS else codec
        rates = av.Codec(codec, "w").audio_rates
        self._rate = decoder.sample_rate if not rates or decoder.sample_rate in rates else 48000
        self.stream: Any = movie.add_stream(codec, self._rate, layout=layout)
        self.stream.codec_context.bit_rate = _BITS_PER_CHANNEL * layout.nb_channels
        self._resampler: av.AudioResampler | None = None
        self._stretcher: _Stretcher | None = None
        self._form: tuple[str, str, int] | None = None
        self._speed, self._due, self._damaged, self._failures = speed, Fraction(0), False, 0

    def __call__(self, packet: av.Packet) -> list[av.Packet]:
        """The times of the result are those of the movie, divided by the speed."""
        packets = [encoded for frame in self._decoded(packet) for encoded in self._take(frame)]
        return packets if packet.size else [*packets, *self._flush(), *self.stream.encode(None)]

    def _decoded(self, packet: av.Packet) -> list[Any]:
        try:
            return list(packet.decode())
        except av.FFmpegError:
            self._failures += 1
            # A decoder that starts part way may need a packet to find its feet.
            if not self._damaged and (self._form or self._failures > 1):
                where = f"stream {packet.stream_index}, first at {float(self._due):.2f} s"
                warnings.warn(f"damaged sound is left out: {where}", stacklevel=1)
                self._damaged = True
            return []

    def _take(self, frame: av.AudioFrame) -> list[av.Packet]:
        # Some decoders, WMA's for one, give frames with no time.
        time = self._due if frame.pts is None or not frame.time_base else frame.pts * exact(frame.time_base)
        broken = self._stretcher is not None and time - self._due > _GAP
        self._due = time + Fraction(frame.samples, frame.sample_rate)
        frame.time_base = Fraction(1, frame.sample_rate)
        frame.pts = round(time * frame.sample_rate)
        packets, form = [], (frame.format.name, frame.layout.name, frame.sample_rate)
        if form != self._form or broken:
            packets, encoder = self._flush(), self.stream.codec_context
            self._form, self._resampler = form, av.AudioResampler(encoder.format, encoder.layout, self._rate)
            self._stretcher = None if self._speed == 1 else _Stretcher(frame, self._speed)
        return packets + self._encoded(self._stretcher(frame) if self._stretcher else [frame])

    def _flush(self) -> list[av.Packet]:
        return self._encoded([*(self._stretcher(None) if self._stretcher else ()), None])

    def _encoded(self, frames: Iterable[av.AudioFrame | None]) -> list[av.Packet]:
        resampled = (out for frame in frames for out in self._resampler.resample(frame)) if self._resampler else ()
        return [packet for frame in resampled if frame is not None for packet in self.stream.encode(frame)]
