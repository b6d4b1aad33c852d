"""The output that is a file for each frame."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import write_whole

from .._behaviours import Behaviours
from .._colour.spaces import LINEAR
from .._convert import convert_format, with_alpha
from .._media.images.attributes import attributes_for
from .._media.images.sequence import DATATYPES, Pattern
from .._media.images.write import ImageWriter, layer_prop, storage
from .._media.layouts import Layout
from .._media.writing.animation import LOSSLESS
from .._media.writing.plan import Plan
from .._node import KnobError
from .._nodes.files import Write
from .._shot import Shot
from .conform import Holds, conform, in_square_pixels, picture_losses, timecode_at, timecode_losses

# Gives a temporary file, which takes the given name once it is complete.
Place = Callable[[Path], AbstractContextManager[Path]]
WEBP_QUALITY, _JPEG_QUALITY = 90, 95
_WEBP_SIDE = 16383
_TIFF, _JPEG = Holds(alpha=True, premultiplied=None, profile=True), Holds(alpha=False, profile=True)
_HOLDS = {
    ".png": Holds(alpha=True, codes=True, profile=True, mastering=True),
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".dpx": Holds(alpha=True, log=True),
    ".exr": Holds(alpha=True, premultiplied=True, curve=LINEAR, layers=True),
    ".jpg": _JPEG,
    ".jpeg": _JPEG,
    ".webp": Holds(alpha=True, profile=True),
}
_TIMECODE_RATES = {".exr": 30, ".dpx": 30}  # SMPTE 12M counts no higher
_JPEG_SUBSAMPLING = {(0, 0): "4:4:4", (1, 0): "4:2:2", (1, 1): "4:2:0", (2, 0): "4:1:1"}


def check_webp_size(path: Path, shot: Shot) -> None:
    if path.suffix.lower() == ".webp" and max(shot.clip.width, shot.clip.height) > _WEBP_SIDE:
        raise KnobError("file", f"{path.name}: WebP takes up to {_WEBP_SIDE} pixels a side")


def _enough(types: Sequence[str], source: vs.VideoFormat) -> str:
    floating = source.sample_type == vs.FLOAT
    floats = {"float"} if floating and source.bits_per_sample == 32 else {"half", "float"}
    deep_enough = (
        t for t in types if t in floats or (t.isdigit() and not floating and int(t) >= source.bits_per_sample)
    )
    return next(deep_enough, types[-1])


def _parse_pix_fmt(pix_fmt: str, suffix: str) -> tuple[Layout, str]:
    """The layout and the datatype that one of FFmpeg's names stands for."""
    try:
        layout = Layout.of(pix_fmt)
    except ValueError as error:
        raise KnobError("pix_fmt", f"FFmpeg has no pixel format {pix_fmt!r}: try rgb24 or rgba64le") from error
    datatype = ("half" if layout.bits == 16 else "float") if layout.is_float else str(layout.bits)
    if _HOLDS[suffix] is _JPEG:
        if layout.family != vs.YUV or layout.bits != 8 or layout.alpha or layout.subsampling not in _JPEG_SUBSAMPLING:
            raise KnobError("pix_fmt", f"{suffix} takes yuvj444p, yuvj422p, yuvj420p or yuvj411p, not {pix_fmt}")
    elif layout.family != vs.RGB or pix_fmt == "pal8" or datatype not in DATATYPES[suffix]:
        raise KnobError("pix_fmt", f"{suffix} takes RGB or RGBA of {', '.join(DATATYPES[suffix])}, not {pix_fmt}")
    return layout, datatype


def _compression(suffix: str, quality: float | None, layout: Layout | None) -> dict[str, str]:
    if suffix == ".webp":
        return {"compression": "lossless:70" if quality == LOSSLESS else f"webp:{round(quality or WEBP_QUALITY)}"}
    if _HOLDS[suffix] is not _JPEG:
        return {}
    subsampling = _JPEG_SUBSAMPLING[layout.subsampling if layout else (0, 0)]
    return {"compression": f"jpeg:{round(quality or _JPEG_QUALITY)}", "jpeg:subsampling": subsampling}


class Images:
    codec = "image"

    def __init__(self, path: Path, shot: Shot, node: Write, behaviours: Behaviours) -> None:
        self.path, self.pattern, suffix = path, Pattern.of(path), path.suffix.lower()
        layout, datatype = None, node.datatype or _enough(DATATYPES[suffix], shot.clip.format)
        if node.pix_fmt:
            layout, datatype = _parse_pix_fmt(node.pix_fmt, suffix)
            shot = with_alpha(shot) if layout.alpha else replace(shot, alpha=None) if layout.family == vs.RGB else shot
        self._source, self._holds = shot, _HOLDS[suffix]
        if not datatype.isdigit() and self._holds.curve != LINEAR:
            self._holds = replace(self._holds, curve=None)
        shot = conform(shot, self._holds, node.raw)
        shot = convert_format(in_square_pixels(shot) if suffix == ".webp" else shot, storage(datatype))
        check_webp_size(path, shot)
        layers = shot.layers if self._holds.layers else ()
        for index, (_, layer) in enumerate(layers):
            shot = replace(shot, clip=shot.clip.std.ClipToProp(layer, layer_prop(index)))
        attributes, self._lost_tags = attributes_for(suffix, shot.origin.tags)
        attributes |= _compression(suffix, node.quality, layout)
        self.shot, self._writer = shot, ImageWriter(datatype)
        if not behaviours.plain_writing:
            self._writer = ImageWriter(datatype, shot.colour, bool(shot.premultiplied), attributes, tuple(dict(layers)))

    def _timecode_losses(self) -> list[str]:
        return timecode_losses(self.shot, self.path.suffix, _TIMECODE_RATES.get(self.path.suffix.lower(), 0))

    def _old_frames(self) -> list[str]:
        """They are named and not removed, since they may be all that is left of other work."""
        shot, numbers = self.shot, self.pattern.numbers() if self.pattern.digits else []
        before, after = [n for n in numbers if n < shot.first], [n for n in numbers if n > shot.last]
        return [
            f"frames {run[0]}-{run[-1]} of {self.path.name} are not from this render, and will seem part of it"
            for run, is_end in zip((before, after), shot.whole, strict=True)
            if run and is_end
        ]

    def losses(self) -> list[str]:
        name = self.path.suffix
        lost = Plan.of(self.shot, None, "a sequence holds only pictures").lost
        if not self.shot.clip.fps:
            lost.append("the variable rate is left out: a sequence has no times; --fps makes it even")
        if self._lost_tags:
            lost.append(f"these tags are left out: {', '.join(self._lost_tags)}: {name} has no place for them")
        lost += self._old_frames()
        return lost + picture_losses(self._source, self.shot, self._holds, name, ".png") + self._timecode_losses()

    def files(self, frames: range) -> list[Path]:
        return [self.pattern[self.shot.first + index] for index in frames]

    def write_part(self, pictures: Iterable[vs.VideoFrame], frames: range, part: Path, place: Place) -> None:
        counted = not self._timecode_losses()
        for picture, index, path in zip(pictures, frames, self.files(frames), strict=True):
            with place(path) as temporary:
                self._writer.write(picture, temporary, path, timecode_at(self.shot, index) if counted else None)
        write_whole(part, b"")

    def has_part(self, frames: range, part: Path) -> bool:
        return part.exists() and all(path.exists() for path in self.files(frames))

    def rehearse(self, frames: range) -> None:
        """Nothing is left to the end, so the first frame shows whether all can be written."""
