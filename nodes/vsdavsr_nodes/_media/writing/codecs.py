"""Chooses the container, the encoder and the pixel format for a movie."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import av
import vapoursynth as vs

from ..._colour.spaces import HDR_NAMES
from ..._node import KnobError
from ..._shot import Shot
from ..layouts import Layout
from ..metadata.mastering import for_x26x
from .hardware import MAKERS, Hardware

CONTAINERS = {".mkv": "matroska", ".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".webm": "webm", ".avi": "avi"}
_NAMES = {
    "h264": "libx264",
    "x264": "libx264",
    "hevc": "libx265",
    "h265": "libx265",
    "x265": "libx265",
    "av1": "libsvtav1",
    "vp9": "libvpx-vp9",
    "prores": "prores_ks",
}
# The default and the highest constant rate factor.
_CRF = {"libx264": (16, 51), "libx265": (18, 51), "libsvtav1": (24, 63), "libvpx-vp9": (22, 63)}
_YUV420 = (1, 1)
_SMALLEST_AV1 = 16  # on less, SVT-AV1 overruns its buffer, and the process aborts
_X26X = ("libx264", "libx265")


def _software(name: str) -> str:
    """The encoder whose codec, and scale of quality, a hardware encoder shares. Any other stands for itself."""
    return _NAMES[hardware.codec] if (hardware := Hardware.of(name)) else name


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Encoder:
    container: str
    codec: str
    layout: Layout
    quality: float | None

    def options(self, props: Mapping[str, Any]) -> dict[str, str]:
        """Every part must have the same headers and stand alone, so that parts join without encoding again.

        And the bytes must be the same in each run, which those of x264's AVX-512 code are not.
        """
        if hardware := Hardware.of(self.codec):
            assert self.quality is not None
            return hardware.rate_control(self.quality, _CRF[self.software][1])
        options = {"crf": f"{self.quality:g}"} if self.quality is not None else {}
        if self.codec == "libx264":
            threads = f"threads={min(max(_cores() * 3 // 2, 4), 64)}"
            options["x264-params"] = ":".join(
                ["stitchable=1", "cpu-independent=1", threads, *for_x26x(props, "mastering-display", "cll")]
            )
        elif self.codec == "libx265":
            threads = f"frame-threads={min(max(_cores() // 4 + 1, 2), 6)}"  # each spreads its rows over all cores
            options["x265-params"] = ":".join(
                ["log-level=error", "open-gop=0", threads, *for_x26x(props, "master-display", "max-cll")]
            )
        elif self.codec == "libvpx-vp9":
            options |= {"b": "0", "row-mt": "1", "cpu-used": "2"}
        elif self.codec == "ffv1":
            options["level"] = "3"  # the standardised version, which older players read
        elif self.codec == "prores_ks":
            options["profile"] = "4444" if self.layout.subsampling == (0, 0) else "hq"
        return options

    @property
    def software(self) -> str:
        return _software(self.codec)

    @property
    def states_colour(self) -> bool:
        """Whether the codec's own data holds colour tags and HDR10's mastering data."""
        return self.codec in _X26X

    @property
    def tag(self) -> str | None:
        """The sample entry that Apple's players insist on."""
        if self.container not in ("mov", "mp4"):
            return None
        prores = "ap4h" if self.layout.subsampling == (0, 0) else "apch"
        return {"libx265": "hvc1", "prores_ks": prores}.get(self.software)


@cache
def _codecs_of(container: str) -> frozenset[str]:
    with av.open(io.BytesIO(), "w", format=container) as probe:
        return frozenset(probe.supported_codecs)


def holds(container: str, codec: av.Codec) -> bool:
    return bool({codec.name, codec.canonical_name} & _codecs_of(container))


def _default_codecs(container: str, shot: Shot, deep: bool) -> list[str]:
    """The first, unless a pixel format is asked for that it lacks."""
    lossy = ["libx265", "libx264"] if deep else ["libx264", "libx265"]
    if container == "matroska":
        return ["ffv1", *lossy] if shot.alpha is not None else [*lossy, "ffv1"]
    return {"avi": ["ffv1"], "mov": ["prores_ks", *lossy], "webm": ["libvpx-vp9"]}.get(container, lossy)


def _needs_depth(shot: Shot) -> bool:
    """Whether an MP4 should have 10 bits, which fewer players take: for HDR, or if the source was already so."""
    format_ = shot.clip.format
    delivered = (format_.subsampling_w, format_.subsampling_h) == _YUV420
    return format_.bits_per_sample > 8 and (shot.colour.transfer in HDR_NAMES or delivered)


def _nearest(layouts: list[Layout], shot: Shot, lossy: bool) -> Layout | None:
    source = shot.clip.format
    family, subsampling, bits = (
        source.color_family,
        (source.subsampling_w, source.subsampling_h),
        min(source.bits_per_sample, 16),
    )
    if lossy and family != vs.YUV:  # what every player shows
        family, subsampling, bits = vs.YUV, _YUV420, min(bits, 10)

    def loss(layout: Layout) -> tuple[int, ...]:
        coarser = any(theirs > ours for theirs, ours in zip(layout.subsampling, subsampling, strict=True))
        gray = layout.family == vs.GRAY and family != vs.GRAY
        return (
            bool(shot.clip.width % (1 << layout.subsampling[0]) or shot.clip.height % (1 << layout.subsampling[1])),
            gray,
            layout.alpha != (shot.alpha is not None),
            layout.family != family,
            coarser,
            max(bits - layout.bits, 0),
            -sum(layout.subsampling),
            layout.bits,
        )

    return min(layouts, key=loss, default=None)


