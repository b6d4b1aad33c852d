"""Decodes a whole movie once, quickly, to learn whether any of it is damaged."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import av

from ..containers.complaints import capture_errors
from ..containers.packets import demux, open_movie, video_stream
from .cache import recall
from .frames import make_strict

# In other codecs a packet may rightly give no frame: it repeats the last one, or only serves as a reference.
_FRAME_FOR_EACH_PACKET = ("mpeg1video", "mpeg2video", "h264", "hevc")
_FIELDS_APART = 3  # if one packet in so many gives no frame, they are fields and not frames


@dataclass
class Verdict:
    damaged: bool = False  # the picture. If it is, the next two tell only of what comes before the damage
    frames: int = 0
    skipped: list[int] = field(default_factory=list)  # the stamps of packets that rightly give no frame
    bad_sound: dict[int, list[float]] = field(default_factory=dict)  # by stream, the times of what does not decode


def verify(path: Path, track: int) -> Verdict:
    return recall(path, f"verdict{track}", Verdict, partial(_decode_all, path, track))


def _decode_all(path: Path, track: int) -> Verdict:
    verdict, sent, shown, heard = Verdict(), list[int | None](), list[int | None](), set[int]()
    with open_movie(path) as movie, ExitStack() as stack:
        picture: Any = video_stream(movie, track).codec_context
        make_strict(picture)
        picture.thread_type, picture.options = "FRAME", {**picture.options, "skip_loop_filter": "all"}
        # GIF's decoder tells of damage in the log alone.
        log = stack.enter_context(capture_errors()) if picture.name == "gif" else []
        sounds = {stream.index for stream in movie.streams.audio if stream.codec_context}
        starts_at_key = None
        for packet in demux(path, movie, track):
            index = packet.stream_index
            if index == track and not verdict.damaged:
                starts_at_key = packet.is_keyframe if starts_at_key is None else starts_at_key
                sent += [packet.pts] * bool(packet.size and not packet.is_discard)
                try:
                    for frame in picture.decode(packet):
                        shown.append(frame.pts)
                        verdict.damaged |= frame.is_corrupt or bool(log)
                except av.FFmpegError:
                    verdict.damaged = bool(shown or starts_at_key)  # a recording may start between key frames
            elif index in sounds and packet.size:
                try:
                    packet.decode()
                    heard.add(index)
                except av.FFmpegError:
                    if index in heard and packet.pts is not None:
                        verdict.bad_sound.setdefault(index, []).append(float(packet.pts * packet.time_base))
        verdict.frames, skipped = len(shown), _find_skipped(sent, shown)
        if skipped and (picture.name in _FRAME_FOR_EACH_PACKET or picture.codec.intra_only):
            verdict.damaged = True
        verdict.skipped = skipped
    return verdict


def _find_skipped(sent: list[int | None], shown: list[int | None]) -> list[int]:
    """Nothing, unless every packet and frame has a stamp."""
    packets, frames = ({stamp for stamp in stamps if stamp is not None} for stamps in (sent, shown))
    if None in sent or None in shown or not frames or not frames <= packets:
        return []
    first = min(frames)
    skipped = sorted(stamp for stamp in packets - frames if stamp > first)
    return skipped if len(skipped) * _FIELDS_APART < len(packets) else []
