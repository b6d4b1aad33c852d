"""Outputs that are one file, joined from parts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import props

from .._colour.spaces import BT709, HDR_NAMES
from .._convert import converted, extended, with_alpha
from .._media.animation import KINDS, is_too_fast, write_animation
from .._media.codecs import Encoder, choose_encoder
from .._media.joining import Joiner
from .._media.layouts import Layout
from .._media.movie_out import encode_part
from .._media.streams import Plan
from .._media.tags import is_all_or_nothing
from .._node import KnobError
from .._nodes.files import Write
from .._shot import Shot
from .fitting import Holds, fitted, in_square_pixels, picture_losses, timecode_at, timecode_losses
from .images import WEBP_QUALITY, check_webp_size

# The highest rate that each container's timecode counts. QuickTime has one byte for it.
_TIMECODE_RATES = {"mov": 255, "mp4": 255, "matroska": 999, "webm": 999, "avi": 999}
_BT601 = (5, 6)  # two codes for one matrix
_LARGEST_PLAYABLE = 4096 * 2304  # pixels, at H.264's level 5.2: the most that phones decode


class _Parts:
    path: Path
    shot: Shot
    _encoder: Encoder

    def files(self, frames: range) -> list[Path]:
        return [self.path]

    def write_part(self, pictures: Iterable[vs.VideoFrame], frames: range, part: Path) -> None:
        encode_part(pictures, part, self.shot, self._encoder)

    def has_part(self, frames: range, part: Path) -> bool:
        return part.exists()


def _in_layout(shot: Shot, layout: Layout, asked: bool) -> Shot:
    source, target = shot.clip.format, layout.format
    shot = extended(
        shot, -shot.clip.width % (1 << target.subsampling_w), -shot.clip.height % (1 << target.subsampling_h)
    )
    like = None
    if target.color_family == vs.YUV and (asked or (source.color_family == vs.YUV and source.id != target.id)):
        # FFmpeg's names say the range, and where values must change anyway, every player takes the limited one.
        matrix = converted(shot, target).colour.matrix
        like = replace(shot.colour, matrix=matrix, full_range=layout.name.startswith("yuvj"))
    shallower = target.bits_per_sample == 8 < source.bits_per_sample
    return converted(with_alpha(shot) if layout.alpha else shot, target, like, "ordered" if shallower else "none")


class Movie(_Parts):
    def __init__(self, path: Path, shot: Shot, node: Write, legacy: bool) -> None:
        self.path, self._source, self._asked = path, shot, node.pix_fmt is not None
        self._holds = Holds(alpha=True, curve=BT709, codes=True, mastering=True)

        def encoder_for(shot: Shot) -> Encoder:
            return choose_encoder(path.suffix, shot, node.codec, node.quality, node.pix_fmt, legacy)

        # Converting colours must not make an 8-bit source look like a deep one.
        self._encoder = encoder_for(fitted(shot, self._holds, node.raw) if legacy else shot)
        tagged = self._encoder.container != "avi" or self._encoder.states_colour
        self._holds = replace(self._holds, alpha=self._encoder.layout.alpha, codes=tagged, mastering=tagged)
        shot = fitted(shot, self._holds, node.raw)
        layout = self._encoder.layout
        self.shot = converted(shot, layout.format) if legacy else _in_layout(shot, layout, self._asked)

    def _plan(self) -> Plan:
        return Plan.of(self.shot, self._encoder.container, f"{self._encoder.container} output cannot carry it")

    def losses(self) -> list[str]:
        name = f"{self._encoder.codec} in {self.path.suffix}"
        lost = picture_losses(self._source, self.shot, self._holds, name, ".mov, .mkv or .webm")
        lost += timecode_losses(self.shot, self.path.suffix, _TIMECODE_RATES[self._encoder.container])
        return self._plan().lost + lost + self._notices(name)

    def _notices(self, name: str) -> list[str]:
        clip, colour, layout, notices = self.shot.clip, self.shot.colour, self._encoder.layout, []
        if (clip.width, clip.height) != (self._source.clip.width, self._source.clip.height):
            notices.append(
                f"{layout.name} needs even sides, so the edge is repeated to make {clip.width}x{clip.height}"
            )
        if colour.transfer in HDR_NAMES and layout.bits == 8 < self._source.clip.format.bits_per_sample:
            notices.append(f"HDR will show bands in {layout.name}: try --codec av1 or hevc")
        if not self._holds.codes and layout.family == vs.YUV:
            guess = props.guessed_matrix(clip.width, clip.height)
            if colour.full_range or (colour.matrix != guess and not {colour.matrix, guess} <= set(_BT601)):
                notices.append(f"{name} cannot state the colour matrix or range, and players will guess wrongly")
        if self._encoder.container == "mp4" and self._encoder.codec == "libx264" and not self._asked:
            if layout.bits > 8 or layout.subsampling != (1, 1):
                notices.append(f"many players refuse H.264 in {layout.name}: try --codec hevc")
            elif clip.width * clip.height > _LARGEST_PLAYABLE:
                notices.append(f"many players refuse H.264 as large as {clip.width}x{clip.height}: try --codec hevc")
        return notices

    def finish(self, parts: Sequence[tuple[Path, range]]) -> None:
        held = not timecode_losses(self.shot, "", _TIMECODE_RATES[self._encoder.container])
        timecode = timecode_at(self.shot, parts[0][1].start) if held else None
        Joiner(parts, self.shot, self._encoder, timecode).write(self.path, self._plan())


class Animation(_Parts):
    def __init__(self, path: Path, shot: Shot, node: Write) -> None:
        self.path, self._source, self._kind = path, shot, KINDS[path.suffix.lower()]
        for knob, value in (("pix_fmt", node.pix_fmt), ("datatype", node.datatype not in (None, "8"))):
            if value:
                raise KnobError(knob, f"an animated {path.suffix} has 8 bits, and no choice of format")
        self._quality = WEBP_QUALITY if node.quality is None else node.quality
        self._holds = Holds(alpha=True, srgb_only=True)
        self.shot = converted(in_square_pixels(fitted(shot, self._holds, node.raw)), vs.RGB24)
        check_webp_size(path, self.shot)
        self._encoder = Encoder("matroska", "ffv1", Layout.of("bgr0" if shot.alpha is None else "bgra"), None)

    def losses(self) -> list[str]:
        name, source = self.path.suffix, self._source
        lost = Plan.of(self.shot, None, f"{name} holds only pictures").lost
        lost += picture_losses(source, self.shot, self._holds, name, "") + timecode_losses(self.shot, name, 0)
        if tags := source.origin.tags:
            lost.append(f"these tags are left out: {', '.join(tags)}: {name} holds only pictures")
        if is_too_fast(self.shot, self._kind):
            lost.append(f"frames are dropped: browsers play {name} at up to {int(1 / self._kind.shortest)} fps")
        soft = source.alpha is not None and self._kind.muxer == "gif"
        if soft and (source.source_alpha is None or not is_all_or_nothing(source.source_alpha)):
            lost.append("alpha becomes all or nothing in .gif: try .webp")
        return lost

    def finish(self, parts: Sequence[tuple[Path, range]]) -> None:
        write_animation(parts, self.path, self.shot, self._kind, self._quality)
