"""The command that chooses the settings itself."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from .._errors import InputError
from .batch import Described, compile_graph, describe_graph, pair_paths, run_batch
from .console import say
from .flags import FilterFlags, RenderFlags, ShapeFlags, SourceFlags, WriteFlags, filter_arguments
from .priors import absent_priors

if TYPE_CHECKING:
    from vsdavsr_nodes._for_commands import Compiler


def _pair(paths: list[Path], extension: str | None) -> list[tuple[Path, Path]]:
    """The last path is the output, unless it is the only one, or is a file that follows several others."""
    from vsdavsr_nodes._for_commands import RESTORED, restored_name, restored_path

    if len(paths) == 2 or (len(paths) > 2 and not paths[-1].is_file()):
        return pair_paths(paths[:-1], paths[-1], extension, restored_name)
    pairs = []
    for path in paths:
        if path.is_dir():
            folder = Path(f"{path.resolve()}{RESTORED}")
            pairs += pair_paths([path], folder, extension, restored_name)
        else:
            pairs.append((path, restored_path(path, extension)))
    # A wildcard also matches what an earlier run wrote.
    targets = {target.resolve() for _, target in pairs}
    return [(source, target) for source, target in pairs if source.resolve() not in targets]


def _plan(
    source: Path, target: Path, read: SourceFlags, shape: ShapeFlags, knobs: dict[str, Any], write: WriteFlags
) -> Described:
    """Chooses what the flags leave open, and says why."""
    from vsdavsr_nodes._for_commands import advise

    compile_graph(describe_graph(source, target, read, shape, knobs, write))  # bad flags are refused first
    advice = advise(source, read.knobs(), knobs | ({} if shape.speed is None else {"speed": shape.speed}))
    say(f"{source} -> {target}")
    for reason in advice.reasons:
        say(f"  {reason}")
    if advice.prior:
        other = "--prior photo for live action" if advice.prior == "cartoon" else "--prior cartoon for drawings"
        say(f"  A prior would add fine detail, and take longer: try --prior {advice.prior}, or {other}.")
    chosen = {name: value for name, value in advice.read.items() if name in vars(read)}
    knobs = {name: value for name, value in advice.knobs.items() if name != "speed"}
    return describe_graph(source, target, replace(read, **chosen), shape, knobs, write)


def _save(graph: "Compiler", path: Path, overwrite: bool) -> None:
    """A graph that is there already may have been edited. If it is this one, as on a resume, nothing is lost."""
    from vsdavsr_nodes._for_commands import graph_contents, graph_target

    contents, inputs = graph_contents(graph, path), graph.all_inputs()
    same = path.is_file() and path.stat().st_size == len(contents) and path.read_bytes() == contents
    replace(graph_target(path, inputs), overwrite=overwrite or same).write(contents)
    say(f"wrote {path}")


def _say_price(graph: "Compiler") -> None:
    from vsdavsr_nodes._for_commands import Job, Price

    if absent := absent_priors(graph, ["Write"]):
        say(f"  The prior {absent[0]} would be fetched first, and only then can the time be measured.")
        return
    job = Job(graph, "Write")
    job.open()
    say(Price(job, len(job.frames)).line)


def restore(
    *paths: Annotated[Path, Parameter(name="IN... [OUT]", required=True)],
    dry_run: bool = False,
    save_graph: Path | None = None,
    extension: str | None = None,
    read: SourceFlags | None = None,
    shape: ShapeFlags | None = None,
    arguments: FilterFlags | None = None,
    write: WriteFlags | None = None,
    flags: RenderFlags | None = None,
) -> int:
    """Look at the footage, choose the settings, say why, and restore it. A flag that is given wins.

    Args:
        paths: The inputs, then the output: a file, a sequence or a folder. Without one, NAME.restored beside the input.
        dry_run: Stop after saying what would be done, and how long that would take.
        save_graph: Write the graph to this file, for davsr edit or davsr render.
        extension: The kind of file to write, if the output is a folder or is left out; most movies become MP4.
    """
    from vsdavsr_nodes._for_commands import literal_path, parts_folder

    if not paths:
        raise InputError("restore takes one or more inputs, and then the output if you want to name it")
    read, shape, write = read or SourceFlags(), shape or ShapeFlags(), write or WriteFlags()
    knobs, flags = filter_arguments(arguments, shape.fps), flags or RenderFlags()
    pairs = _pair(list(paths), extension)
    if save_graph and len(pairs) > 1:
        raise InputError(f"--save-graph takes one input, and there are {len(pairs)}")

    def graph_for(source: Path, target: Path) -> "Compiler":
        graph = compile_graph(_plan(source, target, read, shape, knobs, write))
        if save_graph:
            _save(graph, save_graph, flags.overwrite)
        return graph

    if dry_run:
        for pair in pairs:
            _say_price(graph_for(*pair))
        return 0
    if (
        len(paths) == 2
        and all(map(Path.is_file, paths))
        and not (flags.overwrite or flags.resume or Path.samefile(*paths))
    ):
        # As when a wildcard matches two movies.
        raise InputError(
            f"{paths[1]} exists already, and is taken for the output. To restore both files, add a folder for the "
            f"results. To replace {paths[1].name} with the restored {paths[0].name}, give --overwrite"
        )
    goes_on = len(pairs) > 1 or any(parts_folder(literal_path(target)).is_dir() for _, target in pairs)
    return run_batch(pairs, graph_for, replace(flags, resume=True) if goes_on and not flags.overwrite else flags)
