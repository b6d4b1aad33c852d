"""The tasks of `davsr eval`: how a source is made from the truth, and what restores it."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
import vapoursynth as vs

from .._api import build
from .._errors import InputError
from .._filter.degrade import degrade_clip

_CODEC_RATE = 24  # a constant rate factor spends more bits on a frame that stays longer


@dataclass(frozen=True)
class Task:
    arguments: dict[str, Any]  # of the filter
    lens: float = 0.0  # a blur that the filter is not told of, in source pixels
    codecs: dict[str, dict[str, str]] = field(default_factory=dict)  # in turn, with their options


TASKS = {
    "paper": Task({"scale": 4, "fps_factor": 5, "shutter": 360}),
    "upscale": Task({"scale": 4, "fps_factor": 1, "shutter": 0}),
    "everyday": Task({"scale": 2, "fps_factor": 2, "align": "start"}, codecs={"libx264": {"crf": "23"}}),
    "good": Task({"scale": 2, "fps_factor": 1}, codecs={"libx264": {"crf": "16"}}),
    "texture": Task({"scale": 4, "fps_factor": 1}, 0.25, {"libx264": {"crf": "21"}}),
    "worn": Task({"scale": 2, "fps_factor": 1}, 0.65, {"mpeg4": {"qmin": "9", "qmax": "9"}, "libx264": {"crf": "25"}}),
}


def _compress(clip: vs.VideoNode, codec: str, options: dict[str, str], path: Path) -> vs.VideoNode:
    """As 8-bit 4:2:0 in BT.709. One thread, so that every machine makes much the same file."""
    even = clip.std.Crop(right=clip.width % 2, bottom=clip.height % 2).resize.Bicubic(
        format=vs.YUV420P8, matrix_s="709"
    )
    with av.open(str(path), "w") as movie:
        stream = movie.add_stream(codec, _CODEC_RATE, {"threads": "1", **options}, width=even.width, height=even.height)
        assert isinstance(stream, av.VideoStream)
        for frame in even.frames(close=True):
            samples = np.concatenate([np.asarray(plane).flatten() for plane in frame])
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(samples.reshape(-1, even.width), "yuv420p")))
        movie.mux(stream.encode(None))
    return vs.core.bs.VideoSource(str(path), cachemode=0).std.AssumeFPS(clip).std.SetFrameProps(_Matrix=1, _Range=0)


def _enlarge_plainly(clip: vs.VideoNode, scale: int, factor: int, centred: bool) -> vs.VideoNode:
    """Bicubic in space, and linear in time."""
    large = clip.resize.Bicubic(clip.width * scale, clip.height * scale, format=vs.RGBS)
    before, after = large[0] + large, large[1:] + large[-1] if large.num_frames > 1 else large
    times = [Fraction(2 * k + centred, 2 * factor) - Fraction(centred, 2) for k in range(factor)]
    frames = [large.std.Merge(after if time > 0 else before, float(abs(time)))[: large.num_frames] for time in times]
    return vs.core.std.Interleave(frames)


def attempt(truth: vs.VideoNode, name: str, arguments: dict[str, Any], plain: bool, folder: Path) -> vs.VideoNode:
    """`truth` is 8-bit RGB. `arguments` change the task's, for the source too. `folder` takes scratch files."""
    task = TASKS[name]
    knobs: dict[str, Any] = {"align": "center", **task.arguments, **arguments}
    if knobs["fps_factor"] % 1 or knobs.keys() & {"fps_num", "times", "width", "height"}:
        raise InputError("eval needs a whole --fps-factor and --scale, since it makes its input by dropping frames")
    scale, factor = knobs["scale"], int(knobs["fps_factor"])
    camera = {"shutter": knobs.get("shutter", 0), "blur": task.lens or knobs.get("blur", 0), "align": knobs["align"]}
    source = degrade_clip(truth, scale, factor, sigma=0, seed=0, **camera)
    for codec, options in task.codecs.items():
        source = _compress(source, codec, options, folder / f"{codec}.mkv")
    return _enlarge_plainly(source, scale, factor, knobs["align"] == "center") if plain else build(source, knobs)
