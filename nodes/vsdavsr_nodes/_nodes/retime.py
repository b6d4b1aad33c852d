"""Retime: a constant speed, or keyframed time."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import accumulate
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from vsdavsr._for_nodes import MAX_FACTOR, MAX_SPEED, Options, exact_factor

from .._media.timing import durations, usual_rate
from .._motion import reverse_vectors
from .._node import Context, KnobError, Rate
from .._shot import Shot
from .curve import Curve
from .files import Frame
from .modelled import base_with_arguments
from .restore import GUIDE, SQUARE_PIXELS, restore_shot, whole_frames
from .time import at_rate

_LONGEST_CURVE = 1_000_000  # output frames, each of which has its time worked out when the graph is compiled
_USUAL_SPEED = 0.5
_FINEST = 100_000  # the largest denominator of a speed

_Run = Callable[..., Shot]  # the filter on the node's input, given a rate and arguments that set the times
_Arguments: Any = base_with_arguments(
    set(Options.model_fields) - {"scale", "times", "fps_factor", "fps_num", "fps_den"}
)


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
    guide: str | None = Field(None, min_length=1, description=GUIDE)
    square_pixels: bool = Field(False, description=SQUARE_PIXELS)
    fps: Rate | None = Field(
        None, description="With `speed`: the rate to make. The input's if not given, or its usual one if that varies."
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
        if self.prior and self.guide:
            raise KnobError("guide", "it takes the place of prior: give one of them, not both")
        if self.show == "detail" and not (self.prior or self.guide):
            raise KnobError("show", "detail draws what a prior or a guide adds: give one of them")
        if self.frame and self.fps:
            raise KnobError("fps", "it goes with speed, and keys count the input's own frames")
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
        source = whole_frames(shots[0], Options(**self._arguments()), context)
        run = partial(self._run_filter, source, shots[1] if self.guide else None, context)
        if self.frame and not source.clip.fps:
            raise KnobError("input", "its rate is variable: make it constant first, with STVSR's fps_num")
        rate = self.fps or source.clip.fps or usual_rate(source)
        if self.frame:
            result = self._follow_keys(source, self.frame, run)
        else:
            result = self._steady(source, run) if rate == source.clip.fps else self._resample(source, rate, run)
        if self.reverse:
            result = result.each(lambda clip: clip.std.Reverse())
            result = result if context.behaviours.stale_vectors else reverse_vectors(result)
        if self.reverse or context.behaviours.silent_retime:
            return replace(at_rate(result, rate), speed=Fraction(1))
        return result

    def _run_filter(
        self, source: Shot, guide: Shot | None, context: Context, rate: Fraction | None = None, **timing: Any
    ) -> Shot:
        result = restore_shot(source, Options(**self._arguments(), **timing), context, self.square_pixels, guide)
        return at_rate(result, rate or source.clip.fps)

    def _resample(self, source: Shot, rate: Fraction, run: _Run) -> Shot:
        """At a constant speed, but from one rate to another."""
        assert self.speed is not None
        speed, lengths = Fraction(self.speed).limit_denominator(_FINEST), durations(source)
        edges, lead = list(accumulate(lengths, initial=Fraction(0))), Fraction(self.align == "center", 2)
        count = max(round(edges[-1] / speed * rate), 1)
        if count > _LONGEST_CURVE:
            raise KnobError("speed", f"with a change of rate it makes up to {_LONGEST_CURVE} frames, not {count}")

        def position(seconds: Fraction) -> float:
            n = min(bisect_right(edges, seconds), len(lengths)) - 1
            return min(max(float(n + (seconds - edges[n]) / lengths[n] - lead), 0), len(lengths) - 1)

        times = [position((j + lead) * speed / rate) for j in range(count)]
        start = source.clock(Fraction(0)) / speed
        return replace(
            run(rate, times=times),
            clock=lambda position: start + position / rate,
            pace=Fraction(count, len(lengths)),
            in_step=source.in_step,
            speed=source.speed * speed,
        )

    def _steady(self, source: Shot, run: _Run) -> Shot:
        assert self.speed is not None
        if self.speed <= 1:
            slow = run(fps_factor=1 / self.speed)
            return _with_sound(slow, source, Fraction(0), 1 / exact_factor(1 / self.speed))
        speed, count = Fraction(self.speed).limit_denominator(_FINEST), source.clip.num_frames
        lead = Fraction(self.align == "center", 2)
        times = [float(min((j + lead) * speed, count) - lead) for j in range(max(round(count / speed), 1))]
        return _with_sound(replace(run(times=times), pace=1 / speed), source, Fraction(0), speed)

    def _follow_keys(self, source: Shot, keys: dict[int, float], run: _Run) -> Shot:
        for number, value in keys.items():
            if not source.first <= value <= source.last:
                raise KnobError(
                    "frame", f"key {number} asks for frame {value:.12g}, outside {source.first}-{source.last}"
                )
        curve = self._curve()
        times = [curve(number) - source.first for number in range(min(keys), max(keys) + 1)]
        result = replace(run(times=times), first=min(keys))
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
