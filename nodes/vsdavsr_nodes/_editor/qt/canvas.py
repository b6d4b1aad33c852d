"""The node graph. It shows a document, and turns the mouse's work into changes of it."""

from collections.abc import Collection, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from NodeGraphQt.constants import LayoutDirectionEnum, PipeLayoutEnum, ViewerEnum
from NodeGraphQt.widgets.viewer import NodeViewer
from PySide6.QtCore import QEvent, QMimeData, QPoint, QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QContextMenuEvent, QCursor, QEnterEvent, QKeyEvent, QMouseEvent, QResizeEvent
from PySide6.QtWidgets import QFrame, QGraphicsView

from ..cures import reword
from ..entries import Entries, Point, Port, clamp_place
from ..placing import SIZE
from . import theme
from .items import Box, Pipe, Socket
from .pointer import is_under_pointer, take_keys
from .tidying import BackdropBox, DotBox

_SNAP = 10  # a dropped node lines up with another that is this near
_MARGIN = 24  # around framed nodes
_BOXES = {"Dot": DotBox, "Backdrop": BackdropBox}


class Canvas(NodeViewer):
    tab_pressed = Signal()
    menu_wanted = Signal(QPoint)
    files_dropped = Signal(object, object, bool)  # paths, place, and whether they fell on the canvas itself
    chosen = Signal(str)
    wired = Signal(object)  # (node, port, source) for each change
    moved = Signal(object, object)  # places by name, and the (node, port) whose pipe a loose node fell on
    resized = Signal(str, object)  # a Backdrop, and its values by knob
    dot_wanted = Signal(object, str, object)  # the place, and the node and port whose pipe was clicked

    def __init__(self) -> None:
        super().__init__()
        self.boxes: dict[str, Box] = {}
        self.wiring: Socket | None = None  # the port that a pipe is being dragged from
        self._entries: Entries = {}
        self._retired: list[Any] = []  # Qt may still be handing an event to them
        self.accept_connection_types = self.reject_connection_types = dict[str, Any]()
        self.acyclic = False  # the document refuses a cycle, and says why
        self.set_layout_direction(LayoutDirectionEnum.VERTICAL.value)
        self.set_pipe_layout(PipeLayoutEnum.STRAIGHT.value)
        self.scene().grid_mode = ViewerEnum.GRID_DISPLAY_NONE.value
        self.scene().background_color = theme.CANVAS.getRgb()[:3]
        self.scene().setItemIndexMethod(self.scene().ItemIndexMethod.NoIndex)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.connection_changed.connect(self._on_rewiring)
        self.connection_sliced.connect(lambda cut: self._on_rewiring(cut, []))
        self.data_dropped.connect(lambda data, at: self.take_files(data, self.mapFromScene(at)))
        self.node_selected.connect(self.chosen)

    def show_graph(self, entries: Entries, faults: Mapping[str, str], viewed: Collection[str]) -> None:
        old, self._entries = self._entries, entries
        if entries is not old and _geometry(entries) != _geometry(old):
            self._redraw()
        for name, box in self.boxes.items():
            box.show_state(entries[name], reword(faults.get(name, ""), entries[name]), name in viewed)

    def _redraw(self) -> None:
        self.end_live_connection()
        self._retired, selected = self.all_pipes(), self.selection
        for pipe in self._retired:
            pipe.delete()
        for name, box in list(self.boxes.items()):
            entry = self._entries.get(name)
            if entry is None or (entry.kind, entry.ports) != (box.entry.kind, box.entry.ports):
                self._retired.append(self.boxes.pop(name))
                box.delete()
        for name, entry in self._entries.items():
            if name not in self.boxes:
                box = self.boxes[name] = _BOXES.get(entry.kind, Box)(name, entry)
                box.id = name
                self.scene().addItem(box)
                box.setSelected(name in selected)
            self.boxes[name].setPos(*entry.place or (0, 0))
        for name, entry in self._entries.items():
            for port, source in entry.links.items():
                if source in self.boxes and (output := self.boxes[source].output):
                    if isinstance(port, str):
                        self.boxes[name].turn_port_to(port, self.boxes[source])
                    self.establish_connection(output, self.boxes[name].sockets[port])
        for box in self.boxes.values():
            for socket in box.childItems():
                socket.redraw_connected_pipes()
                socket.update()

    @property
    def selection(self) -> list[str]:
        return [name for name, box in self.boxes.items() if box.isSelected()]

    def select(self, names: Collection[str]) -> None:
        for name, box in self.boxes.items():
            box.setSelected(name in names)

    def pointer(self) -> QPoint:
        """Where the mouse is, or the middle if it is elsewhere."""
        at, rect = self.viewport().mapFromGlobal(QCursor.pos()), self.viewport().rect()
        return at if rect.contains(at) else rect.center()

    def place_at(self, at: QPoint) -> Point:
        """For a node that is centred on a point of the view."""
        point = self.mapToScene(at)
        return clamp_place(point.x() - SIZE.x / 2, point.y() - SIZE.y / 2)

    def _bounds(self, names: Collection[str]) -> QRectF:
        bounds = QRectF()
        for name in names:
            bounds |= self.boxes[name].sceneBoundingRect().adjusted(-_MARGIN, -_MARGIN, _MARGIN, _MARGIN)
        return bounds

    def _look_at(self, centre: QPointF, zoom: float) -> None:
        width, height = self.viewport().width() / zoom, self.viewport().height() / zoom
        self.set_scene_rect([centre.x() - width / 2, centre.y() - height / 2, width, height])

    def frame(self, names: Collection[str]) -> None:
        if not (bounds := self._bounds(names)).isEmpty():
            size = self.viewport().size()
            self._look_at(bounds.center(), min(size.width() / bounds.width(), size.height() / bounds.height(), 1))

    def reveal(self, names: Collection[str]) -> None:
        """Pans just far enough to show the nodes."""
        bounds, seen = self._bounds(names), QRectF(*self.scene_rect())
        if not bounds.isEmpty():
            across = min(max(bounds.right() - seen.right(), 0), bounds.left() - seen.left())
            down = min(max(bounds.bottom() - seen.bottom(), 0), bounds.top() - seen.top())
            self.set_scene_rect(seen.translated(across, down).getRect())

    def _on_rewiring(self, cut: list[Any], joined: list[Any]) -> None:
        changes = []
        for pairs, connected in ((cut, False), (joined, True)):
            for pair in pairs:
                source, target = sorted(pair, key=lambda socket: socket.port is not None)
                changes.append((target.node.name, target.port, source.node.name if connected else ""))
        self._later(self.wired, changes)

    def _later(self, signal: Any, *arguments: Any) -> None:
        """Items must outlive the mouse event in hand. Redrawing takes back whatever the document refused."""
        QTimer.singleShot(0, lambda: signal.emit(*arguments))
        QTimer.singleShot(0, self._redraw)

    def take_files(self, data: QMimeData, at: QPoint, on_canvas: bool = True) -> None:
        paths = [Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()]
        place = self.place_at(at)
        self._later(self.files_dropped, paths, place, on_canvas)

    def _snap(self, box: Box) -> Point:
        others = [other.pos() for other in self.boxes.values() if other is not box]
        x = next((other.x() for other in others if abs(other.x() - box.x()) < _SNAP), box.x())
        return clamp_place(x, next((other.y() for other in others if abs(other.y() - box.y()) < _SNAP), box.y()))

    # The rest override NodeViewer.

    def establish_connection(self, start_port: Socket, end_port: Socket) -> None:
        pipe = Pipe(start_port, end_port)
        self.scene().addItem(pipe)
        pipe.draw_path(pipe.input_port, pipe.output_port)

    def start_live_connection(self, selected_port: Socket) -> None:
        self.wiring = selected_port
        super().start_live_connection(selected_port)

    def end_live_connection(self) -> None:
        self.wiring = self._detached_port = None
        super().end_live_connection()

    def apply_live_connection(self, event: Any) -> None:
        """A pipe may be dropped anywhere on a node: it takes the first free input."""
        under = self.scene().items(event.scenePos())
        box = next((item for item in under if isinstance(item, Box)), None)
        if self.wiring and box and box is not self.wiring.node and not any(isinstance(i, Socket) for i in under):
            free = [
                socket for port, socket in box.sockets.items() if isinstance(port, int) and not socket.connected_pipes
            ]
            if socket := next(iter(free), box.sockets.get(0)) if self.wiring.port is None else box.output:
                event = SimpleNamespace(scenePos=socket.sceneBoundingRect().center)
        super().apply_live_connection(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        # NodeViewer learns the modifiers from key events, which a shortcut or a dialog can swallow.
        held, key = event.modifiers(), Qt.KeyboardModifier
        self.ALT_state, self.SHIFT_state = bool(held & key.AltModifier), bool(held & key.ShiftModifier)
        self.CTRL_state = bool(held & key.ControlModifier)
        at = event.position().toPoint()
        if self.CTRL_state and event.button() == Qt.MouseButton.LeftButton and (port := self._pipe_at(at)):
            return self._later(self.dot_wanted, self.place_at(at), *port)
        super().mousePressEvent(event)

    def _pipe_at(self, at: QPoint) -> tuple[str, Port] | None:
        pipes = (item for item in self.items(at.x() - 5, at.y() - 5, 10, 10) if isinstance(item, Pipe))
        return next(((pipe.input_port.node.name, pipe.input_port.port) for pipe in pipes), None)

    def _pipe_under_loose_node(self) -> Pipe | None:
        boxes = self.selected_nodes()
        touched = boxes[0].collidingItems() if len(boxes) == 1 and _is_loose(boxes[0]) and not self.wiring else []
        pipes = [item for item in touched if isinstance(item, Pipe)]
        return min(pipes, key=lambda pipe: pipe.input_port.node.entry.kind == "Viewer", default=None)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        if self.LMB_state and self.scene().mouseGrabberItem() in self.selected_nodes():
            under = self._pipe_under_loose_node()
            for pipe in self.all_pipes():
                pipe.reset()
            if under:
                under.highlight()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        pipe = self._pipe_under_loose_node()
        onto = (pipe.input_port.node.name, pipe.input_port.port) if pipe else None
        places = {name: clamp_place(box.x(), box.y()) for name, box in self.boxes.items()}
        places = {name: place for name, place in places.items() if place != self._entries[name].place}
        if len(places) == 1:
            places = {name: self._snap(self.boxes[name]) for name in places}
        if places:
            self._later(self.moved, places, onto)
        for name, box in self.boxes.items():
            if isinstance(box, BackdropBox) and (knobs := box.resized_knobs()):
                self._later(self.resized, name, knobs)

    def event(self, event: QEvent) -> bool:
        is_tab = isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Tab
        if is_tab and event.type() == QEvent.Type.KeyPress and self.hasFocus() and is_under_pointer(self):
            self.tab_pressed.emit()
            return True
        return bool(super().event(event))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        event.ignore()

    def enterEvent(self, event: QEnterEvent) -> None:
        take_keys(self)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self.RMB_state = False
        self.menu_wanted.emit(event.globalPos())

    def resizeEvent(self, event: QResizeEvent) -> None:
        """Keeps the zoom."""
        _, _, width, _ = self.scene_rect()
        zoom = event.oldSize().width() / width if event.oldSize().width() > 0 else 1
        QGraphicsView.resizeEvent(self, event)
        if not event.size().isEmpty():
            self._look_at(QPointF(*self.scene_center()), zoom)


def _geometry(entries: Entries) -> object:
    """All that the pipes depend on."""

    return {name: (entry.kind, entry.place, entry.inputs, entry.links) for name, entry in entries.items()}


def _is_loose(box: Box) -> bool:
    return bool(0 in box.sockets and box.output and not box.entry.links and not box.output.connected_pipes)
