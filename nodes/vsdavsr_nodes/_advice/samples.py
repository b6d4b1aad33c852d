"""Short runs of frames from all through a movie or a sequence, at a cost that does not grow with its length."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import vapoursynth as vs
from av.container import InputContainer

from vsdavsr._for_nodes import FieldOrder, InputError, props, sample_runs

from .._behaviours import Behaviours
from .._media.containers.ends import stated_size
from .._media.containers.packets import exact, open_movie, read_packets, video_stream
from .._media.images.read import read_sequence
from .._media.images.sequence import frame_numbers, is_image
from .._media.layouts import Layout
from .._media.metadata.orientation import Orientation
from .._media.metadata.props import aspect_of
from .._media.reading.frames import colour_tags
from .._media.reading.headers import read_tags
from .._media.reading.scan import choose_track

_RUN_FRAMES = 14
_RUNS = {720 * 608: 10, 1920 * 1200: 5}  # by the most pixels
_FEWEST_RUNS = 3
_LONGEST_SKIP = 40  # frames that are decoded only to get further, where key frames lie far apart
_SETTLING = 3  # frames
_LONGEST_LEAD = 300  # frames that may come before a key frame


@dataclass(frozen=True)
class Headers:
    """What the file states, of its frames as they are stored."""

    width: int
    height: int
    rate: Fraction
    seconds: float | None
    aspect: Fraction
    flagged: FieldOrder | None = None
    orientation: Orientation = Orientation()  # noqa: RUF009 - it is frozen
    hidden: tuple[int, int, int, int] = (0, 0, 0, 0)  # left, right, top and bottom, which players cut off
    cut_short: bool = False


@dataclass(frozen=True)
class Run:
    clip: vs.VideoNode  # in memory
    follows: bool = False  # whether it goes straight on from the run before
    flagged: bool = False  # as interlaced
    pulled_down: bool = False  # by flags, which make its frames last two fields and three in turn
    damaged: bool = False  # whether the decoder has met faults so far


def in_memory(frames: Sequence[vs.VideoFrame]) -> vs.VideoNode:
    first = frames[0]
    blank = vs.core.std.BlankClip(width=first.width, height=first.height, format=first.format, length=len(frames))
    return blank.std.ModifyFrame(blank, lambda n, f: frames[n])


def _run_count(width: int, height: int) -> int:
    return next((count for pixels, count in _RUNS.items() if width * height <= pixels), _FEWEST_RUNS)


def _to_frame(picture: av.VideoFrame, width: int, height: int, like: av.VideoFrame) -> vs.VideoFrame:
    layout = Layout.of(like.format.name)
    across, down = layout.subsampling
    if layout.planar != layout.name or width % (1 << across) or height % (1 << down):
        layout = Layout.of("yuv444p" if layout.family == vs.YUV else "gbrp")
    frame = vs.core.create_video_frame(layout.format, width, height)
    for index, plane in enumerate(layout.planes(picture.reformat(width, height, layout.planar))[: len(frame)]):
        np.copyto(np.asarray(frame[index]), plane)
    tags = colour_tags(like) if layout.family != vs.RGB else {"_Range": 1, "_Matrix": 0}
    if layout.family == vs.YUV:
        tags["_Matrix"] = props.tagged_matrix(tags) or props.guessed_matrix(width, height)
    frame.props.update(tags)
    return frame


def _decode(movie: InputContainer, video: av.VideoStream, from_key: bool, faults: list[int]) -> Iterator[av.VideoFrame]:
    """From where the file stands. What does not decode is left out, and `faults` gains its place in the file."""
    lead, count = _LONGEST_LEAD * from_key, 0
    for packet in read_packets(movie, video):
        lead = 0 if packet.is_keyframe else max(lead - 1, 0)
        if not lead:
            try:
                pictures = video.decode(packet)
            except av.FFmpegError:
                pictures = None
            # After a seek, the first packets may rightly refer to what was not read.
            if count > _SETTLING * from_key and (pictures is None or any(p.is_corrupt for p in pictures)):
                faults.append(packet.pos or 0)
            count += len(pictures or ())
            yield from pictures or ()


def _seek(movie: InputContainer, video: av.VideoStream, share: float) -> bool:
    """By bytes where the clock may jump, as between a disc's titles, or where there is none."""
    try:
        if movie.duration and not movie.format.flags & av.format.Flags.ts_discont.value:
            movie.seek((movie.start_time or 0) + int(share * movie.duration))
        else:
            movie.seek(int(share * (movie.size or 0)), unsupported_byte_offset=True)
    except av.FFmpegError:
        return False
    return True


