"""The editor's window: its panes, kept in step with the document."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QLabel, QMainWindow, QSizePolicy, QSplitter

from vsdavsr._for_nodes import InputError

from ..storage import Stored
from . import menus, theme
from .canvas import Canvas
from .editing import Editing
from .filing import Filing
from .pane import Pane
from .panel import Panel
from .previewer import Previewer
from .render_bar import RenderBar
from .search import Search


class Window(QMainWindow):
    warned = Signal(str)  # from any thread

    def __init__(self, document: Stored) -> None:
        super().__init__(acceptDrops=True)
        self.document = document
        self.canvas, self.panel, self.render_bar = Canvas(), Panel(), RenderBar()
        self.search, self.editing, self.filing = Search(self.canvas), Editing(self), Filing(self)
        self.commands = menus.build(self)
        self.pane = Pane([self.commands[name] for name in ("Wipe", "Side by side", "Fit", "1:1")])
        self.previewer = Previewer(self.pane, document)
        self.message = QLabel(textFormat=Qt.TextFormat.PlainText, indent=4)
        self._arrange()
        self._connect()
        self.open(document)
        self.pane.screen_.load_content("graph")

    def _arrange(self) -> None:
        """As Nuke does: the viewer above the graph, and properties to the right."""
        left, whole = QSplitter(Qt.Orientation.Vertical), QSplitter()
        for splitter, parts in ((left, (self.pane, self.canvas)), (whole, (left, self.panel))):
            for part in parts:
                splitter.addWidget(part)
            splitter.setChildrenCollapsible(False)
        self.setCentralWidget(whole)
        self.resize(self.screen().availableSize() * 0.92)
        left.setSizes([self.height() * 3 // 5, self.height() * 2 // 5])
        whole.setSizes([self.width() - 370, 370])
        whole.setStretchFactor(0, 1)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.message.setMinimumHeight(20)
        self.statusBar().addWidget(self.message, 1)
        self.statusBar().addPermanentWidget(self.render_bar)

    def _connect(self) -> None:
        canvas, panel, editing, screen = self.canvas, self.panel, self.editing, self.pane.screen_
        canvas.tab_pressed.connect(editing.search)
        canvas.menu_wanted.connect(lambda at: menus.context_menu(self).exec(at))
        canvas.chosen.connect(self.inspect)
        for signal, command in (
            (canvas.files_dropped, editing.drop),
            (canvas.wired, editing.wire),
            (canvas.moved, editing.move),
            (self.search.picked, lambda kind: editing.add(kind, self.search.at)),
            (panel.renamed, editing.rename),
            (panel.browse, editing.browse),
            (self.pane.slot_chosen, editing.turn_to),
        ):
            signal.connect(self.guarded(command))
        panel.edited.connect(lambda *change: self.document.set_knobs(*change))
        panel.entered.connect(canvas.setFocus)
        self.pane.wiped.connect(editing.wipe)
        self.previewer.changed.connect(self._redraw)
        self.warned.connect(self.say)
        self.render_bar.said.connect(self.say)
        screen.number.editingFinished.connect(canvas.setFocus)
        screen.ready.connect(lambda: screen.give_up_keys([k for a in self.commands.values() for k in a.shortcuts()]))

    def guarded(self, command: Callable[..., Any]) -> Callable[..., None]:
        """The command, run after what is being typed has been taken, and saying why if it is refused."""

        def run(*arguments: Any) -> None:
            self.say("")
            self.panel.commit()
            try:
                command(*arguments)
            except (InputError, OSError) as error:
                self.say(str(error), fault=True)

        return run

    def say(self, text: str, fault: bool = False) -> None:
        self.message.setStyleSheet(f"color: {(theme.FAULT_TEXT if fault else theme.TEXT).name()}")
        self.message.setText(text)
        self.message.setToolTip(text)

    def open(self, document: Stored) -> None:
        self.document, document.changed = document, self.refresh
        self.previewer.open(document)
        models = (name for name, e in document.entries.items() if e.runs_the_model)
        self.previewer.inspected = next(models, None)
        self.canvas.select([])
        self.refresh()
        self.canvas.setFocus()
        QTimer.singleShot(0, lambda: self.canvas.frame(self.document.entries))

    def inspect(self, name: str) -> None:
        """Shows a node's knobs."""
        self.panel.commit()
        if name in self.document.entries and self.document.entries[name].kind == "Viewer":
            self.previewer.watch.chosen = name
        self.previewer.inspect(name)
        self.refresh()

    def refresh(self) -> None:
        self.previewer.update()
        self._redraw()

    def _redraw(self) -> None:
        document, previewer = self.document, self.previewer
        entries, faults, name = document.entries, previewer.faults, previewer.inspected or ""
        self.setWindowTitle(f"{document.path.name if document.path else 'Untitled'}[*]")
        self.setWindowModified(document.modified)
        self.canvas.show_graph(entries, faults, previewer.watch.shown(entries))
        entry = entries.get(name)
        self.panel.show_node(name if entry else None, entry, faults.get(name, ""), previewer.estimates)
        if self.panel.curve and entry:
            shots = previewer.built.shots
            self.panel.curve.show_retime(
                entry, shots.get(entry.links.get(0, "")), shots.get(name), self.pane.screen_.moment
            )
        self.commands["Undo"].setEnabled(bool(document.past))
        self.commands["Redo"].setEnabled(bool(document.future))
        self.commands["Wipe"].setChecked(previewer.watch.comparison == "wipe")
        self.commands["Side by side"].setChecked(previewer.watch.comparison == "side by side")

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(event.mimeData().hasUrls())

    def dropEvent(self, event: QDropEvent) -> None:
        """Elsewhere than on the canvas."""
        event.setDropAction(Qt.DropAction.CopyAction)
        self.canvas.take_files(event.mimeData(), self.canvas.pointer())

    def closeEvent(self, event: QCloseEvent) -> None:
        self.panel.commit()
        event.setAccepted(self.filing.may_quit())
