"""The Help menu."""

import html
from collections.abc import Iterable
from functools import partial

from PySide6.QtWidgets import QDialog, QDialogButtonBox, QTextBrowser, QVBoxLayout, QWidget

from vsdavsr._for_nodes import __version__

from .commands import Command, Menu

_FIRST_STEPS = """
<ol>
<li><p><b>Drop a movie on the viewer.</b> The editor looks at it, makes a graph that suits it, and says why.</p></li>
<li><p><b>Choose the Size and the Frame rate</b> on the right. Point at any knob to read what it does.</p></li>
<li><p><b>Compare.</b> Drag across the picture to move the edge between Before and After, and click the timeline to
see another moment. Space plays: slowly while the frames are made, and then at full speed.</p></li>
<li><p><b>Try a few seconds first.</b> Beside the timeline, In marks where a render starts, Out where it ends, and
Clear removes both.</p></li>
<li><p><b>Press Render.</b> It says how long it expects to take before it starts. A render that you cancel can be
resumed. Click the yellow Write node to choose the file's name and format.</p></li>
</ol>
<p>If the result looks waxy, choose a Prior: a network that draws fine texture.</p>
<p>The manual is in the project's folder <b>docs</b>, starting with <b>editor.md</b>.</p>
"""
_ABOUT = f"""
<h3>vsdavsr {__version__}</h3>
<p>Upscales, deblurs and interpolates video in one pass. It is free under the MIT licence.</p>
<p>The viewer is vsview's, and the canvas is NodeGraphQt's. For a bug report, add the output of <b>davsr doctor</b>.</p>
"""
_HEADINGS = {None: "Anywhere", "graph": "With the pointer over the graph", "viewer": "With the pointer over the viewer"}
_DIGITS = {"View the node": "View the selected node as that input", "Input": "Show that input"}


def _keys(menus: Iterable[Menu]) -> str:
    commands, rows = [command for menu in menus for command in menu if command and command.keys], []
    for pane, heading in _HEADINGS.items():
        lines = [
            ("1 to 9", _DIGITS[each.submenu]) if each.submenu in _DIGITS else (each.keys.replace(" ", ", "), each.name)
            for each in commands
            if each.pane == pane
        ]
        rows.append(f"<tr><td colspan=2><h3>{heading}</h3></td></tr>")
        rows += [f"<tr><td><b>{key}</b></td><td>{html.escape(name)}</td></tr>" for key, name in dict.fromkeys(lines)]
    return f"<table cellspacing=4>{''.join(rows)}</table>"


def _show(parent: QWidget, title: str, text: str) -> None:
    dialog, page = QDialog(parent, windowTitle=title), QTextBrowser(html=text)
    buttons, column = QDialogButtonBox(QDialogButtonBox.StandardButton.Close), QVBoxLayout(dialog)
    buttons.rejected.connect(dialog.reject)
    column.addWidget(page)
    column.addWidget(buttons)
    dialog.resize(560, 440)
    dialog.exec()
    dialog.deleteLater()


def help_menu(parent: QWidget, menus: Iterable[Menu]) -> Menu:
    return [
        Command("First steps", "F1", partial(_show, parent, "First steps", _FIRST_STEPS)),
        Command("Keys", "", partial(_show, parent, "Keys", _keys(menus))),
        Command("About", "", partial(_show, parent, "About", _ABOUT)),
    ]
