"""Outputs that are one file, joined from parts."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import vapoursynth as vs

from vsdavsr._for_nodes import InputError, props

from .._behaviours import Behaviours
from .._colour.spaces import BT709, HDR_NAMES
from .._convert import convert_format, pad_edges, with_alpha
from .._media.layouts import Layout
from .._media.metadata.props import is_all_or_nothing
from .._media.timing import durations, set_times
from .._media.writing.animation import KINDS, is_too_fast, write_animation
from .._media.writing.codecs import Encoder, choose_encoder
from .._media.writing.concatenate import Concatenator, is_disk_error
from .._media.writing.encode import encode_part
from .._media.writing.hardware import Hardware
from .._media.writing.plan import Plan
from .._node import KnobError
from .._nodes.files import Write
from .._shot import Shot
from .conform import Holds, conform, in_square_pixels, picture_losses, timecode_at, timecode_losses
from .images import WEBP_QUALITY, Place, check_webp_size

# The highest rate that each container's timecode counts. QuickTime has one byte for it.
_TIMECODE_RATES = {"mov": 255, "mp4": 255, "matroska": 999, "webm": 999, "avi": 999}
_BT601 = (5, 6)  # two codes for one matrix
_LARGEST_PLAYABLE = 4096 * 2304  # pixels, at H.264's level 5.2: the most that phones decode


class _Parts:
    path: Path
    shot: Shot
    _encoder: Encoder

    @property
    def codec(self) -> str:
        return self._encoder.codec

    def files(self, frames: range) -> list[Path]:
        return [self.path]

    def write_part(self, pictures: Iterable[vs.VideoFrame], frames: range, part: Path, place: Place) -> None:
        encode_part(pictures, part, self.shot, self._encoder)

    def has_part(self, frames: range, part: Path) -> bool:
        return part.exists()

    def _concatenate(self, parts: Sequence[tuple[Path, range]], shot: Shot, path: Path) -> None:
        """The pictures alone."""
        raise NotImplementedError

    def concatenate(self, parts: Sequence[tuple[Path, range]], path: Path) -> None:
        self._concatenate(parts, self.shot, path)

    def rehearse(self, frames: range) -> None:
        """Writes a tiny movie in the same way, so that what would fail at the end fails now."""
        shot, encoder = _blank_sample(self.shot, frames), self._encoder
        if hardware := Hardware.of(encoder.codec):
            hardware.check(shot.clip.width, shot.clip.height, encoder.layout.name, encoder.options({}))
        with tempfile.TemporaryDirectory() as folder:
            part, count = Path(folder, "part"), shot.clip.num_frames
            try:
                encode_part([shot.clip_with_alpha().get_frame(0)] * count, part, shot, self._encoder)
                self._concatenate([(part, range(count))], shot, Path(folder, f"whole{self.path.suffix}"))
            except (av.FFmpegError, ValueError, OverflowError) as error:
                if is_disk_error(error):
                    return  # of the temporary folder, which says nothing of the render
                size, reason = f"{shot.clip.width}x{shot.clip.height}", getattr(error, "strerror", None) or error
                raise InputError(
                    f"{self.path.name} cannot be written as {self._encoder.codec} at {size}: {reason}"
                ) from error


def _blank_sample(shot: Shot, frames: range) -> Shot:
    """Black frames of the same size and format. At a variable rate, they last as long as the longest and shortest."""
    blank = replace(shot, movie=None).each(lambda clip: clip.std.BlankClip(length=1 if clip.fps else 3, keep=True))
    if shot.clip.fps:
        return blank
    lengths = durations(shot)[frames.start : frames.stop]
    return set_times(blank, [Fraction(0), min(lengths), min(lengths) + max(lengths)], None, min(lengths))


def _in_layout(shot: Shot, layout: Layout, asked: bool) -> Shot:
    source, target = shot.clip.format, layout.format
    shot = pad_edges(
        shot, -shot.clip.width % (1 << target.subsampling_w), -shot.clip.height % (1 << target.subsampling_h)
    )
    like = None
    if target.color_family == vs.YUV and (asked or (source.color_family == vs.YUV and source.id != target.id)):
        # FFmpeg's names say the range, and where values must change anyway, every player takes the limited one.
        matrix = convert_format(shot, target).colour.matrix
        like = replace(shot.colour, matrix=matrix, full_range=layout.name.startswith("yuvj"))
    shallower = target.bits_per_sample == 8 < source.bits_per_sample
    return convert_format(with_alpha(shot) if layout.alpha else shot, target, like, "ordered" if shallower else "none")


class Movie(_Parts):
    def __init__(self, path: Path, shot: Shot, node: Write, behaviours: Behaviours) -> None:
        self.path, self._source, self._asked = path, shot, node.pix_fmt is not None
        self._holds = Holds(alpha=True, curve=BT709, codes=True, mastering=True)

        def encoder_for(shot: Shot) -> Encoder:
            return choose_encoder(path.suffix, shot, node.codec, node.quality, node.pix_fmt, behaviours.plain_writing)

        # Converting colours must not make an 8-bit source look like a deep one.
        self._encoder = encoder_for(conform(shot, self._holds, node.raw) if behaviours.plain_writing else shot)
        tagged = self._encoder.container != "avi" or self._encoder.states_colour
        self._holds = replace(self._holds, alpha=self._encoder.layout.alpha, codes=tagged, mastering=tagged)
        shot = conform(shot, self._holds, node.raw)
        layout = self._encoder.layout
        self.shot = (
            convert_format(shot, layout.format) if behaviours.plain_writing else _in_layout(shot, layout, self._asked)
        )

    def _plan(self, first: int = 0) -> Plan:
        return Plan.of(self.shot, self._encoder.container, f"{self._encoder.container} output cannot carry it", first)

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
        if self._encoder.container == "mp4" and self._encoder.software == "libx264" and not self._asked:
            if layout.bits > 8 or layout.subsampling != (1, 1):
                notices.append(f"many players refuse H.264 in {layout.name}: try --codec hevc")
            elif clip.width * clip.height > _LARGEST_PLAYABLE:
                notices.append(f"many players refuse H.264 as large as {clip.width}x{clip.height}: try --codec hevc")
        return notices

    def _concatenate(self, parts: Sequence[tuple[Path, range]], shot: Shot, path: Path) -> None:
        Concatenator(parts, shot, self._encoder, None).write(path, Plan())

    def concatenate(self, parts: Sequence[tuple[Path, range]], path: Path) -> None:
        held = not timecode_losses(self.shot, "", _TIMECODE_RATES[self._encoder.container])
        timecode = timecode_at(self.shot, parts[0][1].start) if held else None
        Concatenator(parts, self.shot, self._encoder, timecode).write(path, self._plan(parts[0][1].start))


class Animation(_Parts):
    def __init__(self, path: Path, shot: Shot, node: Write) -> None:
        self.path, self._source, self._kind = path, shot, KINDS[path.suffix.lower()]
        for knob, value in (("pix_fmt", node.pix_fmt), ("datatype", node.datatype not in (None, "8"))):
            if value:
                raise KnobError(knob, f"an animated {path.suffix} has 8 bits, and no choice of format")
        self._quality = WEBP_QUALITY if node.quality is None else node.quality
        self._holds = Holds(alpha=True, srgb_only=True)
        self.shot = convert_format(in_square_pixels(conform(shot, self._holds, node.raw)), vs.RGB24)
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

    def _concatenate(self, parts: Sequence[tuple[Path, range]], shot: Shot, path: Path) -> None:
        write_animation(parts, path, shot, self._kind, self._quality)
