"""The editor's panes, kept in step with the document. Commands work on this, and know nothing of the window."""

from collections.abc import Callable, Sequence
from typing import Any

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import QHBoxLayout, QSplitter, QVBoxLayout, QWidget

from vsdavsr._for_nodes import InputError

from ..cures import Cure, cures_for, field_cures, reword
from ..display import VECTORS, has_vectors
from ..recent import recent_files
from ..storage import Stored
from .canvas import Canvas
from .notes import Notes
from .pane import Pane
from .panel import NodeState, Panel
from .previewer import Previewer
from .search import Search

_PANEL_WIDTH = 380
_GRAPH_HEIGHT = 310  # at first. The viewer takes the rest of a large screen
_OFFERED = 3  # recent files, in the empty viewer


class Workspace(QSplitter):
    """As in Nuke: the viewer above the graph, and properties to the right."""

    said = Signal(str, bool)  # a line for the status bar, and whether it tells of a fault
    redrawn = Signal()
    cure_chosen = Signal(object)

    def __init__(self, document: Stored) -> None:
        super().__init__(childrenCollapsible=False)
        self.document = document
        self.canvas, self.pane, self.panel, self.notes = Canvas(), Pane(), Panel(), Notes()
        self.search, self.previewer = Search(self.canvas), Previewer(self.pane, document)
        self._recent: list[Cure] = []
        self._left, graph, right = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False), QWidget(), QWidget()
        self.column, row = QVBoxLayout(right), QHBoxLayout(graph, spacing=0)
        for layout in (self.column, row):
            layout.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.notes)
        row.addWidget(self.canvas, 1)
        self.column.addWidget(self.panel, 1)
        for splitter, parts in ((self._left, (self.pane, graph)), (self, (self._left, right))):
            for part in parts:
                splitter.addWidget(part)
        self.setStretchFactor(0, 1)
        self.canvas.chosen.connect(self.inspect)
        self.panel.entered.connect(self.canvas.setFocus)
        self.previewer.changed.connect(self._redraw)
        self.pane.player.changed.connect(self._show_notice)
        for notice in (self.pane.notice, self.panel.fault, self.notes):
            notice.chosen.connect(self.cure_chosen, Qt.ConnectionType.QueuedConnection)

    def share_out(self, width: int, height: int) -> None:
        graph = min(height * 3 // 8, _GRAPH_HEIGHT)
        self._left.setSizes([height - graph, graph])
        self.setSizes([width - _PANEL_WIDTH, _PANEL_WIDTH])

    def say(self, text: str, fault: bool = False) -> None:
        self.said.emit(text, fault)

    def guard(self, command: Callable[..., Any]) -> Callable[..., None]:
        """Wraps a command, so that it first takes what is being typed, and says why if it is refused."""

        def run(*arguments: Any) -> None:
            self.say("")
            self.panel.commit()
            try:
                command(*arguments)
            except (InputError, OSError) as error:
                self.say(str(error), fault=True)

        return run

    def open(self, document: Stored, reasons: Sequence[str] = ()) -> None:
        """`reasons` say why a graph that was made for footage is as it is."""
        self.document, document.changed = document, self.refresh
        self.previewer.open(document)
        if document.footage and document.entries:
            self.previewer.watch.comparison = "wipe"
        self.notes.show_reasons(reasons)
        self._recent = [Cure(path.name, "reopen", subject=str(path)) for path in recent_files()[:_OFFERED]]
        models = (name for name, entry in document.entries.items() if entry.runs_the_model)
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
        previewer, entries = self.previewer, self.document.entries
        self.canvas.show_graph(entries, previewer.faults, previewer.watch.shown_nodes(entries))
        self._show_panel(previewer.inspected or "")
        self._show_notice()
        warnings = [(name, line) for name in entries for line in dict.fromkeys(previewer.built.warnings.get(name, ()))]
        self.notes.show_warnings([(reword(line), field_cures(entries, name, line)) for name, line in warnings])
        self.redrawn.emit()

    def _show_panel(self, name: str) -> None:
        previewer, entries = self.previewer, self.document.entries
        if (entry := entries.get(name)) is None:
            return self.panel.show_node(None, None, NodeState())
        source, result = (previewer.built.shots.get(each) for each in (entry.links.get(0, ""), name))
        fault = previewer.faults.get(name, "")
        state = NodeState(source, result, fault, cures_for(entries, name, fault), previewer.estimates)
        self.panel.show_node(name, entry, state)
        if self.panel.curve:
            self.panel.curve.show_retime(entry, source, result, self.pane.screen_.moment)

    def _show_notice(self) -> None:
        """Over the viewer, whenever it has no picture to show."""
        previewer, entries, footage = self.previewer, self.document.entries, self.document.footage
        failure, shown, channel = (
            previewer.failure,
            previewer.watch.shown_nodes(entries),
            previewer.watch.display.channel,
        )
        shots = [previewer.built.shots[name] for name in shown if name in previewer.built.shots]
        if not previewer.started:
            return
        if self.document.awaits_graph and footage:
            self.pane.show_notice(f"Looking at {footage.name}...")
        elif not entries:
            self.pane.show_notice("Drop a movie here to restore it.", cures=[Cure("Open...", "open"), *self._recent])
        elif failure and failure.name in entries:
            text = f"{failure.name}: {reword(failure.reason, entries[failure.name])}"
            self.pane.show_notice(text, fault=True, cures=cures_for(entries, *failure))
        elif not shown:
            self.pane.show_notice("Select a node and press 1 to view it.")
        elif channel in VECTORS and shots and not any(has_vectors(shot, channel) for shot in shots):
            cure = Cure("Add a VectorGenerator", "add", shown[-1], subject="VectorGenerator")
            self.pane.show_notice(f"{shown[-1]} has no motion vectors.", cures=[cure])
        elif self.pane.screen_.is_blank and not self.pane.player.speed:
            self.pane.show_notice("Making the first frame. Without a GPU, large footage can take a minute or more.")
        else:
            self.pane.show_notice("")
