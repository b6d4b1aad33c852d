"""What the commands that go from file to file share: names of outputs, their small graph, and a run over many."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._files import check_name
from .._options import MAX_SCALE
from .console import describe, say
from .flags import RenderFlags, ShapeFlags, SourceFlags, WriteFlags
from .priors import fetch_priors_of

if TYPE_CHECKING:
    from vsdavsr_nodes._for_commands import Compiler

Described = dict[str, dict[str, Any]]  # nodes by name, as in a graph file


def pair_paths(
    inputs: list[Path], output: Path, extension: str | None, name: Callable[[Path, str | None], str]
) -> list[tuple[Path, Path]]:
    """Each clip among the inputs, with its output. In a folder, that gets its `name` from the clip."""
    from vsdavsr_nodes._for_commands import WRITABLE, clips_in

    for path in (*inputs, output):
        check_name(path)
    clips = [clip for path in inputs for clip in (clips_in(path) if path.is_dir() else [path])]
    if not output.is_dir() and (
        output.suffix.lower() in WRITABLE or (output.suffix and len(inputs) == 1 and not inputs[0].is_dir())
    ):
        if len(clips) > 1 or extension:
            raise InputError(f"{output}: with several inputs or --extension, the output must be a folder")
        return [(clips[0], output)]
    return [(clip, output / name(clip, extension)) for clip in clips]


def describe_graph(
    source: Path, target: Path, read: SourceFlags, shape: ShapeFlags, knobs: dict[str, Any], write: WriteFlags
) -> Described:
    """`knobs` are the filter's, from `filter_arguments`, and so they hold --fps."""
    from vsdavsr_nodes._for_commands import DEINTERLACER_KNOBS, is_image, loops

    kind, knobs = "STVSR", knobs | ({"square_pixels": True} if shape.square_pixels else {})
    if shape.speed is not None:
        kind, knobs = "Retime", _retime_knobs(knobs, shape.speed)
    nodes = {"Read": {"file": str(source)} | read.knobs()}
    if read.deinterlace or read.ivtc:
        nodes["Read"] |= {knob: knobs[knob] for knob in DEINTERLACER_KNOBS if knob in knobs}
    if "loop" not in knobs and not (read.frames or is_image(source)) and loops(source):
        knobs["loop"] = True
    if "guide" in knobs:
        nodes["Guide"], knobs["guide"] = {"class": "Read", "file": knobs["guide"]}, "Guide"
    nodes[kind] = {"input": "Read"} | knobs
    if shape.compare:
        nodes["Compare"] = {"inputs": ["Read", kind]}
    given = {knob: value for knob, value in vars(write).items() if value is not None}
    nodes["Write"] = {"input": list(nodes)[-1], "file": str(target)} | given
    return {name: {"class": name} | data for name, data in nodes.items()}


def _retime_knobs(knobs: dict[str, Any], speed: float) -> dict[str, Any]:
    if clash := sorted(knobs.keys() & {"fps_factor", "times"}):
        raise InputError(f"--speed cannot go with --{clash[0].replace('_', '-')}: for another rate, give --fps")
    knobs = knobs | {"speed": speed}
    if "fps_num" in knobs:
        knobs["fps"] = f"{knobs.pop('fps_num')}/{knobs.pop('fps_den', 1)}"
    return knobs if knobs.keys() & {"scale", "width", "height"} else knobs | {"scale": MAX_SCALE}


def compile_graph(described: Described) -> "Compiler":
    """Its errors name flags in place of knobs."""
    from vsdavsr_nodes._for_commands import Compiler, make_node

    def as_flag(knob: re.Match[str]) -> str:
        return described["Write"]["file"] if knob[1] == "file" else f"--{knob[1].replace('_', '-')}"

    try:
        return Compiler({name: make_node(data) for name, data in described.items()}, names_nodes=False)
    except InputError as error:
        raise InputError(re.sub(r"knob (\w+)", as_flag, str(error), count=1)) from error


def run_batch(pairs: list[tuple[Path, Path]], graph_for: Callable[[Path, Path], "Compiler"], flags: RenderFlags) -> int:
    """Renders the node Write of each pair's graph, and gives the exit status. One failure does not stop the rest."""
    from vsdavsr_nodes._for_commands import Job, note_old_output

    sources, written = {source.resolve() for source, _ in pairs}, dict[Path, Path]()
    failures: list[tuple[Path, Exception]] = []
    with flags.runner() as runner:
        for _, target in pairs if flags.overwrite and len(pairs) > 1 else ():
            if target.resolve() not in sources:
                note_old_output(target)
        for source, target in pairs:
            try:
                if target.resolve() in sources:
                    raise InputError(f"{target}: the output is the input itself")
                if written.setdefault(target.resolve(), source) is not source:
                    raise InputError(f"{target} is already the output of {written[target.resolve()]}")
                graph = graph_for(source, target)
                if len(pairs) > 1 and "Guide" in graph.nodes:
                    raise InputError("--guide holds the frames of one clip, so it cannot go with several inputs")
                fetch_priors_of(graph, ["Write"])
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
