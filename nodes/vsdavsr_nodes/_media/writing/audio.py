"""Encodes sound again, for a container that does not take its codec or its holes, or at another speed."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import accumulate
from typing import Any

import av
import numpy as np
from av.container import OutputContainer

from ..._shot import Shot
from ..containers.packets import exact
from .stretch import Stretcher

_CODECS = {"webm": "libopus", "avi": "ac3", "matroska": "flac"}  # and AAC for the rest
_AC3_CHANNELS = 6  # beyond which AVI gets PCM
_BITS_PER_CHANNEL = 96_000
# The layouts that Opus, AAC and FLAC all name, so that players know which speaker each channel is for.
_LAYOUTS = ("mono", "stereo", "3.0", "5.0", "5.1", "7.1")
_SLACK = 0.01  # seconds by which the sound may stray from its stamps
_LOOKAHEAD = 8  # packets
_LATEST = 60  # seconds after the picture's end, beyond which a stamp is not believed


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


def _codec_for(container: str, source: av.Codec, channels: int, bits: int) -> str:
    if container in ("mov", "avi") and source.lossless and not source.lossy:
        return "pcm_s16le" if bits <= 16 else "pcm_s24le"
    codec = _CODECS.get(container, "aac")
    return "pcm_s16le" if codec == "ac3" and channels > _AC3_CHANNELS else codec


class Transcoder:
    """Gives unbroken sound, with silence for what is missing, since some containers can only count samples.

    It runs after the whole picture is rendered, so it rides out damage and changes of layout.
    """

    def __init__(self, movie: OutputContainer, source: Any, shot: Shot) -> None:
        decoder = source.codec_context
        self._layout = av.AudioLayout(_usual_layout(decoder.layout))
        bits = decoder.format.bits if decoder.format else 16
        codec = _codec_for(movie.format.name, decoder.codec, self._layout.nb_channels, bits)
        rates = av.Codec(codec, "w").audio_rates
        self._rate = decoder.sample_rate if not rates or decoder.sample_rate in rates else 48000
        self.stream: Any = movie.add_stream(codec, self._rate, layout=self._layout)
        self.stream.codec_context.bit_rate = _BITS_PER_CHANNEL * self._layout.nb_channels
        self._speed, self._trimming = shot.speed, False
        self._stretch = None if shot.speed == 1 else Stretcher(self._layout.nb_channels, self._rate, shot.speed)
        self._latest = round((shot.clock(Fraction(shot.clip.num_frames)) * shot.speed + _LATEST) * self._rate)
        self._resampler, self._form = av.AudioResampler(), ("", "", 0)
        # Times count samples. Each piece that waits has the one that its stamp asks for, if it has a stamp.
        self._waiting = deque[tuple[int | None, np.ndarray]]()
        self._due: int | None = None  # of the next sample to take
        self._pts = 0  # of the next to encode

    def start_at(self, time: Fraction) -> None:
        """Has the first packet start at this time of the shot, with silence if the sound comes later."""
        self.stream.codec_context.open(strict=False)
        self._pts = math.ceil(time * self._rate) + self.stream.codec_context.initial_padding
        self._due = round(self._pts * self._speed)

    def __call__(self, packet: av.Packet) -> Iterator[av.Packet]:
        """The times of the result are those of the movie, divided by the speed."""
        with suppress(av.FFmpegError, ValueError):  # reading the file has named the damage
            for frame in packet.decode():
                self._take(frame)
        if not packet.size:
            self._resample(None, None)
        while len(self._waiting) > (_LOOKAHEAD if packet.size else 0):
            for sound in self._next_sound():
                yield from self._encode(self._stretch(sound) if self._stretch else sound)
        if not packet.size:
            yield from self._encode(self._stretch(None)) if self._stretch else ()
            yield from self.stream.encode(None)

    def _take(self, frame: Any) -> None:
        if (form := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._form:
            self._resample(None, None)
            self._resampler, self._form = av.AudioResampler("fltp", self._layout, self._rate), form
        # Some decoders, WMA's for one, give frames with no time.
        timed = frame.pts is not None and frame.time_base
        stamp, frame.pts = round(frame.pts * exact(frame.time_base) * self._rate) if timed else None, None
        self._resample(frame, stamp if stamp is None or stamp < self._latest else None)

    def _resample(self, frame: av.AudioFrame | None, stamp: int | None) -> None:
        if pieces := [piece.to_ndarray() for piece in self._resampler.resample(frame) if piece is not None]:
            self._waiting.append((stamp, np.hstack(pieces)))

    def _next_sound(self) -> Iterator[np.ndarray]:
        """The first piece that waits, after any silence, or less any overlap. A stamp that is alone is ignored."""
        starts = accumulate((sound.shape[1] for _, sound in self._waiting), initial=0)
        asked = [stamp - start for (stamp, _), start in zip(self._waiting, starts, strict=False) if stamp is not None]
        stamp, sound = self._waiting.popleft()
        if self._due is None:
            self._due = next(iter(asked), 0)
            self._pts = round(self._due / self._speed)
        error = 0
        if stamp is not None:  # as far as all the stamps ahead agree
            error = max(min(asked) - self._due, 0) + min(max(asked) - self._due, 0)
        if abs(error) > _SLACK * self._rate or (self._trimming and error < 0):
            for done in range(0, error, self._rate):
                yield np.zeros((len(sound), min(error - done, self._rate)), np.float32)
            sound, self._due = sound[:, max(-error, 0) :], self._due + max(error, 0)
        self._trimming, self._due = not sound.size, self._due + sound.shape[1]
        yield sound

    def _encode(self, sound: np.ndarray) -> list[av.Packet]:
        if not sound.size:
            return []
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(sound, np.float32), "fltp", self._layout.name)
        frame.sample_rate, frame.time_base, frame.pts = self._rate, Fraction(1, self._rate), self._pts
        self._pts += sound.shape[1]
        return list(self.stream.encode(frame))
