"""The filter: makes VapourSynth frames of what a Restorer returns."""

import math
from fractions import Fraction
from functools import partial

import vapoursynth as vs

from .._options import Options
from . import frames, worker
from .feed import Feed, Held, sparing
from .setup import prepare
from .size import output_size, resized


class _Filter(Feed):
    def __init__(self, clip: vs.VideoNode, options: Options) -> None:
        restorer, self._rate = prepare(clip, options)
        self.size = output_size(clip, options)
        blank = clip.std.BlankClip(
            width=clip.width * self.size.scale,
            height=clip.height * self.size.scale,
            length=restorer.timeline.length,
            fpsnum=self._rate.numerator,
            fpsden=self._rate.denominator,
            keep=True,
        )
        super().__init__(clip, restorer, blank)

    def _seconds(self, n: int, held: dict[int, Held]) -> Fraction | None:
        """Output frame n's share of the source frames that it overlaps. None leaves it the duration of its owner."""
        timeline = self._restorer.timeline
        if self._options.fps_num or self._options.times:
            return 1 / self._rate if self._rate else None
        start, end, total = timeline.position(n), timeline.position(n + 1), Fraction(0)
        for i in range(math.floor(start), math.ceil(end)):
            seconds = held[min(i, timeline.sources - 1)].seconds
            if seconds is None:
                return None
            total += seconds * (min(end, Fraction(i + 1)) - max(start, Fraction(i)))
        return total

    def _make(self, n: int, held: dict[int, Held], format_: vs.VideoFormat) -> vs.VideoFrame:
        output = worker.run(n, partial(self._restorer.render, n, {i: item.frame for i, item in held.items()}))
        output.wait()
        owner, offset = self._restorer.timeline.locate(n)
        props = held[owner].props | {
            "DAVSRSourceFrame": owner,
            "DAVSRSourceTime": float(owner + offset),
            "DAVSRShutter": float(round(360 * output.conditions.shutter, 6)),
            "DAVSRSigma": float(output.conditions.sigma),
            "DAVSRBlur": float(output.conditions.blur),
            "DAVSRRepair": float(output.conditions.wear),
            "DAVSRTile": self._restorer.keys.plan.tile,
            "_SceneChangePrev": int(output.starts_shot),
            "_SceneChangeNext": int(output.ends_shot),
        }
        props |= self.size.aspect(props)
        if seconds := self._seconds(n, held):
            props |= {"_DurationNum": seconds.numerator, "_DurationDen": seconds.denominator}
        return frames.write(self._core, output.frame, format_, props)


def restored(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    state = _Filter(frames.in_host_memory(clip), options)
    return sparing(resized(state.output(), state.size))
