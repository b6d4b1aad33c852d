"""Nodes that run the model, or its opposite."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import vapoursynth as vs
from pydantic import Field, create_model

from vsdavsr._for_nodes import (
    MATRICES,
    MAX_FACTOR,
    SHIPPED,
    InputError,
    Options,
    automatic_tile,
    degraded,
    exact_factor,
    locate_weights,
    restored,
)

from .._convert import converted, in_float, in_format_of, resized
from .._media.timing import with_clock
from .._node import Amount, Context, Node
from .._shot import Shot, steady
from .composite import dissolved
from .time import at_rate, picked, stretched


def settled(shot: Shot, options: Options, context: Context) -> Options:
    """With the model's full path, and the tile size that the graph keeps for this node."""
    if shot.interlaced:
        raise InputError(
            "the footage is interlaced: give --deinterlace, or --ivtc if it is telecined film, "
            "or --progressive if it is only flagged so (each is also a knob of Read)"
        )
    if options.model not in SHIPPED:
        options = options.model_copy(update={"model": str(context.path(options.model))})
    if options.tile is not None:
        return options
    if context.name not in context.tiles:
        context.tiles[context.name] = automatic_tile(shot.clip, options, context.memory_share)
    return options.model_copy(update={"tile": context.tiles[context.name]})


def restored_shot(shot: Shot, options: Options, context: Context) -> Shot:
    clip = restored(shot.joined(), settled(shot, options, context))
    colour = shot.colour
    if options.matrix and clip.format.color_family == vs.YUV:
        colour = replace(colour, matrix=MATRICES[options.matrix])
    if options.times:
        timed = replace(shot.parted(clip), colour=colour, pace=Fraction(1), layers=())
        return at_rate(timed, shot.clip.fps or Fraction(24))
    factor, start = exact_factor(options.fps_factor), shot.clock(Fraction(0))
    if options.fps_num:
        factor, even = (
            clip.fps / shot.clip.fps if shot.clip.fps else Fraction(clip.num_frames, shot.clip.num_frames),
            steady(clip.fps),
        )
        return replace(shot.parted(clip), colour=colour, pace=factor, clock=lambda position: start + even(position))
    return replace(shot.parted(clip), colour=colour, pace=factor, clock=lambda position: shot.clock(position / factor))


class _Modelled(Node):
    def _arguments(self) -> dict[str, Any]:
        return self.model_dump(include=set(Options.model_fields))

    def _paths(self) -> dict[str, str]:
        model = self._arguments()["model"]
        return {} if model in SHIPPED else {"model": model}

    def _weights(self, context: Context) -> Path:
        model = self._arguments()["model"]
        return locate_weights(model if model in SHIPPED else str(context.path(model)))


def taking(arguments: set[str]) -> type[Node]:
    """A base for a node that has these arguments of the filter as knobs."""
    fields: dict[str, Any] = {name: (f.annotation, f) for name, f in Options.model_fields.items() if name in arguments}
    return create_model("_Arguments", __base__=_Modelled, **fields)


_Options: Any = Options  # as with the base of Node


class STVSR(_Modelled, _Options):
    """The filter, with all its arguments. The first frame keeps its number, and the rest count on from it."""

    mix: Amount = Field(
        1.0, description="How much of the result to use, against the input enlarged with frames repeated."
    )
    mask: str | None = Field(
        None, description="A node whose alpha, or else luma, says where to use the result. It runs in the input's time."
    )
    invert_mask: bool = Field(False, description="Uses the result where the mask is dark.")

    def _sources(self) -> list[str]:
        return self.inputs + ([self.mask] if self.mask else [])

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        source = shots[0]
        result = restored_shot(source, Options(**self._arguments()), context)
        if self.mix == 1 and not self.mask:
            return result

        def enlarged(shot: Shot) -> Shot:
            shot = resized(shot, result.clip.width, result.clip.height)
            if not self.times:
                return stretched(shot, result)
            lead, last = (self.align == "center") / 2, shot.clip.num_frames - 1
            return picked(shot, result, lambda n: min(int(self.times[n] + lead), last))

        amount = result.clip.std.BlankClip(format=vs.GRAYS, color=self.mix, keep=True)
        if self.mask:
            mask = shots[1].over(source)
            matte = (
                replace(mask, clip=converted(mask, vs.GRAYS, replace(mask.colour, matrix=2, full_range=True)).clip)
                if mask.alpha is None
                else None
            )
            matte = matte or replace(mask, clip=in_float(mask).alpha)
            amount = enlarged(replace(matte, alpha=None)).clip.std.Expr(
                f"{'1 x -' if self.invert_mask else 'x'} 0 max 1 min {self.mix} *"
            )
        plain = replace(source, clip=result.colour.tag(source.clip), colour=result.colour)
        return in_format_of(dissolved(result, enlarged(plain), amount), result)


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
        small = degraded(shot.joined(), **self.model_dump(exclude=set(Node.model_fields)))
        result = replace(
            shot.parted(small), clock=lambda position: shot.clock(position * self.fps_factor), pace=Fraction(1)
        )
        return result if small.fps else result.each(lambda clip: with_clock(clip, result.clock))
