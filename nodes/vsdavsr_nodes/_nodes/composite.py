"""Nodes that combine pictures, or change their colour space."""

from dataclasses import replace
from typing import Literal

import vapoursynth as vs
from pydantic import Field

from .._convert import convert_colour, in_float, in_format_of, resize, set_premultiplied, with_alpha
from .._node import Amount, Context, KnobError, Node
from .._shot import Shot
from .time import match_length

# x is B, y is A, z is A's alpha.
_OPERATIONS = {
    "over": "y x 1 z - * +",
    "plus": "x y +",
    "minus": "y x -",
    "difference": "x y - abs",
    "multiply": "x y *",
    "screen": "x y + x y * -",
    "average": "x y + 2 /",
    "min": "x y min",
    "max": "x y max",
}
_TRANSFERS = {"linear": 8, "sRGB": 13, "rec709": 1, "gamma2.2": 4, "st2084": 16, "HLG": 18}
_PRIMARIES = {"rec709": 1, "rec2020": 9, "P3-D65": 12, "DCI-P3": 11, "PAL": 5, "SMPTE-C": 6}
Transfer = Literal["linear", "sRGB", "rec709", "gamma2.2", "st2084", "HLG"]
Primaries = Literal["rec709", "rec2020", "P3-D65", "DCI-P3", "PAL", "SMPTE-C"]


def _combine(lead: Shot, other: Shot, plane: vs.VideoNode, expression: str) -> Shot:
    """An expression of two shots (x and y) and one float plane (z), on colour and alpha alike."""
    keeps_alpha = lead.alpha is not None
    x, y = in_float(with_alpha(lead)), in_float(with_alpha(set_premultiplied(other, lead.premultiplied)))
    clip = vs.core.std.Expr([x.clip, y.clip, plane.std.ShufflePlanes([0, 0, 0], vs.RGB)], expression)
    return replace(x, clip=clip, alpha=vs.core.std.Expr([x.alpha, y.alpha, plane], expression) if keeps_alpha else None)


def dissolve(lead: Shot, other: Shot, amount: vs.VideoNode) -> Shot:
    """`lead` where the amount is 1, and `other` where it is 0."""
    return _combine(lead, other, amount, "x z * y 1 z - * +")


class Merge(Node):
    """Combines its inputs B and A, in that order. A has B's size. Straight alpha is premultiplied first."""

    arity = (2, 2)

    operation: Literal["over", "plus", "minus", "difference", "multiply", "screen", "average", "min", "max"] = Field(
        "over", description="As in Nuke."
    )
    mix: Amount = Field(1.0, description="How much of the result to use, against B.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        b, a = shots[0], shots[1].over(shots[0])
        if (a.clip.width, a.clip.height) != (b.clip.width, b.clip.height):
            raise KnobError(
                "inputs", f"A is {a.clip.width}x{a.clip.height} and B is {b.clip.width}x{b.clip.height}: add a Reformat"
            )
        expression = f"{_OPERATIONS[self.operation]} {self.mix} * x {1 - self.mix} * +"
        under = set_premultiplied(b, True) if b.alpha is not None else replace(b, premultiplied=True)
        merged = _combine(under, set_premultiplied(a, True), in_float(with_alpha(a)).alpha, expression)
        return replace(in_format_of(merged, b), source_alpha=None)


class Wipe(Node):
    """Compares two inputs: the first on the left or top. Both take the larger size and the higher rate."""

    arity = (2, 2)

    position: Amount = Field(0.5, description="Where the edge lies, as a share of the picture.")
    direction: Literal["horizontal", "vertical"] = Field(
        "horizontal", description="`vertical` puts one above the other."
    )

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        lead = max(shots, key=lambda shot: (shot.clip.num_frames, shot.clip.height))
        width, height = max((shot.clip.width, shot.clip.height) for shot in shots)
        first, second = (resize(in_float(match_length(shot, lead)), width, height) for shot in shots)
        across = self.direction == "horizontal"
        side = width if across else height
        edge = round(self.position * side)
        blank = first.clip.std.BlankClip(format=vs.GRAYS, color=float(edge > 0), keep=True)
        if 0 < edge < side:
            far = {"right" if across else "bottom": side - edge}
            blank = blank.std.Crop(**far).std.AddBorders(**far, color=0)
        wiped = dissolve(first, second, blank)
        result = replace(
            lead, clip=wiped.clip, alpha=wiped.alpha, colour=wiped.colour, premultiplied=wiped.premultiplied
        )
        result = replace(result, layers=first.layers, source_alpha=None)
        if not context.behaviours.stale_vectors and not shots[0].with_clip(first.clip).layers:
            result = result.without_layers()
        return in_format_of(result, lead) if (lead.clip.width, lead.clip.height) == (width, height) else result


class Colorspace(Node):
    """Converts between transfer curves and primaries. The result is float RGB."""

    colorspace_in: Transfer | None = Field(None, description="From the input's tags if not given.")
    colorspace_out: Transfer = Field("linear", description="Linear 1.0 is 100 nits in st2084.")
    primary_in: Primaries | None = Field(None, description="From the input's tags if not given.")
    primary_out: Primaries | None = Field(None, description="Unchanged if not given.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        tagged = shots[0].colour
        if self.colorspace_in or self.primary_in:  # the knobs overrule the file
            tagged = replace(tagged, profile=None, chromaticities=None)
        source = replace(
            tagged,
            transfer=_TRANSFERS.get(self.colorspace_in or "", tagged.transfer),
            primaries=_PRIMARIES.get(self.primary_in or "", tagged.primaries),
        )
        return convert_colour(shots[0], _TRANSFERS[self.colorspace_out], _PRIMARIES.get(self.primary_out or ""), source)
