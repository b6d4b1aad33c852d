"""Compare: before and after, side by side."""

from bisect import bisect_right
from dataclasses import replace
from fractions import Fraction

import vapoursynth as vs
from pydantic import Field

from .._convert import convert_format, in_format_of, resize
from .._node import Context, Node
from .._shot import Shot
from .time import match_length, pick_frames

_LINES_PER_SCALE = 360  # of the picture, for each multiple of the font's size
_SMALLEST = 48  # pixels a side that hold a letter and the font's margins


def _in_time_of(shot: Shot, lead: Shot) -> Shot:
    """Each frame of `lead` gets the one that is on screen at the same moment of the footage."""
    if not (shot.in_step and lead.in_step and shot.movie == lead.movie):
        return match_length(shot, lead)

    def moment(of: Shot, position: Fraction) -> Fraction:
        return of.clock(position) * of.speed

    def index(n: int) -> int:
        middle = moment(lead, n + Fraction(1, 2))
        return bisect_right(range(1, shot.clip.num_frames), middle, key=lambda m: moment(shot, Fraction(m)))

    return pick_frames(shot, lead, index)


def _label(clip: vs.VideoNode, text: str) -> vs.VideoNode:
    side = min(clip.width, clip.height)
    return clip.text.Text(text, scale=max(side // _LINES_PER_SCALE, 1)) if text and side >= _SMALLEST else clip


class Compare(Node):
    """Puts its first input, plainly enlarged, to the left of its second. The result has the second's rate and sound."""

    arity = (2, 2)

    left: str = Field("Source", description="The label of the first input.")
    right: str = Field("Restored", description="The label of the second.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        before, after = (replace(shot.without_layers(), alpha=None) for shot in shots)
        if after.clip.format.sample_type == vs.FLOAT:  # the font is not drawn on half floats
            after = convert_format(after, after.clip.format.replace(bits_per_sample=32), after.colour)
        before = before.each(lambda clip: clip.std.SetFieldBased(0))
        before = resize(in_format_of(_in_time_of(before, after), after), after.clip.width, after.clip.height)
        both = vs.core.std.StackHorizontal([_label(before.clip, self.left), _label(after.clip, self.right)])
        return replace(after, clip=both.std.CopyFrameProps(after.clip))
