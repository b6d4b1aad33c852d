"""FFmpeg's pixel formats, in VapourSynth's terms."""

import re
from dataclasses import dataclass

import av
import numpy as np
import vapoursynth as vs

_SUBSAMPLING = {"444": (0, 0), "422": (1, 0), "420": (1, 1), "440": (0, 1), "411": (2, 0), "410": (2, 2)}
_PLANAR = re.compile(r"(?:yuva?4\d\dp|gbra?p|gray)(?:\d+le)?")
_PACKED = ("bgr0", "bgra", "rgb24", "rgba", "argb")
_SIDE = 16  # any length that every subsampling divides


@dataclass(frozen=True)
class Layout:
    name: str
    family: int
    bits: int
    subsampling: tuple[int, int]
    alpha: bool

    @classmethod
    def of(cls, name: str) -> "Layout":
        """Raises ValueError if FFmpeg has no such format. Samples of fewer than 8 bits count as 8."""
        format_ = av.VideoFormat(name, _SIDE, _SIDE)
        colours = [component for component in format_.components if not component.is_alpha]
        if not colours:
            raise ValueError(f"{name} is a format of hardware")
        rgb = format_.is_rgb or format_.has_palette or name.startswith("xyz")
        across, down = (_SIDE // side for side in (format_.chroma_width(_SIDE), format_.chroma_height(_SIDE)))
        return cls(
            format_.name,
            vs.RGB if rgb else vs.YUV if len(colours) > 1 else vs.GRAY,
            max(colours[0].bits, 8),
            (across.bit_length() - 1, down.bit_length() - 1),
            format_.has_palette or len(colours) < len(format_.components),
        )

    @property
    def is_usual(self) -> bool:
        """Whether it is chosen without being asked for."""
        return self.name in _PACKED or bool(_PLANAR.fullmatch(self.name))

    @property
    def is_float(self) -> bool:
        return "f16" in self.name or "f32" in self.name

    @property
    def format(self) -> vs.VideoFormat:
        return vs.core.query_video_format(self.family, vs.INTEGER, self.bits, *self.subsampling)

    @property
    def planar(self) -> str:
        """The format that has the same samples, with a plane for each component."""
        depth, a = f"{self.bits}le" * (self.bits > 8), "a" * self.alpha
        if self.family != vs.YUV:
            return f"gbr{a}p{depth}" if self.family == vs.RGB else f"gray{depth}"
        ratio = next(name for name, shifts in _SUBSAMPLING.items() if shifts == self.subsampling)
        return self.name if self.name.startswith("yuvj") else f"yuv{a}{ratio}p{depth}"

    def planes(self, picture: av.VideoFrame) -> list[np.ndarray]:
        """Of a frame in the format `planar`: views, in VapourSynth's order and with any alpha last."""
        dtype = np.uint8 if self.bits == 8 else np.uint16
        views = [np.frombuffer(p, dtype).reshape(p.height, -1)[:, : p.width] for p in picture.planes]
        return [views[2], views[0], views[1], *views[3:]] if self.family == vs.RGB else views
