"""Nodes that run the model, or its opposite."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, Literal

import vapoursynth as vs
from pydantic import Field

from vsdavsr._for_nodes import (
    MATRICES,
    MAX_FACTOR,
    Options,
    automatic_tile,
    degrade_clip,
    deinterlace_clip,
    exact_factor,
    restore_clip,
)

from .._convert import convert_format, in_float, in_format_of, resize
from .._fields.deinterlace import in_field_time
from .._fields.notices import check_scan
from .._media.timing import with_clock
from .._motion import ARGUMENTS, add_vectors
from .._node import Amount, Context, Node
from .._shot import Shot, steady
from .composite import dissolve
from .guide import align_guide
from .modelled import Modelled, with_full_paths
from .square import size_for_square_pixels
from .time import at_rate, match_length, pick_frames

GUIDE = "In place of `prior`: a node with the source's frames, as any other filter has enlarged them."
SQUARE_PIXELS = "Makes the pixels square. With `height` or `scale` alone, the width follows."


def resolve_options(shot: Shot, options: Options, context: Context) -> Options:
    """With full paths, and the tile size that the graph keeps for this node."""
    options = with_full_paths(options, context)
    if options.tile is not None:
        return options
    if context.name not in context.tiles:
        context.tiles[context.name] = automatic_tile(shot.clip, options, context.memory_share)
    return options.model_copy(update={"tile": context.tiles[context.name]})


def whole_frames(shot: Shot, options: Options, context: Context) -> Shot:
    """What the filter takes for source frames. With `deinterlace` they are fields, and all times count those."""
    if not options.deinterlace:
        return check_scan(shot)
    options = with_full_paths(options, context)
    fields = deinterlace_clip(shot.clip_with_alpha(), options)
    context.note_pass(shot, options, fields)
    return replace(in_field_time(shot.with_clip(fields)), scan=None)


def restore_shot(shot: Shot, options: Options, context: Context, square_pixels: bool, guide: Shot | None) -> Shot:
    """`shot` comes from `whole_frames`."""
    options = options.model_copy(update={"deinterlace": False})
    options = size_for_square_pixels(shot, options) if square_pixels else options
    afresh = bool(shot.layers) and not context.behaviours.stale_vectors
    result = _run_filter(replace(shot, layers=()) if afresh else shot, options, context, guide)
    if square_pixels:
        result = replace(result, clip=result.clip.std.SetFrameProps(_SARNum=1, _SARDen=1))
    if not afresh:
        return result
    # Their tiles are of another size, so the record keeps them under another name.
    motion = Options(**options.model_dump(include=ARGUMENTS), scale=1)
    return add_vectors(result, resolve_options(result, motion, replace(context, name=f"{context.name}'s vectors")))


def _run_filter(shot: Shot, options: Options, context: Context, guide: Shot | None) -> Shot:
    options = resolve_options(shot, options, context)
    aligned = None if guide is None else align_guide(guide, shot)
    clip = restore_clip(shot.clip_with_alpha(), options, aligned, shot.from_fields)
    context.note_pass(shot, options, clip)
    shot, colour = replace(shot, from_fields=False), shot.colour
    if options.matrix and clip.format.color_family == vs.YUV:
        colour = replace(colour, matrix=MATRICES[options.matrix])
    if options.times:
        timed = replace(shot.with_clip(clip), colour=colour, pace=Fraction(1), layers=())
        return at_rate(timed, shot.clip.fps or Fraction(24))
    factor, start = exact_factor(options.fps_factor), shot.clock(Fraction(0))
    if options.fps_num:
        factor, even = (
            clip.fps / shot.clip.fps if shot.clip.fps else Fraction(clip.num_frames, shot.clip.num_frames),
            steady(clip.fps),
        )
        return replace(shot.with_clip(clip), colour=colour, pace=factor, clock=lambda position: start + even(position))
    return replace(
        shot.with_clip(clip), colour=colour, pace=factor, clock=lambda position: shot.clock(position / factor)
    )


_Options: Any = Options  # as with the base of Node


class STVSR(Modelled, _Options):
    """The filter, with all its arguments. The first frame keeps its number, and the rest count on from it."""

    guide: str | None = Field(None, min_length=1, description=GUIDE)
    mix: Amount = Field(
        1.0, description="How much of the result to use, against the input enlarged with frames repeated."
    )
    mask: str | None = Field(
        None, description="A node whose alpha, or else luma, says where to use the result. It runs in the input's time."
    )
    invert_mask: bool = Field(False, description="Uses the result where the mask is dark.")
    square_pixels: bool = Field(False, description=SQUARE_PIXELS)

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        options = Options(**self._arguments())
        source = whole_frames(shots[0], options, context)
        result = restore_shot(source, options, context, self.square_pixels, shots[1] if self.guide else None)
        if self.mix == 1 and not self.mask:
            return result

        def enlarge(shot: Shot) -> Shot:
            shot = resize(shot, result.clip.width, result.clip.height)
            if not self.times:
                return match_length(shot, result)
            lead, last = (self.align == "center") / 2, shot.clip.num_frames - 1
            return pick_frames(shot, result, lambda n: min(int(self.times[n] + lead), last))

        amount = result.clip.std.BlankClip(format=vs.GRAYS, color=self.mix, keep=True)
        if self.mask:
            mask = match_length(shots[-1].over(shots[0]), source)
            matte = (
                replace(mask, clip=convert_format(mask, vs.GRAYS, replace(mask.colour, matrix=2, full_range=True)).clip)
                if mask.alpha is None
                else None
            )
            matte = matte or replace(mask, clip=in_float(mask).alpha)
            amount = enlarge(replace(matte, alpha=None)).clip.std.Expr(
                f"{'1 x -' if self.invert_mask else 'x'} 0 max 1 min {self.mix} *"
            )
        plain = replace(source, clip=result.colour.tag(source.clip), colour=result.colour)
        return in_format_of(dissolve(result, enlarge(plain), amount), result)


class Degrade(Node):
    """The opposite of STVSR, to make test input: exposure, lens blur, bicubic down, and noise."""

    scale: int = Field(4, ge=1, le=4, description="How many times smaller. Pixels that do not fill one are cropped.")
    fps_factor: int = Field(5, ge=1, le=MAX_FACTOR, description="How many frames become one.")
    shutter: float = Field(
        360, ge=0, le=360, description="The shutter angle: 360 averages all those frames, and 0 takes one."
    )
    blur: float = Field(0, ge=0, le=3, description="Lens blur: a Gaussian's standard deviation, in output pixels.")
    sigma: float = Field(0, ge=0, le=50, description="Gaussian noise, in 8-bit code values.")
    align: Literal["center", "start"] = Field(
        "center", description="Whether an exposure centres on the middle of its frames, or on the first."
    )
    seed: int = Field(0, ge=0, description="Of the noise.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        shot = shots[0]
        small = degrade_clip(shot.clip_with_alpha(), **self.model_dump(exclude=set(Node.model_fields)))
        result = replace(
            shot.with_clip(small), clock=lambda position: shot.clock(position * self.fps_factor), pace=Fraction(1)
        )
        return result if small.fps else result.each(lambda clip: with_clock(clip, result.clock))
