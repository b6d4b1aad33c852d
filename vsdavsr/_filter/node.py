"""The filter: makes VapourSynth frames of what a Restorer returns."""

import math
from fractions import Fraction
from functools import partial

import vapoursynth as vs

from .._engine.frames import Frame
from .._engine.restorer import Restorer
from .._engine.strategy import Strategy
from .._errors import InputError
from .._options import Options
from . import frames, worker
from .deflicker import deflicker
from .deinterlace import deinterlace
from .dirt import remove_dirt
from .feed import Feed, Held, limit_cache
from .grain import PROFILE, add_grain
from .setup import check_format, prepare
from .size import output_size, resize_output


class _Filter(Feed[Restorer]):
    def __init__(
        self, clip: vs.VideoNode, options: Options, guide: vs.VideoNode | None, strategy: Strategy | None
    ) -> None:
        restorer, self._rate = prepare(clip, options, strategy)
        self.size = output_size(clip, options)
        blank = clip.std.BlankClip(
            width=clip.width * self.size.scale,
            height=clip.height * self.size.scale,
            length=restorer.timeline.length,
            fpsnum=self._rate.numerator,
            fpsden=self._rate.denominator,
            keep=True,
        )
        margin = restorer.timeline.margin
        source = remove_dirt(deflicker(_wrap(clip, margin), options.deflicker), options.dirt)
        super().__init__(
            source, restorer, blank, _wrap(guide, margin) if guide is not None and restorer.setup.adds_detail else None
        )

    def _guide_frames(self, n: int, held: dict[int, Held]) -> list[int]:
        return worker.run(n, partial(self._engine.drawn_frames, n, {i: item.frame for i, item in held.items()}))

    def _seconds(self, n: int, held: dict[int, Held]) -> Fraction | None:
        """Output frame n's share of the source frames that it overlaps. None leaves it the duration of its owner."""
        timeline = self._engine.timeline
        if self._options.fps_num or self._options.times:
            return 1 / self._rate if self._rate else None
        start, end, total = timeline.position(n), timeline.position(n + 1), Fraction(0)
        for i in range(math.floor(start), math.ceil(end)):
            seconds = held[min(i, timeline.total - 1)].seconds
            if seconds is None:
                return None
            total += seconds * (min(end, Fraction(i + 1)) - max(start, Fraction(i)))
        return total

    def _make(self, n: int, held: dict[int, Held], guides: dict[int, Frame], format_: vs.VideoFormat) -> vs.VideoFrame:
        output = worker.run(n, partial(self._engine.render, n, {i: item.frame for i, item in held.items()}, guides))
        output.wait()
        owner, offset = self._engine.timeline.locate(n)
        number = owner - self._engine.timeline.margin
        props = held[owner].props | {
            "DAVSRSourceFrame": number % self._engine.timeline.sources,
            "DAVSRSourceTime": float(number + offset),
            "DAVSRShutter": float(round(360 * output.conditions.shutter, 6)),
            "DAVSRSigma": float(output.conditions.sigma),
            "DAVSRBlur": float(output.conditions.blur),
            "DAVSRRepair": float(output.conditions.repair),
            "DAVSRTile": self._engine.plan.tile,
            "_SceneChangePrev": int(output.starts_shot),
            "_SceneChangeNext": int(output.ends_shot),
        }
        props |= self.size.aspect(props) | ({PROFILE: output.grain.tolist()} if self._options.grain else {})
        props.pop("DAVSRMissing", None)
        if seconds := self._seconds(n, held):
            props |= {"_DurationNum": seconds.numerator, "_DurationDen": seconds.denominator}
        return frames.write(self._core, output.frame, format_, props)


def _check_guide(guide: vs.VideoNode, clip: vs.VideoNode, options: Options) -> None:
    check_format(guide, "guide")
    if guide.num_frames != clip.num_frames:
        each = "field" if options.deinterlace else "frame"
        raise InputError(
            f"guide must have a frame for each {each} of the clip: {clip.num_frames}, not {guide.num_frames}"
        )


def _wrap(clip: vs.VideoNode, margin: int) -> vs.VideoNode:
    """With so many frames more at each end, from the other."""
    turns = -(-margin // clip.num_frames)
    start = turns * clip.num_frames - margin
    return (clip * (2 * turns + 1))[start : start + clip.num_frames + 2 * margin] if margin else clip


def make_filter(
    clip: vs.VideoNode,
    options: Options,
    guide: vs.VideoNode | None = None,
    strategy: Strategy | None = None,
    from_fields: bool = False,
) -> vs.VideoNode:
    """The filter. A `strategy` takes the place of the one that it would choose.

    A clip `from_fields` has been deinterlaced already, and is restored as `deinterlace` would restore it.
    """
    clip = frames.in_host_memory(clip)
    check_format(clip, "clip")
    clip = deinterlace(clip, options) if options.deinterlace else clip
    options = options.model_copy(update={"deinterlace": True}) if from_fields else options
    if options.guide:
        assert guide is not None
        _check_guide(guide := frames.in_host_memory(guide), clip, options)
    state = _Filter(clip, options, guide, strategy)
    return limit_cache(add_grain(resize_output(state.output(), state.size), options.grain))
