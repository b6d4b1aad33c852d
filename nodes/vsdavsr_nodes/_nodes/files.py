"""Where frames come from and where they go."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Literal, Self

import vapoursynth as vs
from pydantic import BeforeValidator, Field, field_validator, model_validator

from .._convert import black, in_float, resized
from .._media.codecs import CONTAINERS
from .._media.movie_in import read_movie, with_clock
from .._media.sequence import DATATYPES, Pattern, frame_numbers, is_image, read_sequence
from .._node import Context, FileName, KnobError, Node, Rate
from .._shot import Shot
from .time import at_rate, stretched, trimmed

Frame = Annotated[int, Field(ge=-(10**9), le=10**9)]


class _Ranged(Node):
    file: FileName
    first: Frame | None = None
    last: Frame | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first is not None and self.last is not None and self.last < self.first:
            raise KnobError("last", f"{self.last} comes before first, {self.first}")
        return self

    def _paths(self) -> dict[str, str]:
        return {"file": self.file}


class Read(_Ranged):
    """Reads a movie, a picture, or a sequence of PNG, TIFF, DPX, EXR or JPEG. Disabled, it gives black."""

    arity = (0, 0)

    file: FileName = Field(description="A path. In a picture's name, `####` or `%04d` stands for the frame number.")
    first: Frame | None = Field(None, description="The first frame to use. A movie's frames count from 1.")
    last: Frame | None = Field(None, description="The last frame to use.")
    fps: Rate | None = Field(None, description="The rate of a sequence (24 if not given), or one to play a movie at.")
    deinterlace: bool = Field(
        False, description="Makes a frame of each field, with Bwdif. `first` and `last` count before this."
    )

    def _files(self, context: Context) -> list[Path]:
        path = context.path(self.file)
        return [Pattern.of(path)[n] for n in frame_numbers(path, self.first, self.last)] if is_image(path) else [path]

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        path = context.path(self.file)
        if is_image(path):
            shot = read_sequence(path, frame_numbers(path, self.first, self.last), self.fps or Fraction(24))
        else:
            shot = trimmed(read_movie(path), self.first, self.last, ("first", "last"))
            if self.fps and self.fps != shot.clip.fps:
                shot = at_rate(shot, self.fps)
        if self.disable:
            return replace(
                shot,
                clip=shot.colour.tag(shot.clip.std.BlankClip(color=black(shot), keep=True)),
                alpha=None,
                movie=None,
                interlaced=False,
            )
        return _deinterlaced(shot) if self.deinterlace else shot


def _deinterlaced(shot: Shot) -> Shot:
    if shot.clip.format.sample_type == vs.FLOAT and shot.clip.format.bits_per_sample == 16:
        raise KnobError("deinterlace", "half floats cannot be deinterlaced")
    # Bwdif takes the field order from each frame, and falls back on top field first.
    ordered = (
        shot if shot.alpha is None else replace(shot, alpha=shot.alpha.std.CopyFrameProps(shot.clip, "_FieldBased"))
    )
    fields = replace(
        ordered.each(lambda clip: clip.bwdif.Bwdif(field=3).std.SetFieldBased(0)),
        clock=lambda position: shot.clock(position / 2),
        interlaced=False,
    )
    return fields if shot.clip.fps else fields.each(lambda clip: with_clock(clip, fields.clock))


class Write(_Ranged):
    """Marks a movie or a sequence for `davsr render` to write, and passes its input on. Disabled, it is skipped."""

    file: FileName = Field(description=f"A movie ({', '.join(CONTAINERS)}) or a sequence ({', '.join(DATATYPES)}).")
    first: Frame | None = Field(None, description="The first frame to write, unless `-F` says otherwise.")
    last: Frame | None = Field(None, description="The last frame to write.")
    codec: str | None = Field(
        None, description="For a movie: h264, hevc, av1, vp9, prores, ffv1, or an FFmpeg encoder's name."
    )
    quality: float | None = Field(None, description="The codec's constant rate factor; lower is better.")
    datatype: Annotated[Literal["8", "10", "12", "16", "half", "float"], BeforeValidator(str)] | None = Field(
        None, description="For a sequence: its bits or float type. If not given, enough for the input."
    )
    channels: Literal["auto", "rgb"] = Field("auto", description="`rgb` leaves alpha out.")
    raw: bool = Field(
        False, description="Writes values as they are. Otherwise EXR is linear, and integer formats are not."
    )

    @field_validator("file")
    @classmethod
    def _known_kind(cls, file: str) -> str:
        if Path(file).suffix.lower() not in CONTAINERS.keys() | DATATYPES.keys():
            raise ValueError(f"the name must end in one of {', '.join([*CONTAINERS, *DATATYPES])}")
        return file

    @model_validator(mode="after")
    def _suits_the_file(self) -> Self:
        suffix = Path(self.file).suffix.lower()
        if self.datatype and self.datatype not in DATATYPES.get(suffix, ()):
            raise KnobError(
                "datatype",
                f"{suffix} takes {', '.join(DATATYPES[suffix])}" if suffix in DATATYPES else "only a sequence has one",
            )
        if suffix in DATATYPES and (self.codec or self.quality is not None):
            raise KnobError("codec" if self.codec else "quality", "only a movie has one")
        return self

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        return shots[0]


class Viewer(Node):
    """A named output for `davsr view`. Several inputs appear side by side, at the size and rate of the largest."""

    arity = (1, None)

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        if len(shots) == 1:
            return shots[0]
        lead = max(shots, key=lambda shot: (shot.clip.num_frames, shot.clip.height))
        height = max(shot.clip.height for shot in shots)
        panes = [
            resized(in_float(stretched(shot, lead)), round(shot.clip.width * height / shot.clip.height), height)
            for shot in shots
        ]
        stack = vs.core.std.StackHorizontal([pane.clip for pane in panes])
        return replace(lead, clip=stack, alpha=None, colour=panes[0].colour)
