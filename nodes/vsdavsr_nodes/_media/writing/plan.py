"""The plan, made before rendering, of what becomes of each of a movie's other streams, and of its tags and chapters."""

import io
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer

from ..._shot import Shot
from ..containers.packets import open_movie
from ..metadata.tags import ANY_TAG, descriptive, lost_tags, stream_tags
from . import transcode
from .transcode import Method


def stream_name(stream: av.stream.Stream) -> str:
    codec = stream.codec_context.name if stream.codec_context else stream.name or "unknown"
    return f"stream {stream.index} ({stream.type}, {codec})"


def _works(method: Method, container: str, source: Any, shot: Shot) -> bool:
    """Only the muxer knows what it takes, so let it write a header."""
    if source.type == "attachment":  # it cannot stand alone
        return True
    try:
        with av.open(io.BytesIO(), "w", format=container) as probe:
            method(probe, source, shot)
            probe.start_encoding()
    except (av.FFmpegError, ValueError, KeyError):
        return False
    return True


def _is_rewritten(movie: InputContainer, stream: Any) -> bool:
    """MP4 keeps chapters and timecode in data streams, and a DVD its index. The muxer makes these anew."""
    chapters = bool(movie.chapters()) and stream.name in ("bin_data", "text", "mov_text")
    return stream.type == "data" and (chapters or "timecode" in stream.metadata or stream.name == "dvd_nav_packet")


@dataclass
class Plan:
    """Streams go by their index in the source."""

    methods: dict[int, Method] = field(default_factory=dict)  # the picture's own index stands for its closed captions
    covers: list[int] = field(default_factory=list)
    stream_tags: dict[int, dict[str, str]] = field(default_factory=dict)
    start: Fraction = Fraction(0)  # the time of the first picture
    chapters: bool = False
    movflag: str = ""
    lost: list[str] = field(default_factory=list)  # a line for each thing that cannot be kept

    @classmethod
    def of(cls, shot: Shot, container: str | None, refusal: str, first: int = 0) -> "Plan":
        """`container` is None for an output that holds only pictures. `refusal` says that it cannot hold a thing.

        `first` is the index of the first frame that is written.
        """
        plan = cls(start=shot.clock(Fraction(first)))
        if shot.movie is not None:
            with open_movie(shot.movie) as movie:
                for stream in movie.streams:
                    if not _is_rewritten(movie, stream):
                        plan._add(stream, shot, container, refusal)
                plan.chapters = shot.in_step and container not in (None, "avi")
                if movie.chapters() and not plan.chapters:
                    reason = refusal if shot.in_step else "the picture was retimed"
                    plan.lost.append(f"the chapters of {shot.movie.name} are left out: {reason}")
        plan.lost.sort(key=lambda line: line.startswith("these tags"))  # the greater losses first
        if container:
            plan._add_tags(shot, container, refusal)
        return plan

    def _add(self, stream: Any, shot: Shot, container: str | None, refusal: str) -> None:
        assert shot.movie is not None
        name, is_picture = stream_name(stream), stream.index == shot.origin.track
        if stream.index in shot.origin.stills and transcode.holds_cover(container, stream):
            self.covers.append(stream.index)
            return
        methods = transcode.methods_for(stream, container or "", shot, self.start)
        if is_picture:
            self._add_stream_tags(stream, container, refusal)
            if not shot.origin.captions:
                return
            name, methods = "the closed captions", [transcode.captions_as_text]
        if not shot.in_step and stream.type != "attachment" and methods:
            methods, refusal = [], "the picture was retimed"
        method = next((method for method in methods if container and _works(method, container, stream, shot)), None)
        if method is None:
            if stream.type == "video" and not is_picture and stream.index not in shot.origin.stills:
                refusal = f"stream {shot.origin.track} is taken for the film, unless --track says otherwise"
            self.lost.append(f"{name} of {shot.movie.name} {'are' if is_picture else 'is'} left out: {refusal}")
            return
        self.methods[stream.index] = method
        if not is_picture:
            self._add_stream_tags(stream, container, refusal)

    def _add_stream_tags(self, stream: Any, container: str | None, refusal: str) -> None:
        if stream.type == "attachment":
            self.stream_tags[stream.index] = dict(stream.metadata)
            return
        tags = stream_tags(container, stream.metadata) if container else descriptive(stream.metadata)
        self.stream_tags[stream.index] = tags
        if lost := lost_tags(container, tags, of_stream=True):
            self.lost.append(f"these tags of {stream_name(stream)} are left out: {', '.join(lost)}: {refusal}")

    def _add_tags(self, shot: Shot, container: str, refusal: str) -> None:
        lost = lost_tags(container, shot.origin.tags)
        # Most players show only the iTunes tags, so those are never given up for the rest.
        for_itunes = any(not name.startswith(("creation_time", "location")) for name in shot.origin.tags.keys() - lost)
        if lost and container in ("mp4", "mov") and not (self.covers or for_itunes):
            fewer = lost_tags(container, shot.origin.tags, flag=ANY_TAG)
            lost, self.movflag = (fewer, ANY_TAG) if len(fewer) < len(lost) else (lost, "")
        if lost:
            self.lost.append(f"these tags are left out: {', '.join(lost)}: {refusal}")
