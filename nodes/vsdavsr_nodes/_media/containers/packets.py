"""Opens a movie, and gives its packets on one clock. In joined DVD titles and broadcasts, the clock jumps."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from vsdavsr._for_nodes import InputError

from .ends import stated_size

# In seconds. A smaller step back is jitter, and a smaller step on is lost frames.
_BACK, _ON = Fraction(1, 10), 10
_RETRIES = 1000  # failures in a row


def exact(ratio: av.AVRational | Fraction) -> Fraction:
    """PyAV has a rational of its own, which is 0/0 where it is unknown."""
    return Fraction(ratio.numerator, ratio.denominator or 1)


def open_movie(path: Path, decoding: bool = True) -> InputContainer:
    """FFmpeg decodes a few frames as it opens a file. Without `decoding`, it learns only what headers say."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty")
    options = {} if decoding else {"codec_whitelist": "none"}
    try:
        if _is_whole_avi(path):
            options["fflags"] = "+sortdts"  # follows the index, so that packets after a hole keep their times
        # The prefix keeps a colon in the name from being taken for a protocol.
        return av.open(f"file:{path}", options=options)
    except (av.FFmpegError, OSError) as error:
        raise InputError(f"{path}: not a movie that can be read, or cut short ({error.strerror})") from error


def _is_whole_avi(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(12)[8:] == b"AVI " and stated_size(path) == path.stat().st_size


def read_packets(
    movie: InputContainer, *streams: av.stream.Stream, on_error: Callable[[], None] = lambda: None
) -> Iterator[av.Packet]:
    """As `movie.demux`, but it goes on past damage, as far as the demuxer can."""
    failures = 0
    while failures < _RETRIES:
        try:
            for packet in movie.demux(*streams):
                failures = 0
                if packet.size:
                    yield packet
                elif packet.dts is None and packet.stream is not None:  # the end; other empty ones repeat a frame
                    packet.stream = packet.stream  # PyAV has left its stream_index at 0
                    yield packet
            return
        except av.FFmpegError:
            failures += 1
            on_error()
    for stream in streams or movie.streams:
        end = av.Packet()
        end.stream, end.time_base = stream, stream.time_base or Fraction(1)
        yield end


def is_cover(stream: av.stream.Stream) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def video_stream(movie: InputContainer, track: int) -> av.VideoStream:
    return next(stream for stream in movie.streams.video if stream.index == track)


def can_jump(movie: InputContainer) -> bool:
    """Whether it is a stream that may be cut or joined anywhere, as a broadcast is."""
    return bool(movie.format.flags & av.format.Flags.ts_discont.value)


def _span(packet: av.Packet) -> tuple[Fraction, Fraction] | None:
    """When a packet is decoded, and for how long it lasts."""
    if not packet.size or packet.dts is None:
        return None
    tick = exact(packet.time_base)
    return packet.dts * tick, (packet.duration or 0) * tick


def _jumps(path: Path, video: av.VideoStream) -> dict[int, Fraction]:
    """For each picture packet at which the clock jumps, by its place in the file: what to add from there on."""
    jumps, offset, due = dict[int, Fraction](), Fraction(0), Fraction(0)
    last, heard_from, heard_to = None, Fraction(0), Fraction(0)  # the latest unbroken stretch of sound
    with open_movie(path) as movie:
        period = 1 / (exact(video.guessed_rate) or Fraction(25))
        sound = [stream.index for stream in movie.streams.audio[:1]]
        for place, packet in enumerate(read_packets(movie)):
            if packet.stream_index not in (video.index, *sound) or not (span := _span(packet)):
                continue
            time, length = span
            if packet.stream_index in sound:
                heard_from, heard_to = heard_from if abs(time - heard_to) <= _ON else time, time
                continue
            # A still under running sound is no jump.
            limit = max(due, heard_to if heard_from <= due + _ON else due) + _ON
            if last is not None and not last - _BACK <= time <= limit:
                jumps[place] = offset = offset + due - time
            last, due = time, time + (length or period)
    return jumps


def _nearest(offsets: Sequence[Fraction], wanted: Fraction) -> Fraction:
    return min(offsets, key=lambda offset: abs(offset - wanted))


def demux(
    path: Path, movie: InputContainer, track: int, on_error: Callable[[], None] = lambda: None
) -> Iterator[av.Packet]:
    """All the packets of `movie`, which is `path` newly opened. The picture runs on, and the rest stay in step."""
    for packet, shift in demux_with_shifts(path, movie, track, on_error):
        if shift:
            packet.pts, packet.dts = (None if stamp is None else stamp + shift for stamp in (packet.pts, packet.dts))
        yield packet


def demux_with_shifts(
    path: Path, movie: InputContainer, track: int, on_error: Callable[[], None] = lambda: None
) -> Iterator[tuple[av.Packet, int]]:
    """Each packet as it is stored, and the ticks that put it on the one clock."""
    video, packets = video_stream(movie, track), read_packets(movie, on_error=on_error)
    jumps = _jumps(path, video) if can_jump(movie) else {}
    if not jumps:
        yield from ((packet, 0) for packet in packets)
        return
    offsets, piece, ends = [Fraction(0), *jumps.values()], 0, dict[int, Fraction]()
    for place, packet in enumerate(packets):
        shift = 0
        piece += place in jumps
        if place in jumps and offsets[piece] < offsets[piece - 1]:
            on_error()  # the clock skips ahead, so this is a long dropout or a join
        if packet.size:
            index, offset = packet.stream_index, offsets[piece]
            if span := _span(packet):
                time, length = span
                if index != video.index:
                    # Streams are interleaved loosely, so this packet may belong to the piece before or after.
                    due = ends.get(index, ends.get(video.index, time))
                    offset = _nearest(offsets[max(piece - 1, 0) : piece + 2], due - time)
                sound = packet.stream is not None and packet.stream.type == "audio"
                if sound and index in ends and time + offset + length / 2 < ends[index]:
                    continue  # the piece before has sound for this moment
                if sound or index == video.index:
                    ends[index] = time + offset + length
            shift = round(offset / exact(packet.time_base))
        yield packet, shift
