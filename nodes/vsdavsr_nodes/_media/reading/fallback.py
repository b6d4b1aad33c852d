"""BestSource refuses a frame that decodes otherwise than when it was indexed, as one with unnoticed damage may."""

import threading
from collections.abc import Callable
from functools import cache

import vapoursynth as vs

from vsdavsr._for_nodes import cause_of, reported


def with_fallback(clip: vs.VideoNode, open_other: Callable[[], vs.VideoNode]) -> vs.VideoNode:
    """Each frame that `clip` fails to give comes from the other clip, which is opened only then."""
    lock = threading.Lock()

    @cache
    def other() -> vs.VideoNode:
        return open_other().resize.Bicubic(clip.width, clip.height, clip.format.id)

    def fetch(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        try:
            return clip.get_frame(n)
        except vs.Error:
            with lock:
                spare = other()
        try:
            frame = spare.get_frame(n * spare.num_frames // clip.num_frames).copy()
        except vs.Error as error:
            raise cause_of(error) from error
        frame.props.update({name: f.props[name] for name in f.props if name.startswith("_Duration")})
        return frame

    blank = clip.std.BlankClip(keep=True)
    return blank.std.ModifyFrame(blank, reported(fetch))
