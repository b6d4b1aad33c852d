"""The commands that go from file to file. Each builds a small graph, and renders it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from .._errors import InputError
from .console import describe, say
from .flags import FilterFlags, RenderFlags, WriteFlags, filter_arguments, frame_ranges

# A lossy picture or a GIF is not written unless it is asked for.
_OWN_KIND = (".mkv", ".mp4", ".m4v", ".mov", ".webm", ".avi", ".png", ".tif", ".tiff", ".dpx", ".exr")


def _name_in_folder(clip: Path, extension: str | None) -> str:
    from vsdavsr_nodes._for_commands import Pattern, is_image

    pictures = is_image(clip)
    suffix = ".png" if pictures else ".mkv"
    if extension:
        suffix = f".{extension.lstrip('.')}"
    elif clip.suffix.lower() in _OWN_KIND and is_image(Path(f"a{clip.suffix}")) == pictures:
        suffix = clip.suffix
    if is_image(Path(f"a{suffix}")):
        keeps_name = pictures or suffix.lower() == ".webp"  # which can hold a whole movie
        return f"{clip.stem}{'' if keeps_name else '.######'}{suffix}"
    pattern = Pattern.of(clip)
    if not pictures or pattern.digits is None:
        return f"{clip.stem}{suffix}"
    unnumbered = pattern.head.rstrip("._( ") + pattern.tail.removesuffix(clip.suffix).lstrip(")").rstrip("._ ")
    return f"{unnumbered or clip.absolute().parent.name}{suffix}"


def _pairs(inputs: list[Path], output: Path, extension: str | None) -> Iterator[tuple[Path, Path]]:
    from vsdavsr_nodes._for_commands import WRITABLE, clips_in

    clips = [clip for path in inputs for clip in (clips_in(path) if path.is_dir() else [path])]
    if not output.is_dir() and (
        output.suffix.lower() in WRITABLE or (output.suffix and len(inputs) == 1 and not inputs[0].is_dir())
    ):
        if len(clips) > 1 or extension:
            raise InputError(f"{output}: with several inputs or --extension, the output must be a folder")
        yield clips[0], output
    else:
        yield from ((clip, output / _name_in_folder(clip, extension)) for clip in clips)


def _graph(read: dict[str, Any], kind: str, knobs: dict[str, Any], write: dict[str, Any]) -> Any:
    from vsdavsr_nodes._for_commands import Compiler, make_node

    described = {"Read": read, kind: {"input": "Read"} | knobs, "Write": {"input": kind} | write}
    try:
        return Compiler(
            {name: make_node({"class": name} | data) for name, data in described.items()}, names_nodes=False
        )
    except InputError as error:
        raise InputError(
            str(error).replace("knob file", write["file"]).replace("knob ", "--", 1).replace("--pix_fmt", "--pix-fmt")
        ) from error


def run(
    *paths: Annotated[Path, Parameter(name="IN... OUT", required=True)],
    fps: str | None = None,
    frames: Annotated[str | None, Parameter(name=["--frames", "-F"])] = None,
    deinterlace: bool = False,
    ivtc: bool = False,
    progressive: bool = False,
    layer: str | None = None,
    track: int | None = None,
    source_fps: str | None = None,
    extension: str | None = None,
    arguments: FilterFlags | None = None,
    write: WriteFlags | None = None,
    flags: RenderFlags | None = None,
) -> int:
    """Restore movies, image sequences or folders of them.

    Args:
        paths: The inputs, then the output: a file, a sequence such as shot.####.exr, or a folder.
        fps: The exact rate to make, such as 60 or 60000/1001.
        frames: A trial on these source frames, such as 100-148. A movie's frames count from 1.
        deinterlace: Make a frame of each field first.
        ivtc: Inverse telecine first: 29.97 fps video gives back its 23.976 fps film.
        progressive: Take the frames as progressive, whatever their flags say.
        layer: The layer of an EXR, or the page of a TIFF; the finished picture if not given.
        track: The index of a movie's video stream; what a player would show if not given.
        source_fps: The rate of an input sequence; 24 if not given.
        extension: The kind of file to write into an output folder; the input's own if not given.
    """
    from vsdavsr_nodes._for_commands import Job

    if len(paths) < 2:
        raise InputError("run takes one or more inputs, and then the output")
    knobs = filter_arguments(arguments, fps)
    read: dict[str, Any] = {"deinterlace": deinterlace, "ivtc": ivtc, "progressive": progressive}
    read |= {"layer": layer, "track": track, "fps": source_fps}
    if frames:
        trial, *more = frame_ranges(frames)
        if more or trial.step != 1:
            raise InputError(f"--frames takes one unbroken range, not {frames!r}")
        read |= {"first": trial[0], "last": trial[-1]}
    pairs = list(_pairs(list(paths[:-1]), paths[-1], extension))
    sources, written = {source.resolve() for source, _ in pairs}, dict[Path, Path]()
    failures: list[tuple[Path, Exception]] = []
    with (flags or RenderFlags()).runner() as runner:
        for source, target in pairs:
            try:
                if target.resolve() in sources:
                    raise InputError(f"{target}: the output is the input itself")
                if written.setdefault(target.resolve(), source) is not source:
                    raise InputError(f"{target} is already the output of {written[target.resolve()]}")
                graph = _graph(
                    read | {"file": str(source)}, "STVSR", knobs, vars(write or WriteFlags()) | {"file": str(target)}
                )
                runner.run([Job(graph, "Write")])
            except Exception as error:
                if len(pairs) == 1:
                    raise
                failures.append((source, error))
                say(f"davsr: {describe(error)}")
    if len(pairs) > 1:
        say(f"{len(pairs) - len(failures)} of {len(pairs)} done, {len(failures)} failed")
        for source, failure in failures:
            say(f"  {source.name}: {describe(failure).removeprefix(f'{source.absolute()}: ')}")
    return 0 if not failures else 2 if all(isinstance(error, InputError) for _, error in failures) else 1


def degrade(
    source: Path,
    target: Path,
    /,
    *,
    scale: int = 4,
    fps_factor: int = 5,
    shutter: float = 360,
    blur: float = 0,
    sigma: float = 0,
    align: str = "center",
    seed: int = 0,
    overwrite: bool = False,
    write: WriteFlags | None = None,
) -> None:
    """Make test input: the small, blurry, slow version of a sharp video.

    Args:
        source: A movie or a sequence.
        target: The file to write. An .mkv is lossless unless --codec or --quality is given.
        scale: How many times smaller.
        fps_factor: How many frames become one.
        shutter: The shutter angle: 360 averages all those frames, and 0 takes one.
        blur: Lens blur: a Gaussian's standard deviation, in output pixels.
        sigma: Gaussian noise, in 8-bit code values.
        align: Whether an exposure centres on the middle of its frames (center) or on the first (start).
        seed: Of the noise.
        overwrite: Replace an output that exists.
    """
    from vsdavsr_nodes._for_commands import Job

    output = vars(write or WriteFlags()) | {"file": str(target)}
    if target.suffix.lower() == ".mkv" and output["quality"] is None:
        output["codec"] = output["codec"] or "ffv1"
    knobs = {
        "scale": scale,
        "fps_factor": fps_factor,
        "shutter": shutter,
        "blur": blur,
        "sigma": sigma,
        "align": align,
        "seed": seed,
    }
    with RenderFlags(overwrite=overwrite).runner() as runner:
        runner.run([Job(_graph({"file": str(source)}, "Degrade", knobs, output), "Write")])
