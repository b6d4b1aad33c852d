"""Retime: a constant speed, or keyframed time."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from vsdavsr._for_nodes import MAX_FACTOR, MAX_SPEED, Options, exact_factor

from .._node import Context, KnobError
from .._shot import Shot
from .curve import Curve
from .files import Frame
from .restore import restored_shot, taking
from .time import at_rate

_LONGEST_CURVE = 1_000_000  # output frames, each of which has its time worked out when the graph is compiled
_USUAL_SPEED = 0.5
_FINEST = 100_000  # the largest denominator of a speed

_Arguments: Any = taking(set(Options.model_fields) - {"scale", "times", "fps_factor", "fps_num", "fps_den"})


class Retime(_Arguments):
    """Changes the speed, with the same model, and keeps the rate.

    At a constant speed forwards, sound is stretched with its pitch kept. Otherwise it is left out.
    """

    speed: float | None = Field(
        None,
        ge=1 / MAX_FACTOR,
        le=MAX_SPEED,
        description=f"From 0.0625 to {MAX_SPEED}; 0.25 is four times slower. {_USUAL_SPEED} unless `frame` is given.",
    )
    frame: Annotated[dict[Frame, float], Field(min_length=1)] | None = Field(
        None,
        description="In place of `speed`, keys from output frame numbers to input frame numbers, as in "
        "`{1: 1, 49: 12.5}`. They may hold or run backwards. The output runs from the first key to the last.",
    )
    interpolation: Literal["linear", "smooth"] = Field(
        "linear", description="Between keys: straight, or eased without overshoot, starting and ending at rest."
    )
    reverse: bool = Field(False, description="Plays backwards.")
    scale: int | None = Field(
        None, ge=1, le=4, description="How many times larger: 1 to 4. If not given, 1, or what covers the size."
    )

    @field_validator("frame")
    @classmethod
    def _not_endless(cls, keys: dict[int, float] | None) -> dict[int, float] | None:
        if keys and max(keys) - min(keys) >= _LONGEST_CURVE:
            raise ValueError(f"the keys may span up to {_LONGEST_CURVE} frames")
        return keys

    @model_validator(mode="after")
    def _usual_values(self) -> Self:
        """They are filled in past the frozen model, and without counting as given."""
        if self.frame and self.speed is not None:
            raise KnobError("frame", "it takes the place of speed: give one of them, not both")
        if not self.frame and self.speed is None:
            self.__dict__["speed"] = _USUAL_SPEED
        if self.scale is None and self.width is None and self.height is None:
            self.__dict__["scale"] = 1
        return self

    def _curve(self) -> Curve:
        return Curve(self.frame or {}, self.interpolation == "smooth")

    def _input_frame(self, number: float) -> float:
        """The input frame number that `frame` gives for an output frame number, before `reverse`."""
        return self._curve()(number)

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        source = shots[0]
        if not source.clip.fps:
            raise KnobError("input", "its rate is variable: make it constant first, with STVSR's fps_num")
        result = self._keyed(source, self.frame, context) if self.frame else self._steady(source, context)
        if self.reverse:
            result = result.each(lambda clip: clip.std.Reverse())
        # Release 1.0.0 left sound out, and a render that it began ends as it would have.
        if self.reverse or context.legacy:
            return replace(at_rate(result, source.clip.fps), speed=Fraction(1))
        return result

    def _made(self, source: Shot, context: Context, **timing: Any) -> Shot:
        return at_rate(restored_shot(source, Options(**self._arguments(), **timing), context), source.clip.fps)

    def _steady(self, source: Shot, context: Context) -> Shot:
        assert self.speed is not None
        if self.speed <= 1:
            slow = self._made(source, context, fps_factor=1 / self.speed)
            return _with_sound(slow, source, Fraction(0), 1 / exact_factor(1 / self.speed))
        speed, count = Fraction(self.speed).limit_denominator(_FINEST), source.clip.num_frames
        lead = Fraction(self.align == "center", 2)
        times = [float(min((j + lead) * speed, count) - lead) for j in range(max(round(count / speed), 1))]
        return _with_sound(
            replace(self._made(source, context, times=times), pace=1 / speed), source, Fraction(0), speed
        )

    def _keyed(self, source: Shot, keys: dict[int, float], context: Context) -> Shot:
        for number, value in keys.items():
            if not source.first <= value <= source.last:
                raise KnobError(
                    "frame", f"key {number} asks for frame {value:.12g}, outside {source.first}-{source.last}"
                )
        curve = self._curve()
        times = [curve(number) - source.first for number in range(min(keys), max(keys) + 1)]
        result = replace(self._made(source, context, times=times), first=min(keys))
        slope = curve.slopes[0] if curve.slopes and self.interpolation == "linear" else 0
        if 1 / MAX_FACTOR <= slope <= MAX_SPEED and all(math.isclose(slope, other) for other in curve.slopes):
            start, speed = (Fraction(value).limit_denominator(_FINEST) for value in (times[0], slope))
            whole = source.whole[0] and not start, False
            return replace(_with_sound(result, source, start, speed), whole=whole)
        return result


def _with_sound(result: Shot, source: Shot, start: Fraction, speed: Fraction) -> Shot:
    """For a result that plays the source from the position `start`, at a constant speed."""
    return replace(
        result,
        clock=lambda position: source.clock(start + position * speed) / speed,
        in_step=source.in_step,
        speed=source.speed * speed,
    )
