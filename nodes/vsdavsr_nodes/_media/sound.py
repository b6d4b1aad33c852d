"""Encodes sound again, for a container that does not take its codec."""

import warnings
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer

from .packets import exact

_CODECS = {"webm": "libopus", "avi": "ac3", "matroska": "flac"}  # and AAC for the rest


class Recoder:
    """Runs after the whole picture is rendered, so it rides out damage and changes of layout."""

    def __init__(self, movie: OutputContainer, source: Any) -> None:
        codec, decoder = _CODECS.get(movie.format.name, "aac"), source.codec_context
        rates = av.Codec(codec, "w").audio_rates
        layout = decoder.layout if not decoder.layout.name.endswith("channels") else f"{decoder.layout.nb_channels}c"
        self._rate = decoder.sample_rate if not rates or decoder.sample_rate in rates else 48000
        self.stream: Any = movie.add_stream(codec, self._rate, layout=layout)
        self.stream.codec_context.bit_rate = 96_000 * decoder.layout.nb_channels
        self._resampler: av.AudioResampler | None = None
        self._form: tuple[str, str, int] | None = None
        self._due, self._damaged = Fraction(0), False

    def __call__(self, packet: av.Packet) -> list[av.Packet]:
        packets = [encoded for frame in self._decoded(packet) for encoded in self._take(frame)]
        return packets if packet.size else [*packets, *self._flush(), *self.stream.encode(None)]

    def _decoded(self, packet: av.Packet) -> list[Any]:
        try:
            return list(packet.decode())
        except av.FFmpegError:
            if not self._damaged:
                where = f"stream {packet.stream_index}, first at {float(self._due):.2f} s"
                warnings.warn(f"damaged sound is left out: {where}", stacklevel=1)
            self._damaged = True
            return []

    def _take(self, frame: av.AudioFrame) -> list[av.Packet]:
        packets, form = [], (frame.format.name, frame.layout.name, frame.sample_rate)
        if self._resampler is None or form != self._form:
            packets, encoder = self._flush(), self.stream.codec_context
            self._form, self._resampler = form, av.AudioResampler(encoder.format, encoder.layout, self._rate)
        # Some decoders, WMA's for one, give frames with no time.
        time = self._due if frame.pts is None or not frame.time_base else frame.pts * exact(frame.time_base)
        self._due = time + Fraction(frame.samples, frame.sample_rate)
        frame.time_base = Fraction(1, frame.sample_rate)
        frame.pts = round(time * frame.sample_rate)
        return packets + self._encoded(self._resampler.resample(frame))

    def _flush(self) -> list[av.Packet]:
        return self._encoded(self._resampler.resample(None)) if self._resampler else []

    def _encoded(self, frames: Iterable[av.AudioFrame | None]) -> list[av.Packet]:
        return [packet for frame in frames if frame is not None for packet in self.stream.encode(frame)]
