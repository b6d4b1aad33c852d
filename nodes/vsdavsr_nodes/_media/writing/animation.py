"""GIF, animated WebP and animated PNG. Their parts are lossless, and are encoded when they are joined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.filter import Graph

from ..._shot import Shot
from ..timing import durations
from .encode import read_part


@dataclass(frozen=True)
class Kind:
    muxer: str
    codec: str
    tick: Fraction
    shortest: Fraction  # browsers show a frame of 10 ms or less for 100


_APNG = Kind("apng", "apng", Fraction(1, 1000), Fraction(11, 1000))
ANIMATIONS = {
    ".gif": Kind("gif", "gif", Fraction(1, 100), Fraction(2, 100)),
    ".webp": Kind("webp", "libwebp_anim", Fraction(1, 1000), Fraction(11, 1000)),
    ".apng": _APNG,
}
KINDS = ANIMATIONS | {".png": _APNG}
LOSSLESS = 100  # as WebP's quality
_MOST_PLAYS = _LONGEST_GIF_DELAY = 65535
_RIFF_HEADER = 12
Parts = Sequence[tuple[Path, range]]


def is_too_fast(shot: Shot, kind: Kind) -> bool:
    return (1 / shot.clip.fps if shot.clip.fps else min(durations(shot))) < kind.shortest


def _frames(parts: Parts) -> Iterator[tuple[int, av.VideoFrame]]:
    for path, frames in parts:
        for number, packet in read_part(path, len(frames)):
            for frame in packet.decode():
                assert isinstance(frame, av.VideoFrame)
                yield frames.start + number, frame


def _apply_palette(parts: Parts, shot: Shot) -> Iterator[tuple[int, av.VideoFrame]]:
    """One palette serves the whole, so that still areas do not shimmer."""

    def source(graph: Graph, width: int, height: int) -> Any:
        return graph.add_buffer(width=width, height=height, format="bgra", time_base=Fraction(1))

    graph = Graph()
    graph.link_nodes(source(graph, shot.clip.width, shot.clip.height), graph.add("palettegen"), graph.add("buffersink"))
    graph.configure()
    for index, frame in _frames(parts):
        frame.pts = index
        graph.vpush(frame.reformat(format="bgra"))
        _drain(graph)
    graph.vpush(None)
    palette = graph.vpull()
    graph = Graph()
    inputs, use = [source(graph, f.width, f.height) for f in (shot.clip, palette)], graph.add("paletteuse")
    for pad, buffer in enumerate(inputs):
        buffer.link_to(use, 0, pad)
    use.link_to(graph.add("buffersink"))
    graph.configure()
    palette.pts = 0
    inputs[1].push(palette)
    inputs[1].push(None)
    for index, frame in _frames(parts):
        frame.pts = index
        inputs[0].push(frame.reformat(format="bgra"))
        yield from _drain(graph)
    inputs[0].push(None)
    yield from _drain(graph)


def _drain(graph: Graph) -> list[tuple[int, av.VideoFrame]]:
    frames: list[tuple[int, av.VideoFrame]] = []
    while True:
        try:
            frame = graph.vpull()
        except (BlockingIOError, EOFError):
            return frames
        frames.append((frame.pts or 0, frame))


def _schedule(shot: Shot, frames: range, kind: Kind) -> dict[int, tuple[int, int]]:
    """For each frame that is kept, its time and its duration in ticks. The whole keeps its length."""
    grid, start = kind.shortest if is_too_fast(shot, kind) else kind.tick, shot.clock(Fraction(frames.start))
    edges = [
        int((shot.clock(Fraction(n)) - start) / grid + Fraction(1, 2)) for n in range(frames.start, frames.stop + 1)
    ]
    edges[-1], ticks = max(edges[-1], 1), int(grid / kind.tick)
    return {n: (a * ticks, (b - a) * ticks) for n, a, b in zip(frames, edges, edges[1:], strict=False) if b > a}


def write_animation(parts: Parts, target: Path, shot: Shot, kind: Kind, quality: float) -> None:
    schedule = _schedule(shot, range(parts[0][1].start, parts[-1][1].stop), kind)
    _encode(parts, target, shot, kind, quality, schedule)
    if kind.muxer == "webp":
        _set_webp_length(target, sum(schedule[max(schedule)]))


def _set_webp_length(path: Path, milliseconds: int) -> None:
    """FFmpeg gives the last frame the mean duration of the others. A frame's is at byte 12 of its ANMF chunk."""
    with path.open("r+b") as file:
        at, last = _RIFF_HEADER, None
        while file.seek(at) and len(chunk := file.read(23)) == 23:
            if chunk[:4] == b"ANMF":
                duration = int.from_bytes(chunk[20:], "little")
                last, milliseconds = (at + 20, duration), milliseconds - duration
            size = int.from_bytes(chunk[4:8], "little")
            at += 8 + size + size % 2
        if last:
            file.seek(last[0])
            file.write(min(max(last[1] + milliseconds, 1), 2**24 - 1).to_bytes(3, "little"))


def _encode(
    parts: Parts, path: Path, shot: Shot, kind: Kind, quality: float, schedule: dict[int, tuple[int, int]]
) -> None:
    plays, last = min(shot.origin.plays or 0, _MOST_PLAYS), schedule[max(schedule)][1]
    options = {
        "gif": {"loop": str(plays and (plays - 1 or -1)), "final_delay": str(min(last, _LONGEST_GIF_DELAY))},
        "webp": {"loop": str(plays)},
        "apng": {"plays": str(plays), "final_delay": str(last * kind.tick)},
    }[kind.muxer]
    settings = {"quality": f"{quality:g}", "lossless": str(int(quality == LOSSLESS))} if kind.muxer == "webp" else {}
    pix_fmt = {"gif": "pal8", "webp": "bgra"}.get(kind.muxer, "rgb24" if shot.alpha is None else "rgba")
    with av.open(f"file:{path}", "w", kind.muxer, container_options=options) as movie:
        size = {"width": shot.clip.width, "height": shot.clip.height}
        stream: Any = movie.add_stream(kind.codec, options=settings, pix_fmt=pix_fmt, time_base=kind.tick, **size)
        for index, frame in _apply_palette(parts, shot) if kind.muxer == "gif" else _frames(parts):
            if index in schedule:
                frame = frame.reformat(format=pix_fmt)
                frame.time_base, (frame.pts, frame.duration) = kind.tick, schedule[index]
                movie.mux(stream.encode(frame))
        movie.mux(stream.encode(None))
