"""Every command, with its key. Where Nuke has a key, it is Nuke's."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QMenu

from ..._graph.registry import node_classes

if TYPE_CHECKING:
    from .window import Window

_NODE_KEYS = {"Read": "R", "Merge": "M"}
_SLOTS = 9


class _Command(NamedTuple):
    name: str
    keys: str  # with spaces between them
    run: Callable[[], Any]
    checkable: bool = False


def _commands(window: "Window") -> dict[str, list[_Command | None]]:
    """None is a line between groups."""
    editing, filing, canvas = window.editing, window.filing, window.canvas

    return {
        "&File": [
            _Command("New", "Ctrl+N", filing.new),
            _Command("Open...", "Ctrl+O", filing.open),
            _Command("Save", "Ctrl+S", filing.save),
            _Command("Save as...", "Ctrl+Shift+S", filing.save_as),
            None,
            _Command("Quit", "Ctrl+Q", window.close),
        ],
        "&Edit": [
            _Command("Undo", "Ctrl+Z", lambda: window.document.undo()),
            _Command("Redo", "Ctrl+Shift+Z Ctrl+Y", lambda: window.document.redo()),
            None,
            _Command("Cut", "Ctrl+X", editing.cut),
            _Command("Copy", "Ctrl+C", editing.copy),
            _Command("Paste", "Ctrl+V", editing.paste),
            _Command("Delete", "Del Backspace", editing.delete),
            _Command("Select all", "Ctrl+A", lambda: canvas.select(window.document.entries)),
            None,
            _Command("Disable or enable", "D", editing.toggle),
            _Command("Lay out", "L", editing.arrange),
        ],
        "&Nodes": [
            _Command("Find by name...\tTab", "", editing.search),
            None,
            *(_Command(kind, _NODE_KEYS.get(kind, ""), partial(editing.add, kind)) for kind in sorted(node_classes())),
        ],
        "&Viewer": [
            *(_Command(f"Input {slot + 1}", str(slot + 1), partial(editing.view, slot)) for slot in range(_SLOTS)),
            None,
            _Command("Wipe", "W", partial(editing.compare, "wipe"), checkable=True),
            _Command("Side by side", "S", partial(editing.compare, "side by side"), checkable=True),
            None,
            _Command("Frame the pane under the mouse", "F", editing.frame),
            _Command("Fit", "", lambda: window.pane.fit()),
            _Command("1:1", "Ctrl+1", lambda: window.pane.zoom(1)),
            None,
            _Command("Play or stop", "Space", lambda: window.pane.screen_.play()),
            _Command("Previous frame", "Left", lambda: window.pane.screen_.step(-1)),
            _Command("Next frame", "Right", lambda: window.pane.screen_.step(1)),
            _Command("First frame", "Home", lambda: window.pane.screen_.seek(0)),
            _Command("Last frame", "End", lambda: window.pane.screen_.seek(2**31)),
            None,
            _Command("Pixel values", "Ctrl+I", lambda: window.pane.screen_.toggle_pixel_values()),
            _Command("Frame props", "Ctrl+P", lambda: window.pane.screen_.tab_manager.toggle_toolpanel_btn.toggle()),
            _Command("Read files again", "Ctrl+R", editing.reload),
        ],
        "&Render": [
            _Command("Render all", "F5", lambda: window.render_bar.start(window.document, [])),
            _Command("Render selected", "F7", lambda: window.render_bar.start(window.document, canvas.selection)),
        ],
    }


def _without_arguments(run: Callable[[], None], *_: object) -> None:
    run()


def build(window: "Window") -> dict[str, QAction]:
    """Fills the menu bar, and returns the actions by name. That of a node is `Nodes/Class`."""
    actions = {}
    for title, commands in _commands(window).items():
        menu = window.menuBar().addMenu(title)
        for command in commands:
            if command is None:
                menu.addSeparator()
                continue
            action = actions["Nodes/" * (title == "&Nodes") + command.name] = menu.addAction(command.name)
            action.setShortcuts([QKeySequence(key) for key in command.keys.split()])
            action.setCheckable(command.checkable)
            action.setToolTip(f"{command.name} ({command.keys})" if command.keys else command.name)
            action.triggered.connect(partial(_without_arguments, window.guarded(command.run)))
    return actions


def context_menu(window: "Window") -> QMenu:
    menu = QMenu(window.canvas)
    menu.addActions(window.menuBar().actions())
    menu.aboutToHide.connect(menu.deleteLater)
    return menu
