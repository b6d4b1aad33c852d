"""Groups of flags that several commands share."""

from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter
from pydantic import ValidationError

from .._errors import InputError
from .._options import Options, explain
from .._rates import parse_rate

_HELP = {"guide": "In place of --prior: a movie or a sequence with the source's frames, as another tool enlarged them."}
_OF_READ = ("deinterlace", "field_order")  # arguments of the filter whose flags go to the Read node

if TYPE_CHECKING:
    from vsdavsr_nodes._for_commands import Runner

    FilterFlags = Any
else:
    # Values stay text until Options has checked them, so the filter and the flags give the same errors.
    FilterFlags = Parameter(name="*", group="Filter")(
        make_dataclass(
            "FilterFlags",
            [
                (
                    name,
                    Annotated[
                        bool | None if argument.annotation is bool else str | None,
                        Parameter(
                            help=_HELP.get(name, argument.description)
                            + (f" Default: {argument.default}." if argument.default else "")
                        ),
                    ],
                    field(default=None),
                )
                for name, argument in Options.model_fields.items()
                if name not in _OF_READ
            ],
        )
    )


def filter_arguments(flags: FilterFlags | None, fps: str | None = None) -> dict[str, Any]:
    """Those that were given, checked."""
    given = {name: value for name, value in vars(flags).items() if value is not None} if flags else {}
    if fps is not None:
        if given.keys() & {"fps_factor", "fps_num", "fps_den"}:
            raise InputError("--fps takes the place of --fps-factor and --fps-num: give one of them")
        try:
            given["fps_num"], given["fps_den"] = parse_rate(fps).as_integer_ratio()
        except ValueError as error:
            raise InputError(f"--fps {fps}: {error}") from error
    try:
        return Options(**given).model_dump(exclude_unset=True)
    except ValidationError as error:
        name, _, rest = explain(error).partition(" ")
        other_way = ". For another size, such as 1080p, give --height or --width" * (name == "scale")
        raise InputError(f"--{name.replace('_', '-')} {rest}{other_way}") from error


@Parameter(name="*", group="Source")
@dataclass
class SourceFlags:
    frames: Annotated[str | None, Parameter(name=["--frames", "-F"])] = None
    """A trial on these source frames, such as 100-148. A movie's frames count from 1."""
    deinterlace: bool = False
    """Make a frame of each field first, which doubles the rate."""
    ivtc: bool = False
    """Inverse telecine first: 29.97 fps video gives back its 23.976 fps film."""
    progressive: bool = False
    """Take the frames as progressive, whatever their flags say."""
    field_order: str | None = None
    """tff or bff; found from the motion, and else from the flags, if not given."""
    crop: str | None = None
    """Pixels to cut from the edges, as LEFT,TOP,RIGHT,BOTTOM. auto cuts black bars and a tape's noisy last lines."""
    layer: str | None = None
    """The layer of an EXR, or the page of a TIFF; the finished picture if not given."""
    track: int | None = None
    """The index of a movie's video stream; what a player would show if not given."""
    source_fps: str | None = None
    """The rate of an input sequence; 24 if not given."""

    def knobs(self) -> dict[str, Any]:
        """Of a Read node."""
        knobs = {name: value for name, value in vars(self).items() if value is not None and value is not False}
        if rate := knobs.pop("source_fps", None):
            knobs["fps"] = rate
        if frames := knobs.pop("frames", None):
            trial, *more = frame_ranges(frames)
            if more or trial.step != 1:
                raise InputError(f"--frames takes one unbroken range, not {frames!r}")
            knobs |= {"first": trial[0], "last": trial[-1]}
        return knobs


@Parameter(name="*", group="Shape and time")
@dataclass
class ShapeFlags:
    fps: str | None = None
    """The exact rate to make, such as 60 or 60000/1001."""
    speed: float | None = None
    """Slow or fast motion, with the sound stretched: 0.25 is four times slower. It keeps the rate, unless --fps."""
    square_pixels: bool = False
    """Make the pixels square. With --height or --scale alone, the width follows."""
    compare: bool = False
    """Write the source and the result side by side, labelled."""


@Parameter(name="*", group="Rendering")
@dataclass
class RenderFlags:
    overwrite: bool = False
    """Replace an output that exists."""
    resume: bool = False
    """Go on with an unfinished render, and skip outputs that are finished."""
    workers: int | None = None
    """Render parts on this many local processes, spread over the GPUs."""
    scheduler: str | None = None
    """Render parts on the Dask cluster at this address, which must share this machine's paths."""
    part_frames: int | None = None
    """Source frames in each part: 12 to 240 by the length, if not given."""

    def runner(self) -> "Runner":
        from vsdavsr_nodes._for_commands import Policy, Runner

        from . import console

        for flag, value in (("--workers", self.workers), ("--part-frames", self.part_frames)):
            if value is not None and value < 1:
                raise InputError(f"{flag} must be 1 or more, not {value}")
        return Runner(Policy(self.overwrite, self.resume, self.part_frames), console, self.workers, self.scheduler)


@Parameter(name="*", group="Output")
@dataclass
class WriteFlags:
    codec: str | None = None
    """h264, hevc, av1, vp9, prores or ffv1; or in hardware nvenc, qsv, amf, videotoolbox, or such as hevc_nvenc."""
    quality: float | None = None
    """A codec's constant rate factor, where lower is better. For JPEG and WebP, 1 to 100 (best)."""
    pix_fmt: str | None = None
    """The pixel format, by FFmpeg's name. In MP4 and WebM, 4:2:0 if not given."""
    datatype: str | None = None
    """For a sequence: 8, 10, 12, 16, half or float."""


def frame_ranges(text: str) -> list[range]:
    """Nuke's syntax: 7, 1-100, 1-100x2, or several with commas."""
    import fileseq

    ranges = []
    for piece in text.replace(",", " ").split() or [text]:
        try:
            frames = [int(frame) for frame in fileseq.FrameSet(piece)] if "." not in piece else []
        except fileseq.FileSeqException:
            frames = []
        step = frames[1] - frames[0] if len(frames) > 1 else 1
        if not frames or step < 1 or frames != list(range(frames[0], frames[-1] + 1, step)):
            raise InputError(f"-F takes frames in rising order, such as 7, 1-100 or 1-100x2, not {piece!r}")
        ranges.append(range(frames[0], frames[-1] + 1, step))
    return ranges