def _formats(name: str) -> list[str]:
    """Without those of frames on a graphics card, which have no components."""
    return [format_.name for format_ in av.Codec(name, "w").video_formats or () if format_.components]


def _usual_layouts(name: str, container: str, shot: Shot, nearest: bool) -> list[Layout]:
    if hardware := Hardware.of(name):
        return [Layout.of(format_) for format_ in hardware.formats]
    layouts = [layout for layout in map(Layout.of, _formats(name)) if layout.is_usual]
    if name == "ffv1":  # FFmpeg before 7 cannot decode these
        return [layout for layout in layouts if not (layout.alpha and layout.bits in (12, 14))]
    if name not in _CRF:
        return layouts
    # VP9's alpha is a second stream inside Matroska's blocks, and players read it only beside 4:2:0.
    with_alpha = container in ("matroska", "webm") and not nearest
    layouts = [layout for layout in layouts if not layout.alpha or (with_alpha and layout.name == "yuva420p")]
    if nearest or container in ("matroska", "avi"):
        return layouts
    # Phones and browsers decode nothing else.
    deepest = 8 if name == "libx264" and shot.colour.transfer not in HDR_NAMES else 10
    return [layout for layout in layouts if layout.subsampling == _YUV420 and layout.bits <= deepest]


def _asked_layout(pix_fmt: str) -> Layout:
    try:
        layout = Layout.of(pix_fmt)
    except ValueError as error:
        raise KnobError("pix_fmt", f"FFmpeg has no pixel format {pix_fmt!r}: try yuv420p or yuv444p10le") from error
    if layout.is_float or pix_fmt.startswith(("pal8", "bayer", "xyz", "ya", "mono")):
        raise KnobError("pix_fmt", f"a movie takes whole numbers of YUV, RGB or plain grey, not {pix_fmt}")
    return layout


def _checked_codec(name: str, asked: str | None, suffix: str) -> str:
    try:
        encoder = av.Codec(name, "w")
    except ValueError as error:
        if hardware := Hardware.of(name):
            raise hardware.refusal("is not in this system's FFmpeg") from error
        raise KnobError("codec", f"there is no encoder {asked!r}: try h264, hevc, av1, vp9, prores or ffv1") from error
    if encoder.type != "video" or not holds(CONTAINERS[suffix.lower()], encoder) or not holds("matroska", encoder):
        raise KnobError("codec", f"{name} cannot be written to a {suffix} file")
    return encoder.name


def _full_name(codec: str, container: str, deep: bool) -> str:
    """A maker's name alone stands for the codec that suits the file."""
    name = codec.lower()
    if name in MAKERS:
        return f"{'av1' if container == 'webm' else 'hevc' if deep else 'h264'}_{name}"
    return name if Hardware.of(name) else _NAMES.get(name, codec)


def _for_hardware(layout: Layout, hardware: Hardware) -> Layout:
    """Chips take the same samples in another order."""
    return next((own for own in map(Layout.of, hardware.formats) if own.planar == layout.name), layout)


def choose_encoder(
    suffix: str, shot: Shot, codec: str | None, quality: float | None, pix_fmt: str | None = None, nearest: bool = False
) -> Encoder:
    """The picture may have to grow by a pixel to fit the layout's subsampling.

    With `nearest`, the pixel format is the nearest to the shot's, even if few players take it.
    """
    container, layout = CONTAINERS[suffix.lower()], _asked_layout(pix_fmt) if pix_fmt else None
    deep = (layout.bits if layout else shot.clip.format.bits_per_sample) > 8
    if container == "mp4" and not (layout or nearest):
        deep = _needs_depth(shot)
    names = [_full_name(codec, container, deep)] if codec else _default_codecs(container, shot, deep)
    able = (name for name in names if layout and not codec and layout.name in _formats(name))
    name = _checked_codec(next(able, names[0]), codec, suffix)
    usual, highest = _CRF.get(_software(name), (None, None))
    if quality is not None and not (highest and 0 <= quality <= highest):
        raise KnobError("quality", f"{name} takes 0 to {highest}" if highest else f"{name} has no quality setting")
    if layout and (hardware := Hardware.of(name)):
        layout = _for_hardware(layout, hardware)
    if name == "libsvtav1" and min(shot.clip.width, shot.clip.height) < _SMALLEST_AV1:
        size = f"{shot.clip.width}x{shot.clip.height}"
        raise KnobError("codec", f"AV1 takes at least {_SMALLEST_AV1} pixels a side, and the picture is {size}")
    if layout and layout.name not in _formats(name):
        raise KnobError("pix_fmt", f"{name} takes {', '.join(_formats(name))}, not {pix_fmt}")
    if layout and layout.alpha and name in _CRF and container not in ("matroska", "webm"):
        raise KnobError("pix_fmt", f"{name} in {suffix} cannot hold alpha")
    layout = layout or _nearest(_usual_layouts(name, container, shot, nearest), shot, usual is not None)
    if layout is None:
        raise KnobError("codec", f"{name} has no usual pixel format: choose one of {', '.join(_formats(name))}")
    return Encoder(container, name, layout, usual if quality is None else quality)
