"""Nodes that choose or arrange frames."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import Self

import vapoursynth as vs
from pydantic import Field, model_validator

from .._convert import in_format_of, with_alpha
from .._node import Context, KnobError, Node
from .._shot import Shot, steady


def trim(shot: Shot, first: int | None, last: int | None, knobs: tuple[str, str]) -> Shot:
    """Frames keep their numbers."""
    start, end = shot.first if first is None else first, shot.last if last is None else last
    for knob, number in zip(knobs, (start, end), strict=True):
        if not shot.first <= number <= shot.last:
            raise KnobError(knob, f"frame {number} is outside {shot.first}-{shot.last}")
    if end < start:
        raise KnobError(knobs[1], f"{end} comes before {knobs[0]}, {start}")
    skipped, whole = (start - shot.first, (shot.whole[0] and start == shot.first, shot.whole[1] and end == shot.last))
    kept = shot.each(lambda clip: clip[skipped : skipped + end - start + 1])
    return replace(kept, first=start, clock=lambda position: shot.clock(position + skipped), whole=whole)


def at_rate(shot: Shot, rate: Fraction) -> Shot:
    timed = shot.each(lambda clip: clip.std.AssumeFPS(fpsnum=rate.numerator, fpsden=rate.denominator))
    return replace(timed, clock=steady(rate), in_step=False)


def match_length(shot: Shot, lead: Shot) -> Shot:
    """With frames repeated or dropped, so that it has as many as `lead`."""
    count, wanted = shot.clip.num_frames, lead.clip.num_frames
    return shot if count == wanted else pick_frames(shot, lead, lambda n: (2 * n + 1) * count // (2 * wanted))


def pick_frames(shot: Shot, lead: Shot, index: Callable[[int], int]) -> Shot:
    """In the time of `lead`, with the frame that `index` gives for each of its frames."""
    wanted = lead.clip.num_frames

    def repeat_frames(clip: vs.VideoNode) -> vs.VideoNode:
        blank = clip.std.BlankClip(
            length=wanted, fpsnum=lead.clip.fps.numerator, fpsden=lead.clip.fps.denominator, keep=True
        )
        frames = blank.std.FrameEval(lambda n: clip[index(n)] * wanted, clip_src=[clip])
        return frames.std.AssumeFPS(blank) if lead.clip.fps else frames

    return replace(shot.each(repeat_frames), clock=lead.clock, first=lead.first)


class FrameRange(Node):
    """Keeps a range of frames, which keep their numbers."""

    first_frame: int | None = Field(None, description="The first frame to keep.")
    last_frame: int | None = Field(None, description="The last frame to keep.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        return trim(shots[0], self.first_frame, self.last_frame, ("first_frame", "last_frame"))


class AppendClip(Node):
    """Plays its inputs one after another, in the first one's format, with a cut marked at each join."""

    arity = (1, None)

    firstFrame: int | None = Field(None, description="The number of the first frame; the first input's if not given.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        lead = shots[0]
        for name, shot in zip(self.inputs, shots, strict=True):
            if (shot.clip.width, shot.clip.height) != (lead.clip.width, lead.clip.height):
                raise KnobError(
                    "inputs", f"{name} is {shot.clip.width}x{shot.clip.height}, unlike {self.inputs[0]}: add a Reformat"
                )
        any_alpha = any(shot.alpha is not None for shot in shots)
        pieces = [in_format_of(with_alpha(shot) if any_alpha else shot, lead) for shot in shots]
        clips = [pieces[0].clip, *(_mark_cut(piece.clip) for piece in pieces[1:])]
        starts = list(accumulate((shot.clip.num_frames for shot in shots), initial=0))
        times = list(
            accumulate(
                (s.clock(Fraction(s.clip.num_frames)) - s.clock(Fraction(0)) for s in shots), initial=Fraction(0)
            )
        )

        def clock(position: Fraction) -> Fraction:
            i = min(max(bisect_right(starts, position), 1), len(shots)) - 1
            return times[i] + shots[i].clock(position - starts[i]) - shots[i].clock(Fraction(0))

        return replace(
            lead,
            clip=vs.core.std.Splice(clips, mismatch=True),
            alpha=vs.core.std.Splice([piece.alpha for piece in pieces], mismatch=True) if any_alpha else None,
            clock=clock if len(shots) > 1 else lead.clock,
            first=lead.first if self.firstFrame is None else self.firstFrame,
            in_step=lead.in_step and len(shots) == 1,
            source_alpha=lead.source_alpha if len(shots) == 1 else None,
            layers=_splice_layers(shots),
            interlaced=any(shot.interlaced for shot in shots),
            scan=lead.scan if len(shots) == 1 else None,
        )


def _splice_layers(shots: Sequence[Shot]) -> tuple[tuple[str, vs.VideoNode], ...]:
    """Each layer that any shot has. It is 0 in the others."""
    layers = [dict(shot.layers) for shot in shots]

    def splice(name: str) -> vs.VideoNode:
        pieces = [
            own[name] if name in own else shot.clip.std.BlankClip(format=vs.GRAYS, keep=True)
            for shot, own in zip(shots, layers, strict=True)
        ]
        return vs.core.std.Splice(pieces, mismatch=True)

    return tuple((name, splice(name)) for name in dict.fromkeys(name for own in layers for name in own))


def _mark_cut(clip: vs.VideoNode) -> vs.VideoNode:
    marked = clip[0].std.SetFrameProps(_SceneChangePrev=1)
    return marked + clip[1:] if clip.num_frames > 1 else marked


class Switch(Node):
    """Passes on one of its inputs. The others are not even opened."""

    arity = (1, None)

    which: int = Field(0, ge=0, description="The input to use, counted from 0.")

    @model_validator(mode="after")
    def _among_the_inputs(self) -> Self:
        if self.which >= len(self.inputs) > 0:
            raise KnobError("which", f"must be 0 to {len(self.inputs) - 1}, not {self.which}")
        return self

    def _needed_inputs(self) -> list[str]:
        return [self.inputs[0 if self.disable else self.which]]

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        return shots[0]