def _pictures(
    path: Path, track: int, headers: Headers, faults: list[int]
) -> Iterator[tuple[list[av.VideoFrame], bool]]:
    """Runs, and whether each follows the last. A short movie is read whole."""
    count = _run_count(headers.width, headers.height)
    length = (headers.seconds or 0) * headers.rate
    with open_movie(path) as movie, open_movie(path) as scout:
        video, scouted = video_stream(movie, track), video_stream(scout, track)
        frames, last_key = _decode(movie, video, False, faults), None
        spread = length > 1.2 * count * _RUN_FRAMES or not length
        for k in range(count):
            share, jumped = (k + 0.5) / count * (1 - _RUN_FRAMES / length if length else 1), False
            if spread and _seek(scout, scouted, share):
                with suppress(av.FFmpegError, StopIteration):
                    key = next(p.pos for p in itertools.islice(scout.demux(scouted), _LONGEST_LEAD) if p.is_keyframe)
                    jumped, last_key = key != last_key and _seek(movie, video, share), key
            if jumped:
                frames = _decode(movie, video, True, faults)
            skipped = min(max(int(length / count) - _RUN_FRAMES, 0), _LONGEST_SKIP) if spread and not jumped else 0
            if run := list(itertools.islice(frames, skipped, skipped + _RUN_FRAMES)):
                yield run, not (jumped or skipped)


def _is_pulled_down(run: list[av.VideoFrame]) -> bool:
    lengths = [picture.duration for picture in run if picture.duration]
    return sum(1.45 < max(pair) / min(pair) < 1.55 for pair in itertools.pairwise(lengths)) > len(run) / 2


def _sample_movie(path: Path, wanted: int | None) -> tuple[Headers, Iterator[Run]]:
    track = choose_track(path, wanted).film
    tags = read_tags(path, track)
    with open_movie(path) as movie:
        video = video_stream(movie, track)
        first = next(_decode(movie, video, False, []), None)
        if first is None:
            raise InputError(f"{path}: the video cannot be decoded")
        rate = exact(video.guessed_rate) or Fraction(25)
        if tags.interlaced and rate == 2 * exact(video.average_rate):  # which counts fields
            rate /= 2
        seconds = movie.duration / av.time_base if movie.duration else None
    flagged: FieldOrder | None = ("bff" if tags.field_order == 1 else "tff") if tags.interlaced else None
    aspect = tags.aspect or Fraction(1)
    cut_short = path.stat().st_size < stated_size(path) - 1
    headers = Headers(first.width, first.height, rate, seconds, aspect, flagged, tags.orientation, tags.crop, cut_short)

    def runs() -> Iterator[Run]:
        found, faults = False, list[int]()
        for run, follows in _pictures(path, track, headers, faults):
            clip, found = in_memory([_to_frame(p, first.width, first.height, first) for p in run]), True
            yield Run(
                clip, follows, any(picture.interlaced_frame for picture in run), _is_pulled_down(run), bool(faults)
            )
        if not found:
            yield Run(in_memory([_to_frame(first, first.width, first.height, first)]))

    return headers, runs()


def _sample_sequence(path: Path, rate: Fraction | None, layer: str | None) -> tuple[Headers, Iterator[Run]]:
    clip = read_sequence(path, frame_numbers(path, None, None), rate, layer, Behaviours()).clip
    aspect = aspect_of(clip.get_frame(0).props) or Fraction(1)
    places = sample_runs(clip.num_frames, _run_count(clip.width, clip.height), _RUN_FRAMES)
    runs = (
        Run(in_memory([clip.get_frame(n) for n in run]), follows=k > 0 and places[k - 1].stop == run.start)
        for k, run in enumerate(places)
    )
    return Headers(clip.width, clip.height, clip.fps, float(clip.num_frames / clip.fps), aspect), runs


def sample(path: Path, track: int | None, rate: Fraction | None, layer: str | None) -> tuple[Headers, Iterator[Run]]:
    return _sample_sequence(path, rate, layer) if is_image(path) else _sample_movie(path, track)
