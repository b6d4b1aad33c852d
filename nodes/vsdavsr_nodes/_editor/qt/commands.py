"""Every command, with its key and its pane. Where Nuke has a key, it is Nuke's."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

from ..._graph.registry import node_classes
from ..display import CHANNELS, Display
from .editing import Editing
from .filing import Filing
from .render_bar import RenderBar
from .viewing import Viewing
from .workspace import Workspace

_NODE_KEYS = {"Read": "R", "Write": "W", "Merge": "M", "Dot": "."}
_CHANNEL_KEYS = {"Red": "R", "Green": "G", "Blue": "B", "Alpha": "A", "Luma": "Y", "Forward vectors": "V"}
_SLOTS = 9


class Command(NamedTuple):
    name: str
    keys: str  # with spaces between them
    run: Callable[[], Any]
    pane: Literal["graph", "viewer"] | None = None  # that the pointer must be over, for the keys to act
    checkable: bool = False
    submenu: str = ""


Menu = list[Command | None]  # None is a line between groups


def _over(pane: Literal["graph", "viewer"], *commands: Command | None) -> Menu:
    return [command and command._replace(pane=pane) for command in commands]


def file_menu(space: Workspace, filing: Filing) -> Menu:
    return [
        Command("New", "Ctrl+N", filing.new),
        Command("Open...", "Ctrl+O", filing.open),
        Command("Recover unsaved work...", "", filing.recover),
        None,
        Command("Save", "Ctrl+S", filing.save),
        Command("Save as...", "Ctrl+Shift+S", filing.save_as),
        None,
        Command("Quit", "Ctrl+Q", lambda: space.window().close()),
    ]


def edit_menu(space: Workspace, editing: Editing) -> Menu:
    return [
        Command("Undo", "Ctrl+Z", lambda: space.document.undo()),
        Command("Redo", "Ctrl+Shift+Z Ctrl+Y", lambda: space.document.redo()),
        None,
        *_over(
            "graph",
            Command("Cut", "Ctrl+X", editing.cut),
            Command("Copy", "Ctrl+C", editing.copy),
            Command("Paste", "Ctrl+V", editing.paste),
            Command("Delete", "Del Backspace", editing.delete),
            Command("Select all", "Ctrl+A", lambda: space.canvas.select(space.document.entries)),
            None,
            Command("Disable or enable", "D", editing.toggle),
            Command("Lay out", "L", editing.arrange),
            Command("Frame the nodes", "F", editing.frame),
        ),
    ]


def nodes_menu(editing: Editing, viewing: Viewing) -> Menu:
    def view(slot: int) -> None:
        if not editing.connect_viewer(slot):
            viewing.turn_to(slot)

    return _over(
        "graph",
        Command("Find...", "Tab", editing.search),
        *(Command(f"As input {n + 1}", str(n + 1), partial(view, n), submenu="View the node") for n in range(_SLOTS)),
        None,
        *(Command(kind, _NODE_KEYS.get(kind, ""), partial(editing.add, kind)) for kind in sorted(node_classes())),
    )


def viewer_menu(space: Workspace, viewing: Viewing) -> Menu:
    pane, screen = space.pane, space.pane.screen_
    own = _over(
        "viewer",
        *(Command(f"Input {n + 1}", str(n + 1), partial(viewing.turn_to, n), submenu="Input") for n in range(_SLOTS)),
        Command("Wipe", "W", partial(viewing.compare, "wipe"), checkable=True),
        Command("Side by side", "S", partial(viewing.compare, "side by side"), checkable=True),
        None,
        *(
            Command(name, _CHANNEL_KEYS.get(name, ""), partial(viewing.toggle_channel, name), submenu="Channel")
            for name in CHANNELS
        ),
        Command("Reset channel, gain and gamma", "0", partial(viewing.set_display, Display())),
        None,
        Command("Fit", "F", pane.fit),
        Command("1:1", "Ctrl+1", partial(pane.zoom, 1)),
        None,
        Command("Pixel values", "Ctrl+I", screen.toggle_pixel_values),
        Command("Frame props", "Ctrl+P", lambda: screen.tab_manager.toggle_toolpanel_btn.toggle()),
    )
    return [*own, Command("Read files again", "Ctrl+R", viewing.reload)]


def play_menu(space: Workspace, viewing: Viewing) -> Menu:
    player, screen = space.pane.player, space.pane.screen_
    return _over(
        "viewer",
        Command("Play or stop", "Space", player.toggle),
        Command("Play backwards, or faster", "J", partial(player.shuttle, -1)),
        Command("Stop", "K", player.stop),
        Command("Play forwards, or faster", "L", partial(player.shuttle, 1)),
        None,
        Command("Previous frame", "Left", partial(screen.step, -1)),
        Command("Next frame", "Right", partial(screen.step, 1)),
        Command("First frame", "Home", partial(screen.seek, 0)),
        Command("Last frame", "End", partial(screen.seek, 2**31)),
        None,
        Command("Mark in", "I", viewing.mark_in),
        Command("Mark out", "O", viewing.mark_out),
        Command("Clear the marks", "X", viewing.clear_marks),
        None,
        Command("Timeline in frames", "", screen.timeline.toggle_frames, checkable=True),
    )


def render_menu(space: Workspace, bar: RenderBar) -> Menu:
    return [
        Command("Render all...", "F5", partial(bar.start, [])),
        Command("Render selected...", "F7", lambda: bar.start(space.canvas.selection)),
    ]
