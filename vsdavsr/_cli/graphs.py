"""The commands for graph files."""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from .._errors import InputError
from .._files import Target
from .console import say
from .flags import RenderFlags, frame_ranges
from .priors import fetch_priors_of

Settings = Annotated[
    list[str] | None, Parameter(name="--set", help="Node.knob=value. May be repeated.", json_list=False)
]


def render(
    graph: Path,
    /,
    *,
    frames: Annotated[list[str] | None, Parameter(name=["--frames", "-F"], allow_leading_hyphen=True)] = None,
    writes: Annotated[list[str] | None, Parameter(name=["--execute", "-X"])] = None,
    settings: Settings = None,
    flags: RenderFlags | None = None,
) -> None:
    """Render a graph's Write nodes.

    Args:
        graph: A graph file.
        frames: The output frames to render, such as 1-100 or 1-100x2.
        writes: The Write nodes to render; all that are enabled, if not given.
    """
    from vsdavsr_nodes import Write
    from vsdavsr_nodes._for_commands import Job, compiler_for

    loaded = compiler_for(graph, settings or ())
    enabled = [name for name, node in loaded.nodes.items() if isinstance(node, Write) and not node.disable]
    names = [loaded.find(name) for group in writes for name in group.split(",")] if writes else enabled
    if stray := [name for name in names if name not in enabled]:
        raise InputError(f"{graph}: -X {stray[0]}: it is not an enabled Write node")
    if not names:
        raise InputError(f"{graph}: there is no enabled Write node to render")
    ranges = frame_ranges(",".join(frames)) if frames else [None]
    fetch_priors_of(loaded, names)
    with (flags or RenderFlags()).runner() as runner:
        runner.run([Job(loaded, name, numbers) for name in dict.fromkeys(names) for numbers in ranges])


def _require_window(command: str, *packages: str) -> None:
    if missing := [package for package in packages if find_spec(package) is None]:
        raise InputError(f"davsr {command} needs {missing[0]}: install vsdavsr with its extra, vsdavsr[view]")
    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, screens)):  # Qt would abort
        raise InputError(f"davsr {command} needs a screen, and neither DISPLAY nor WAYLAND_DISPLAY is set")


def edit(file: Path | None = None, /) -> None:
    """Open the node editor beside the viewer.

    Args:
        file: A graph file, which need not exist yet; or a movie or a sequence, which starts as a graph to restore it.
    """
    from vsdavsr_nodes._for_commands import open_document, run_editor

    document = open_document(file)
    _require_window("edit", "vsview", "NodeGraphQt")
    run_editor(document)


def view(graph: Path, /, *, settings: Settings = None) -> int:
    """Open a graph in vsview, with one named output for each Viewer.

    Args:
        graph: A graph file. Reloading in vsview reads it again.
    """
    from vsdavsr_nodes._for_commands import compiler_for, viewers

    shown = viewers(loaded := compiler_for(graph, settings or ()))
    _require_window("view", "vsview")
    fetch_priors_of(loaded, shown)
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, f"{graph.stem}.vpy")
        script.write_text(
            f"from vsdavsr_nodes._graph.viewing import show\n\nshow({str(graph.absolute())!a}, {settings or []!a})\n",
            encoding="utf-8",
        )
        return int(subprocess.run([sys.executable, "-m", "vsview", script], check=False).returncode != 0)


def draw(graph: Path, picture: Path, /, *, overwrite: bool = False) -> None:
    """Draw a graph as a picture.

    Args:
        graph: A graph file.
        picture: The PNG file to write.
        overwrite: Replace the picture if it exists.
    """
    from vsdavsr_nodes._for_commands import compiler_for, draw

    from .._tools.pictures import check_target, save_picture

    loaded = compiler_for(graph)
    target = Target(picture, [graph, *loaded.all_inputs()], overwrite)
    check_target(picture, overwrite)
    target.check()
    pixels = draw(loaded)
    target.check()
    save_picture(pixels, picture)
    say(f"wrote {picture}")
