"""The commands that go from file to file. Each builds a small graph, and renders it."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from .._errors import InputError
from .batch import Described, compile_graph, describe_graph, pair_paths, run_batch
from .flags import FilterFlags, RenderFlags, ShapeFlags, SourceFlags, WriteFlags, filter_arguments


def run(
    *paths: Annotated[Path, Parameter(name="IN... OUT", required=True)],
    extension: str | None = None,
    read: SourceFlags | None = None,
    shape: ShapeFlags | None = None,
    arguments: FilterFlags | None = None,
    write: WriteFlags | None = None,
    flags: RenderFlags | None = None,
) -> int:
    """Restore movies, image sequences or folders of them.

    Args:
        paths: The inputs, then the output: a file, a sequence such as shot.####.exr, or a folder.
        extension: The kind of file to write into an output folder; the input's own if not given.
    """
    from vsdavsr_nodes._for_commands import name_output

    if len(paths) < 2:
        raise InputError("run takes one or more inputs, and then the output")
    read, shape, write = read or SourceFlags(), shape or ShapeFlags(), write or WriteFlags()
    knobs = filter_arguments(arguments, shape.fps)
    return run_batch(
        pair_paths(list(paths[:-1]), paths[-1], extension, name_output),
        lambda source, target: compile_graph(describe_graph(source, target, read, shape, knobs, write)),
        flags or RenderFlags(),
    )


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
    described: Described = {
        "Read": {"class": "Read", "file": str(source)},
        "Degrade": {"class": "Degrade", "input": "Read"} | knobs,
        "Write": {"class": "Write", "input": "Degrade"} | output,
    }
    with RenderFlags(overwrite=overwrite).runner() as runner:
        runner.run([Job(compile_graph(described), "Write")])
