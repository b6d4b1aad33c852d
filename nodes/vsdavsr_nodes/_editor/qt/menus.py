"""Makes menus of commands, and sends each key to the command of the pane under the pointer."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from PySide6.QtGui import QAction, QKeySequence, QShortcut
from PySide6.QtWidgets import QMenu, QMenuBar, QWidget

from ..recent import recent_files
from .commands import Command, Menu
from .pointer import is_under_pointer
from .workspace import Workspace


def _without_arguments(run: Callable[[], None], *_: object) -> None:
    run()


def _dispatch(space: Workspace, key: str, actions: Mapping[str, QAction]) -> None:
    """`actions` are by pane."""
    panes: dict[str, QWidget] = {"graph": space.canvas, "viewer": space.pane}
    if action := next((action for pane, action in actions.items() if is_under_pointer(panes[pane])), None):
        action.trigger()
    else:
        space.say(f"{key} acts on the {' or the '.join(actions)}: point at it first.")


def _add_action(menu: QMenu, command: Command, space: Workspace) -> QAction:
    keys = command.keys.split()
    # A pane's key is only written in the menu, since the other pane may have it too.
    action = menu.addAction(f"{command.name}\t{keys[0]}" if command.pane and keys else command.name)
    action.setShortcuts([] if command.pane else list(map(QKeySequence, keys)))
    action.setCheckable(command.checkable)
    action.setIconText(command.name)
    action.setToolTip(f"{command.name} ({command.keys})" if keys else command.name)
    action.triggered.connect(partial(_without_arguments, space.guard(command.run)))
    return action


def build(bar: QMenuBar, space: Workspace, menus: Mapping[str, Menu]) -> dict[str, QAction]:
    """Fills the menu bar, and returns the actions by name. That of a node is `Nodes/Class`."""
    actions, by_key = {}, dict[str, dict[str, QAction]]()
    for title, commands in menus.items():
        parts = {"": bar.addMenu(title)}
        for command in commands:
            if command is None:
                parts[""].addSeparator()
                continue
            if command.submenu not in parts:
                parts[command.submenu] = parts[""].addMenu(command.submenu)
            action = _add_action(parts[command.submenu], command, space)
            actions["Nodes/" * (title == "&Nodes") + command.name] = action
            for key in command.keys.split():
                if command.pane and key != "Tab":  # the canvas takes Tab itself, so that fields keep it
                    by_key.setdefault(key, {})[command.pane] = action
    for key, choices in by_key.items():
        QShortcut(QKeySequence(key), space).activated.connect(partial(_dispatch, space, key, choices))
    return actions


def add_recent_files(before: QAction, reopen: Callable[[Path], None]) -> None:
    parent = before.parent()
    assert isinstance(parent, QMenu)
    menu = QMenu("Open recent", parent)
    parent.insertMenu(before, menu)

    def fill() -> None:
        menu.clear()
        for path in recent_files():
            action = menu.addAction(str(path).replace("&", "&&"))
            action.triggered.connect(partial(_without_arguments, partial(reopen, path)))
        menu.setEnabled(not menu.isEmpty())

    parent.aboutToShow.connect(fill)


def context_menu(bar: QMenuBar) -> QMenu:
    menu = QMenu(bar)
    menu.addActions(bar.actions())
    menu.aboutToHide.connect(menu.deleteLater)
    return menu
