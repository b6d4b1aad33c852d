"""Chooses the container, the encoder and the pixel format for a movie."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import av
import vapoursynth as vs

from .._node import KnobError
from .._shot import Shot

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
_SUBSAMPLING = {"444": (0, 0), "422": (1, 0), "420": (1, 1), "440": (0, 1), "411": (2, 0), "410": (2, 2)}
_PLANAR = re.compile(r"(?:yuv(a?)(4\d\d)p|gbr(a?)p|gray)(?:(\d+)le)?")


@dataclass(frozen=True)
class Layout:
    """A pixel format that both FFmpeg and VapourSynth know."""

    name: str
    family: int
    bits: int
    subsampling: tuple[int, int]
    alpha: bool

    @classmethod
    def of(cls, name: str) -> "Layout | None":
        if name in ("bgr0", "bgra", "rgb24", "rgba", "argb"):
            return cls(name, vs.RGB, 8, (0, 0), "a" in name)
        match = _PLANAR.fullmatch(name)
        if match is None:
            return None
        family = vs.YUV if match[2] else vs.GRAY if name.startswith("gray") else vs.RGB
        return cls(name, family, int(match[4] or 8), _SUBSAMPLING[match[2] or "444"], bool(match[1] or match[3]))

    @property
    def format(self) -> vs.VideoFormat:
        return vs.core.query_video_format(self.family, vs.INTEGER, self.bits, *self.subsampling)


@dataclass(frozen=True)
class Encoder:
    container: str
    codec: str
    layout: Layout
    quality: float | None

    def options(self, props: Mapping[str, Any]) -> dict[str, str]:
        """Every part must have the same headers and stand alone, so that parts join without encoding again.

        And the bytes must not depend on the machine: x264's AVX-512 code even differs from run to run.
        """
        options = {"crf": f"{self.quality:g}"} if self.quality is not None else {}
        if self.codec == "libx264":
            options["x264-params"] = ":".join(
                ["stitchable=1", "cpu-independent=1", "threads=4", *_mastering(props, "mastering-display", "cll")]
            )
        elif self.codec == "libx265":
            options["x265-params"] = ":".join(
                ["log-level=error", "open-gop=0", "frame-threads=2", *_mastering(props, "master-display", "max-cll")]
            )
        elif self.codec == "libvpx-vp9":
            options |= {"b": "0", "row-mt": "1", "cpu-used": "2"}
        elif self.codec == "ffv1":
            options["level"] = "3"  # the standardised version, which older players read
        elif self.codec == "prores_ks":
            options["profile"] = "4444" if self.layout.subsampling == (0, 0) else "hq"
        return options

    @property
    def tag(self) -> str | None:
        """The sample entry that Apple's players insist on."""
        if self.container not in ("mov", "mp4"):
            return None
        return {"libx265": "hvc1", "prores_ks": "ap4h" if self.layout.subsampling == (0, 0) else "apch"}.get(self.codec)


def _mastering(props: Mapping[str, Any], display: str, light: str) -> list[str]:
    """HDR10's static metadata, in the syntax that x264 and x265 share."""
    settings = []
    if "MasteringDisplayPrimariesX" in props and "MasteringDisplayMaxLuminance" in props:
        xs = [*props["MasteringDisplayPrimariesX"], props["MasteringDisplayWhitePointX"]]
        ys = [*props["MasteringDisplayPrimariesY"], props["MasteringDisplayWhitePointY"]]
        points = "".join(
            f"{name}({round(xs[i] * 50000)},{round(ys[i] * 50000)})"
            for name, i in (("G", 1), ("B", 2), ("R", 0), ("WP", 3))
        )
        high, low = (round(props[f"MasteringDisplay{end}Luminance"] * 10000) for end in ("Max", "Min"))
        settings.append(f"{display}={points}L({high},{low})")
    if "ContentLightLevelMax" in props:
        settings.append(f"{light}={props['ContentLightLevelMax']},{props.get('ContentLightLevelAverage', 0)}")
    return settings


def holds(container: str, codec: av.Codec) -> bool:
    with av.open(io.BytesIO(), "w", format=container) as probe:
        return bool({codec.name, codec.canonical_name} & probe.supported_codecs)


def _default_codec(container: str, shot: Shot) -> str:
    if container == "avi" or (container == "matroska" and shot.alpha is not None):
        return "ffv1"
    return {"mov": "prores_ks", "webm": "libvpx-vp9"}.get(
        container, "libx264" if shot.clip.format.bits_per_sample == 8 else "libx265"
    )


def _nearest(layouts: list[Layout], shot: Shot, lossy: bool) -> Layout | None:
    source = shot.clip.format
    family, subsampling, bits = (
        source.color_family,
        (source.subsampling_w, source.subsampling_h),
        min(source.bits_per_sample, 16),
    )
    if lossy and family != vs.YUV:  # what every player shows
        family, subsampling, bits = vs.YUV, (1, 1), min(bits, 10)

    def loss(layout: Layout) -> tuple[int, ...]:
        coarser = any(theirs > ours for theirs, ours in zip(layout.subsampling, subsampling, strict=True))
        gray = layout.family == vs.GRAY and family != vs.GRAY
        return (
            gray,
            layout.alpha != (shot.alpha is not None),
            layout.family != family,
            coarser,
            max(bits - layout.bits, 0),
            -sum(layout.subsampling),
            layout.bits,
        )

    fitting = [
        a
        for a in layouts
        if not (
            shot.clip.width % (1 << a.subsampling[0])
            or shot.clip.height % (1 << a.subsampling[1])
            or (lossy and a.alpha)
        )
    ]
    return min(fitting, key=loss, default=None)


def choose_encoder(suffix: str, shot: Shot, codec: str | None, quality: float | None) -> Encoder:
    container = CONTAINERS[suffix.lower()]
    name = _NAMES.get(codec.lower(), codec) if codec else _default_codec(container, shot)
    try:
        encoder = av.Codec(name, "w")
    except ValueError as error:
        raise KnobError("codec", f"there is no encoder {codec!r}: try h264, hevc, av1, vp9, prores or ffv1") from error
    if encoder.type != "video" or not holds(container, encoder) or not holds("matroska", encoder):
        raise KnobError("codec", f"{name} cannot be written to a {suffix} file")
    name = encoder.name
    if quality is not None and (name not in _CRF or not 0 <= quality <= _CRF[name][1]):
        raise KnobError(
            "quality", f"{name} takes 0 to {_CRF[name][1]}" if name in _CRF else f"{name} has no quality setting"
        )
    layouts = [layout for format_ in encoder.video_formats or () if (layout := Layout.of(format_.name))]
    if name == "ffv1":  # FFmpeg before 7 cannot decode these
        layouts = [layout for layout in layouts if not (layout.alpha and layout.bits in (12, 14))]
    layout = _nearest(layouts, shot, name in _CRF)
    if layout is None:
        raise KnobError("codec", f"{name} has no pixel format for a picture of {shot.clip.width}x{shot.clip.height}")
    return Encoder(container, name, layout, _CRF[name][0] if quality is None and name in _CRF else quality)
