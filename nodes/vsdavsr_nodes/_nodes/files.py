"""Where frames come from and where they go."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import vapoursynth as vs
from pydantic import BeforeValidator, Field, field_validator, model_validator

from vsdavsr._for_nodes import Options, check_name, locate_weights

from .._convert import black, in_float, resize
from .._fields.frames import make_frames
from .._media.images.read import read_sequence
from .._media.images.sequence import DATATYPES, Pattern, frame_numbers, is_image
from .._media.metadata.origin import Origin
from .._media.reading import release1
from .._media.reading.movie import read_movie
from .._media.writing.animation import ANIMATIONS
from .._media.writing.codecs import CONTAINERS
from .._node import Amount, Context, FileName, KnobError, Node, Rate
from .._shot import Shot
from .edges import Edges, crop_edges
from .modelled import model_paths, with_full_paths
from .time import at_rate, match_length, trim

WRITABLE = (*CONTAINERS, *(suffix for suffix in ANIMATIONS if suffix not in DATATYPES), *DATATYPES)
DEINTERLACER_KNOBS = ("model", "device", "precision", "sigma", "repair")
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
        False, description="Makes a frame of each field, with the model. `first` and `last` count before this."
    )
    ivtc: bool = Field(False, description="Inverse telecine: 29.97 fps video gives back its 23.976 fps film.")
    progressive: bool = Field(False, description="Takes the frames as progressive, whatever their flags say.")
    layer: str | None = Field(
        None, min_length=1, description="The layer of an EXR, or the page of a TIFF. The finished picture if not given."
    )
    track: int | None = Field(
        None, ge=0, description="The index of a movie's video stream. What a player would show if not given."
    )
    field_order: Literal["auto", "tff", "bff"] = Field(
        "auto", description="For `deinterlace` and `ivtc`: the field that comes first. `auto` goes by the motion."
    )
    crop: Edges | None = Field(
        None,
        description="Pixels to cut from the edges, as `left,top,right,bottom`. `auto` cuts black bars and a tape's "
        "noisy last lines.",
    )
    model: str = Field("default", min_length=1, description="For `deinterlace` and `ivtc`: the weights, as in STVSR.")
    device: str = Field("auto", min_length=1, description="For `deinterlace` and `ivtc`: where to run.")
    precision: Literal["auto", "fp32", "bf16", "fp16"] = Field(
        "auto", description="For `deinterlace` and `ivtc`: the networks' precision."
    )
    sigma: float | None = Field(
        None, ge=0, le=50, description="For `deinterlace`: the noise level. At 0, the recorded lines stay as they are."
    )
    repair: Amount | None = Field(None, description="For `deinterlace`: how far the recorded lines may be cleaned.")

    @model_validator(mode="after")
    def _one_way_with_fields(self) -> Self:
        given = [knob for knob in ("deinterlace", "ivtc", "progressive") if getattr(self, knob)]
        if len(given) > 1:
            raise KnobError(given[1], f"it cannot go with {given[0]}")
        return self

    def _paths(self) -> dict[str, str]:
        return super()._paths() | model_paths(dict(self))

    def _options(self, context: Context) -> Options:
        return with_full_paths(Options(**self.model_dump(include=set(DEINTERLACER_KNOBS))), context)

    def _weights(self, context: Context) -> Path | None:
        learned = (self.deinterlace or self.ivtc) and not context.behaviours.bwdif_fields
        return locate_weights(self._options(context).model) if learned else None

    def _is_image(self, context: Context) -> bool:
        path = context.path(self.file)
        return path.suffix.lower() in release1.IMAGE_SUFFIXES if context.behaviours.plain_reading else is_image(path)

    def _files(self, context: Context) -> list[Path]:
        path = context.path(self.file)
        if not self._is_image(context):
            check_name(path)
            return [path]
        return [Pattern.of(path)[n] for n in frame_numbers(path, self.first, self.last)]

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        shot = self._sequence(context) if self._is_image(context) else self._movie(context)
        shot = crop_edges(shot, self.crop) if self.crop else shot
        if not self.disable:
            return replace(shot, source_alpha=shot.alpha)
        blank = shot.colour.tag(shot.clip.std.BlankClip(color=black(shot), keep=True))
        return replace(shot, clip=blank, alpha=None, movie=None, interlaced=False, origin=Origin())

    def _sequence(self, context: Context) -> Shot:
        path = context.path(self.file)
        if self.track is not None:
            raise KnobError("track", "only a movie has tracks")
        numbers = frame_numbers(path, self.first, self.last)
        if context.behaviours.plain_reading:
            return self._in_frames(release1.read_sequence(path, numbers, self.fps), context)
        shot, present = (
            read_sequence(path, numbers, self.fps, self.layer, context.behaviours),
            Pattern.of(path).numbers(),
        )
        return self._in_frames(replace(shot, whole=(numbers[0] <= present[0], numbers[-1] >= present[-1])), context)

    def _movie(self, context: Context) -> Shot:
        path = context.path(self.file)
        if self.layer is not None:
            raise KnobError("layer", "only pictures have layers")

        def select(shot: Shot) -> Shot:
            shot = trim(shot, self.first, self.last, ("first", "last"))
            return self._in_frames(at_rate(shot, self.fps) if self.fps and self.fps != shot.clip.fps else shot, context)

        if context.behaviours.plain_reading:
            return select(release1.read_movie(path))
        wanted = slice(max((self.first or 1) - 1, 0), self.last)
        footage = read_movie(path, self.track, wanted, self.ivtc, context.behaviours.drops_damage)
        return footage.apply_display(select(footage.stored))

    def _in_frames(self, shot: Shot, context: Context) -> Shot:
        way = next((knob for knob in ("deinterlace", "ivtc", "progressive") if getattr(self, knob)), None)
        if self.disable:
            return shot
        shot, options = replace(shot, as_read=shot.clip), self._options(context)
        frames = make_frames(shot, way, self.field_order, context, options)
        if self.deinterlace and self._weights(context):
            context.note_pass(shot, options.model_copy(update={"deinterlace": True}), frames.clip)
        return frames


class Write(_Ranged):
    """Marks a movie or a sequence for `davsr render` to write, and passes its input on. Disabled, it is skipped."""

    file: FileName = Field(
        description=f"A movie ({', '.join(CONTAINERS)}), an animation ({', '.join(ANIMATIONS)}) "
        f"or a sequence ({', '.join(DATATYPES)})."
    )
    first: Frame | None = Field(None, description="The first frame to write, unless `-F` says otherwise.")
    last: Frame | None = Field(None, description="The last frame to write.")
    codec: str | None = Field(
        None,
        description="For a movie: h264, hevc, av1, vp9, prores or ffv1; nvenc, qsv, amf or videotoolbox for hardware; "
        "or an FFmpeg encoder's name, such as hevc_nvenc.",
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
            resize(in_float(match_length(shot, lead)), round(shot.clip.width * height / shot.clip.height), height)
            for shot in shots
        ]
        stack = vs.core.std.StackHorizontal([pane.clip for pane in panes])
        return replace(lead.without_layers(), clip=stack, alpha=None, colour=panes[0].colour)
