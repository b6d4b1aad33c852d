"""The argument `deinterlace`: a clip with a whole frame for each field."""

from fractions import Fraction
from functools import partial
from typing import Any

import vapoursynth as vs

from .._engine.fields import FieldRestorer
from .._engine.frames import Frame
from .._errors import InputError
from .._options import Options
from . import frames, worker
from .feed import Feed, Held, limit_cache
from .field_order import tag_field_order
from .setup import make_setup

# Of the filter's arguments, those that bear on this step.
_ARGUMENTS = {"model", "device", "precision", "sigma", "repair", "scene_cuts", "matrix"}
_SMALLEST = 4  # rows


class _FieldFeed(Feed[FieldRestorer]):
    takes_fields = True

    def _make(self, n: int, held: dict[int, Held], guides: dict[int, Frame], format_: vs.VideoFormat) -> vs.VideoFrame:
        frame, downloads = worker.run(n, partial(self._engine.render, n, {i: item.frame for i, item in held.items()}))
        downloads.wait()
        source = held[n // 2]
        props: dict[str, Any] = source.props | {"_FieldBased": 0}
        props.pop("_SceneChangePrev" if n % 2 else "_SceneChangeNext", None)
        if source.seconds:
            props["_DurationNum"], props["_DurationDen"] = (source.seconds / 2).as_integer_ratio()
        return frames.write(self._core, frame, format_, props)


def _with_bwdif(clip: vs.VideoNode) -> vs.VideoNode:
    gray = clip.format.replace(color_family=vs.GRAY, subsampling_w=0, subsampling_h=0)
    alpha = clip.std.BlankClip(format=gray, keep=True).std.ModifyFrame(clip, lambda n, f: f.props["_Alpha"])
    try:
        picture, alpha = (
            part.bwdif.Bwdif(field=3).std.SetFieldBased(0)
            for part in (clip, alpha.std.CopyFrameProps(clip, "_FieldBased"))
        )
    except vs.Error as error:
        raise InputError(f"these weights have no deinterlacer, and Bwdif cannot take their place ({error})") from error
    both = picture.std.ClipToProp(alpha)
    return picture.std.FrameEval(lambda n, f: both if "_Alpha" in f.props else picture, picture, [both, picture])


def deinterlace(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    """The order of each frame's fields is settled here, unless its `_FieldBased` is to be obeyed: see
    `separate_fields`.
    """
    return separate_fields(tag_field_order(clip, options.field_order), options)


def separate_fields(clip: vs.VideoNode, options: Options) -> vs.VideoNode:
    """A frame whose `_FieldBased` is 1 has its bottom field first, and any other its top field."""
    setup = make_setup(clip, Options(scale=1, **options.model_dump(include=_ARGUMENTS)))
    if clip.height < _SMALLEST:
        raise InputError(f"deinterlace needs at least {_SMALLEST} rows, and the clip has {clip.height}")
    if setup.model.deinterlacer is None:
        return _with_bwdif(clip)
    engine = FieldRestorer(setup, clip.width, clip.height, 1 << clip.format.subsampling_h, clip.num_frames)
    rate: Fraction = 2 * clip.fps
    blank = clip.std.BlankClip(length=2 * clip.num_frames, fpsnum=rate.numerator, fpsden=rate.denominator, keep=True)
    return limit_cache(_FieldFeed(clip, engine, blank).output())
