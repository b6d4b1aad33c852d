"""The encoders of graphics hardware: their names, their rate control, and whether this machine has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import av

from ..._node import KnobError
from ..containers.complaints import capture_errors

# What each needs, by the end of FFmpeg's name for it.
MAKERS = {
    "nvenc": "an NVIDIA card and its driver",
    "qsv": "Intel graphics and their media driver",
    "amf": "an AMD card and its driver",
    "videotoolbox": "a Mac",
}
_CODECS = ("h264", "hevc", "av1")


@dataclass(frozen=True)
class Hardware:
    codec: str
    maker: str

    @classmethod
    def of(cls, name: str) -> Self | None:
        codec, _, maker = name.partition("_")
        return cls(codec, maker) if codec in _CODECS and maker in MAKERS else None

    @property
    def formats(self) -> tuple[str, ...]:
        """Those that every maker takes. Few chips encode H.264 with 10 bits."""
        return ("nv12",) if self.codec == "h264" else ("nv12", "p010le")

    def rate_control(self, quality: float, highest: int) -> dict[str, str]:
        """Constant quality. `quality` runs from 0, the best, to `highest`, as the software encoder's CRF does."""
        share = quality / highest
        if self.maker == "nvenc":  # where 0 would mean a bit rate
            return {"preset": "p5", "rc": "vbr", "cq": f"{max(quality, 1):g}", "b": "0"}
        if self.maker == "qsv":  # without the flag qscale, this asks for intelligent constant quality
            return {"global_quality": str(max(round(51 * share), 1))}
        if self.maker == "videotoolbox":  # in per cent, and higher is better
            return {"global_quality": str(max(round(100 * (1 - share)), 1))}
        step = str(max(round((255 if self.codec == "av1" else 51) * share), 1))
        kinds = "ip" if self.codec == "hevc" else "ipb"  # AMF's HEVC has no B-frames
        return {"quality": "quality", "rc": "cqp"} | {f"qp_{kind}": step for kind in kinds}

    def refusal(self, trouble: str) -> KnobError:
        return KnobError(
            "codec",
            f"{self.codec}_{self.maker} {trouble}. It needs {MAKERS[self.maker]}; {self.codec} works on any machine",
        )

    def check(self, width: int, height: int, pix_fmt: str, options: Mapping[str, str]) -> None:
        """FFmpeg lists an encoder whether or not its chip is there, so only opening it tells."""
        context = av.CodecContext.create(f"{self.codec}_{self.maker}", "w")
        assert isinstance(context, av.VideoCodecContext)
        context.width, context.height, context.pix_fmt = width, height, pix_fmt
        context.framerate, context.time_base, context.options = Fraction(25), Fraction(1, 25), dict(options)
        with capture_errors() as lines:
            try:
                context.open()
            except av.FFmpegError as error:
                reason = lines[0][2].strip().rstrip(".") if lines else error.strerror
                raise self.refusal(f"cannot encode {width}x{height} on this machine ({reason})") from error
