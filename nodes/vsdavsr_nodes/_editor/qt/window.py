"""The editor's window: the workspace, with its commands, its menus and a status bar."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QLabel, QMainWindow, QSizePolicy

from ..cures import reword
from ..storage import Stored
from . import commands, menus, theme
from .editing import Editing
from .filing import Filing
from .help import help_menu
from .render_bar import RenderBar
from .viewing import Viewing
from .workspace import Workspace


class Window(QMainWindow):
    warned = Signal(str)  # from any thread

    def __init__(self, document: Stored) -> None:
        super().__init__(acceptDrops=True)
        space = self.workspace = Workspace(document)
        self.filing, self.viewing = Filing(space), Viewing(space)
        self.editing, self.render_bar = Editing(space, self.filing), RenderBar(space, self.filing)
        self.commands = self._build_menus()
        self.message = QLabel(textFormat=Qt.TextFormat.PlainText, indent=4, minimumHeight=20)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.statusBar().addWidget(self.message, 1)
        self.setCentralWidget(space)
        self.resize(self.screen().availableSize() * 0.95)
        space.share_out(self.width(), self.height())
        space.column.addWidget(self.render_bar)
        space.pane.bar.add_buttons([self.commands[name] for name in ("Wipe", "Side by side", "Fit", "1:1")])
        marks = {"In": "Mark in", "Out": "Mark out", "Clear": "Clear the marks"}
        space.pane.screen_.add_buttons({text: self.commands[name] for text, name in marks.items()})
        self._connect()
        space.open(document)
        space.pane.screen_.load_content("graph")

    def _build_menus(self) -> dict[str, QAction]:
        space = self.workspace
        contents = {
            "&File": commands.file_menu(space, self.filing),
            "&Edit": commands.edit_menu(space, self.editing),
            "&Nodes": commands.nodes_menu(self.editing, self.viewing),
            "&Viewer": commands.viewer_menu(space, self.viewing),
            "&Play": commands.play_menu(space, self.viewing),
            "&Render": commands.render_menu(space, self.render_bar),
        }
        actions = menus.build(self.menuBar(), space, contents | {"&Help": help_menu(self, contents.values())})
        menus.add_recent_files(actions["Recover unsaved work..."], space.guard(self.filing.open_recent))
        return actions

    def _connect(self) -> None:
        space, editing, viewing = self.workspace, self.editing, self.viewing
        canvas, panel, pane = space.canvas, space.panel, space.pane
        canvas.tab_pressed.connect(editing.search)
        canvas.menu_wanted.connect(lambda at: menus.context_menu(self.menuBar()).exec(at))
        for signal, command in (
            (canvas.files_dropped, editing.drop),
            (canvas.wired, editing.wire),
            (canvas.moved, editing.move),
            (canvas.resized, editing.set_knobs),
            (canvas.dot_wanted, editing.add_dot),
            (space.search.picked, lambda kind: editing.add(kind, space.search.at)),
            (space.cure_chosen, editing.cure),
            (panel.picked, editing.pick),
            (panel.renamed, editing.rename),
            (panel.browse, editing.browse),
            (pane.bar.slot_chosen, viewing.turn_to),
            (pane.bar.displayed, viewing.set_display),
        ):
            signal.connect(space.guard(command))
        panel.edited.connect(lambda *change: editing.set_knobs(*change))
        pane.wiped.connect(viewing.wipe)
        pane.screen_.ready.connect(self._start, Qt.ConnectionType.QueuedConnection)
        space.redrawn.connect(self._redraw)
        space.said.connect(self._say)
        self.warned.connect(self._warn)

    def _start(self) -> None:
        self.workspace.guard(self.filing.start)()

    def _warn(self, message: str) -> None:
        self._say(reword(message), fault=True)

    def _say(self, text: str, fault: bool) -> None:
        self.message.setStyleSheet(f"color: {(theme.FAULT_TEXT if fault else theme.TEXT).name()}")
        self.message.setText(text)
        self.message.setToolTip(text)

    def _redraw(self) -> None:
        document, watch = self.workspace.document, self.workspace.previewer.watch
        self.setWindowTitle(f"{document.subject.name if document.subject else 'Untitled'}[*]")
        self.setWindowModified(document.modified)
        self.commands["Undo"].setEnabled(bool(document.past))
        self.commands["Redo"].setEnabled(bool(document.future))
        self.commands["Wipe"].setChecked(watch.comparison == "wipe")
        self.commands["Side by side"].setChecked(watch.comparison == "side by side")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(event.mimeData().hasUrls())

    def dropEvent(self, event: QDropEvent) -> None:
        """Elsewhere than on the canvas."""
        event.setDropAction(Qt.DropAction.CopyAction)
        self.workspace.canvas.take_files(event.mimeData(), self.workspace.canvas.pointer(), on_canvas=False)

    def closeEvent(self, event: QCloseEvent) -> None:
        self.workspace.panel.commit()
        event.setAccepted(self.render_bar.may_quit() and self.filing.may_quit())
