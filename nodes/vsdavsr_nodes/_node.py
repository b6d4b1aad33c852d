"""The base of every node."""

import os
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, ClassVar

import vapoursynth as vs
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator, model_validator

from vsdavsr._for_nodes import Options, parse_rate

from ._behaviours import Behaviours
from ._media.metadata.props import describe
from ._shot import Shot, steady


def _file_name(value: Any) -> str:
    """By hand, since pydantic's own checks refuse a name that is not UTF-8."""
    name = str(value) if isinstance(value, Path) else value
    if not isinstance(name, str) or not name or "\0" in name:
        raise ValueError("expected the name of a file")
    return name


Rate = Annotated[Fraction, BeforeValidator(parse_rate), PlainSerializer(str)]
FileName = Annotated[str, PlainValidator(_file_name, json_schema_input_type=str)]
Amount = Annotated[float, Field(ge=0, le=1)]
FARTHEST = 10**7  # from the middle of the editor's canvas: well inside the integers that Qt scrolls by
Place = Annotated[float, Field(ge=-FARTHEST, le=FARTHEST)]


@dataclass(frozen=True)
class Pass:
    """One use of the filter, which is what a render's time goes on."""

    source: Shot
    options: Options  # with `deinterlace`, it is that step alone
    result: vs.VideoNode


@dataclass
class Context:
    """What a node needs from outside itself."""

    folder: Path
    name: str = ""
    # Tile sizes that were chosen from free memory. A render keeps them, since they affect pixels.
    tiles: dict[str, int] = field(default_factory=dict)
    # By the node's name, and whether the pass deinterlaces.
    passes: dict[tuple[str, bool], Pass] = field(default_factory=dict)
    memory_share: float = 1.0
    behaviours: Behaviours = field(default_factory=Behaviours)  # an earlier release's, to finish a render that it began

    def note_pass(self, source: Shot, options: Options, result: vs.VideoNode) -> None:
        self.passes[self.name, options.deinterlace] = Pass(source, options, result)

    def path(self, name: str) -> Path:
        # Unlike Path's method, this takes `~take 2.mov`, which names no user, for a file.
        return (self.folder / os.path.expanduser(name)).absolute()  # noqa: PTH111


class KnobError(ValueError):
    """A knob's value does not suit the node's input."""

    def __init__(self, knob: str, message: str) -> None:
        super().__init__(f"knob {knob}: {message}")


# Type checkers would derive a constructor from the fields, and refuse `input=` or a Path for `file`.
_Model: Any = BaseModel


class Node(_Model):
    """A step of a graph. Its fields are its knobs.

    To add a node, subclass this, write `apply`, and name the class in the entry point group `vsdavsr.nodes`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)

    # The fewest and the most inputs; None is no limit.
    arity: ClassVar[tuple[int, int | None]] = (1, 1)

    inputs: list[str] = Field([], description="The nodes that feed this one. `input` names a single one.")
    disable: bool = Field(False, description="Passes the first input through.")
    label: str = Field("", description="A note for people.")
    # Left out of dumps, so that moving a node changes nothing that follows from its knobs, such as a render's record.
    xpos: Place | None = Field(
        None, exclude=True, description="Where the editor draws the node. It changes no picture."
    )
    ypos: Place | None = Field(None, exclude=True, description="The same, downwards.")

    def __init__(self, **knobs: Any) -> None:
        super().__init__(**knobs)

    @model_validator(mode="before")
    @classmethod
    def _one_input(cls, knobs: Any) -> Any:
        if not isinstance(knobs, dict) or "input" not in knobs:
            return knobs
        if "inputs" in knobs:
            raise ValueError("give input or inputs, not both")
        return {"inputs": [knobs["input"]]} | {name: value for name, value in knobs.items() if name != "input"}

    def apply(self, *clips: vs.VideoNode) -> vs.VideoNode:
        """Makes this node's clip from those of its inputs. Alpha, if there is any, is in `_Alpha`."""
        raise NotImplementedError(f"{type(self).__name__} has no apply method")

    # The rest are hooks for the Compiler, and for it alone. Their underscores keep them out of the public surface.

    def _side_inputs(self) -> dict[str, str]:
        """The knobs besides `inputs` that name a node. Their shots come last, in this order."""
        return {}

    def _sources(self) -> list[str]:
        """Every node that this one names."""
        return [*self.inputs, *self._side_inputs().values()]

    def _needed_inputs(self) -> list[str]:
        """The nodes whose shots `_connect` takes."""
        return self.inputs[:1] if self.disable else self._sources()

    def _paths(self) -> dict[str, str]:
        """The knobs that hold a path."""
        return {}

    def _files(self, context: Context) -> list[Path]:
        """The footage that this node reads."""
        return []

    def _weights(self, context: Context) -> Path | None:
        """The file of the model that this node runs."""
        return None

    def _prior(self, context: Context) -> Path | None:
        """The file of the network that draws detail for this node."""
        return None

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        clip = self.apply(*(shot.clip_with_alpha() for shot in shots))
        if not shots:
            return describe(clip, steady(clip.fps or Fraction(24)))
        shot = shots[0].with_clip(clip)
        if clip.format.color_family != shots[0].clip.format.color_family:
            rgb = clip.format.color_family == vs.RGB
            shot = replace(shot, colour=replace(shot.colour, matrix=0 if rgb else 1, full_range=rgb))
        if (clip.num_frames, clip.fps) == (shots[0].clip.num_frames, shots[0].clip.fps):
            return shot
        return replace(shot, clock=steady(clip.fps or Fraction(24)), in_step=False)
