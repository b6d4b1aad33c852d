"""Where frames come from and where they go."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import vapoursynth as vs
from pydantic import BeforeValidator, Field, field_validator, model_validator

from .._convert import black, in_float, resized
from .._media import fields, release1
from .._media.animation import ANIMATIONS
from .._media.codecs import CONTAINERS
from .._media.image_in import read_sequence
from .._media.movie_in import read_movie
from .._media.origin import Origin
from .._media.sequence import DATATYPES, Pattern, frame_numbers, is_image
from .._node import Context, FileName, KnobError, Node, Rate
from .._shot import Shot
from .time import at_rate, stretched, trimmed

WRITABLE = (*CONTAINERS, *(suffix for suffix in ANIMATIONS if suffix not in DATATYPES), *DATATYPES)
_LOSSY_PICTURES = (".jpg", ".jpeg", ".webp")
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
    """Reads a movie, a picture, or a sequence of PNG, TIFF, DPX, EXR, JPEG or WebP. Disabled, it gives black."""

    arity = (0, 0)

    file: FileName = Field(description="A path. In a picture's name, `####` or `%04d` stands for the frame number.")
    first: Frame | None = Field(None, description="The first frame to use. A movie's frames count from 1.")
    last: Frame | None = Field(None, description="The last frame to use.")
    fps: Rate | None = Field(None, description="The rate of a sequence (24 if not given), or one to play a movie at.")
    deinterlace: bool = Field(
        False, description="Makes a frame of each field, with Bwdif. `first` and `last` count before this."
    )
    ivtc: bool = Field(
        False, description="Inverse telecine, with VIVTC: 29.97 fps video gives back its 23.976 fps film."
    )
    progressive: bool = Field(False, description="Takes the frames as progressive, whatever their flags say.")
    layer: str | None = Field(
        None, min_length=1, description="The layer of an EXR, or the page of a TIFF. The finished picture if not given."
    )
    track: int | None = Field(
        None, ge=0, description="The index of a movie's video stream. What a player would show if not given."
    )

    @model_validator(mode="after")
    def _one_way_with_fields(self) -> Self:
        given = [knob for knob in ("deinterlace", "ivtc", "progressive") if getattr(self, knob)]
        if len(given) > 1:
            raise KnobError(given[1], f"it cannot go with {given[0]}")
        return self

    def _is_image(self, context: Context) -> bool:
        path = context.path(self.file)
        return path.suffix.lower() in release1.IMAGE_SUFFIXES if context.legacy else is_image(path)

    def _files(self, context: Context) -> list[Path]:
        path = context.path(self.file)
        if not self._is_image(context):
            return [path]
        return [Pattern.of(path)[n] for n in frame_numbers(path, self.first, self.last)]

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        shot = self._sequence(context) if self._is_image(context) else self._movie(context)
        if not self.disable:
            return replace(shot, source_alpha=shot.alpha)
        blank = shot.colour.tag(shot.clip.std.BlankClip(color=black(shot), keep=True))
        return replace(shot, clip=blank, alpha=None, movie=None, interlaced=False, origin=Origin())

    def _sequence(self, context: Context) -> Shot:
        path = context.path(self.file)
        if self.track is not None:
            raise KnobError("track", "only a movie has tracks")
        numbers = frame_numbers(path, self.first, self.last)
        if context.legacy:
            return self._in_frames(release1.read_sequence(path, numbers, self.fps))
        return self._in_frames(read_sequence(path, numbers, self.fps, self.layer))

    def _movie(self, context: Context) -> Shot:
        path = context.path(self.file)
        if self.layer is not None:
            raise KnobError("layer", "only pictures have layers")

        def chosen(shot: Shot) -> Shot:
            shot = trimmed(shot, self.first, self.last, ("first", "last"))
            return self._in_frames(at_rate(shot, self.fps) if self.fps and self.fps != shot.clip.fps else shot)

        if context.legacy:
            return chosen(release1.read_movie(path))
        footage = read_movie(path, self.track, slice(max((self.first or 1) - 1, 0), self.last), as_fields=self.ivtc)
        return footage.shown(chosen(footage.stored))

    def _in_frames(self, shot: Shot) -> Shot:
        if self.disable:
            return shot
        if self.ivtc:
            return fields.inverse_telecined(shot)
        if self.deinterlace:
            return fields.deinterlaced(shot)
        return fields.as_progressive(shot) if self.progressive else shot


class Write(_Ranged):
    """Marks a movie or a sequence for `davsr render` to write, and passes its input on. Disabled, it is skipped."""

    file: FileName = Field(
        description=f"A movie ({', '.join(CONTAINERS)}), an animation ({', '.join(ANIMATIONS)}) "
        f"or a sequence ({', '.join(DATATYPES)})."
    )
    first: Frame | None = Field(None, description="The first frame to write, unless `-F` says otherwise.")
    last: Frame | None = Field(None, description="The last frame to write.")
    codec: str | None = Field(
        None, description="For a movie: h264, hevc, av1, vp9, prores, ffv1, or an FFmpeg encoder's name."
    )
    quality: float | None = Field(
        None, description="A codec's constant rate factor, where lower is better. For JPEG and WebP, 1 to 100 (best)."
    )
    pix_fmt: str | None = Field(
        None, min_length=1, description="The pixel format, by FFmpeg's name. In MP4 and WebM, 4:2:0 if not given."
    )
    datatype: Annotated[Literal["8", "10", "12", "16", "half", "float"], BeforeValidator(str)] | None = Field(
        None, description="For a sequence: its bits or float type. If not given, enough for the input."
    )
    channels: Literal["auto", "rgb"] = Field("auto", description="`rgb` leaves alpha out.")
    raw: bool = Field(
        False, description="Writes values as they are. Otherwise EXR is linear and premultiplied, and PNG is neither."
    )

    @field_validator("file")
    @classmethod
    def _known_kind(cls, file: str) -> str:
        if Path(file).suffix.lower() not in WRITABLE:
            raise ValueError(f"the name must end in one of {', '.join(WRITABLE)}")
        return file

    @model_validator(mode="after")
    def _suits_the_file(self) -> Self:
        suffix = Path(self.file).suffix.lower()
        if self.datatype and self.datatype not in DATATYPES.get(suffix, ()):
            raise KnobError(
                "datatype",
                f"{suffix} takes {', '.join(DATATYPES[suffix])}" if suffix in DATATYPES else "only a sequence has one",
            )
        if self.datatype and self.pix_fmt:
            raise KnobError("pix_fmt", "it takes the place of datatype: give one of them")
        if suffix not in CONTAINERS and self.codec:
            raise KnobError("codec", "only a movie has one")
        if suffix not in CONTAINERS and self.quality is not None:
            if suffix not in _LOSSY_PICTURES:
                raise KnobError("quality", "only a movie, JPEG or WebP has one")
            if not 1 <= self.quality <= 100:
                raise KnobError("quality", f"{suffix} takes 1 to 100")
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
        return replace(lead, clip=stack, alpha=None, layers=(), colour=panes[0].colour)
