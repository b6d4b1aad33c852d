"""The properties of one node."""

import html
import inspect
import re
from collections.abc import Mapping
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFormLayout, QFrame, QHBoxLayout, QLabel, QLineEdit, QScrollArea, QVBoxLayout, QWidget

from ..entries import Entry
from ..knobs import Knob, as_text, knobs_of
from . import theme
from .controls import Control
from .curve import Curve

_EMPTY = "Click a node to see its knobs. Press Tab over the graph to add one, or drop a file there."


def _rich(text: str) -> str:
    return "<p>" + re.sub(r"`(.*?)`", r"<b>\1</b>", html.escape(text)) + "</p>"


class Panel(QWidget):
    edited = Signal(str, object, object)  # the node, values by knob, and the drag that this is a step of
    renamed = Signal(str, str)
    browse = Signal(str, str)  # the node and the knob
    entered = Signal()

    def __init__(self) -> None:
        super().__init__(minimumWidth=340)
        self.name: str | None = None
        self.controls: dict[str, Control] = {}
        self.curve: Curve | None = None
        self._labels: dict[str, QLabel] = {}
        self._shape: object = None
        self._about = _EMPTY
        self.title = QLineEdit(styleSheet="font-weight: bold", toolTip="The node's name")
        self.title.editingFinished.connect(self._rename)
        self.title.returnPressed.connect(self.entered)
        self._kind, self.fault = QLabel(textFormat=Qt.TextFormat.PlainText), QLabel(wordWrap=True, visible=False)
        self.fault.setTextFormat(Qt.TextFormat.PlainText)
        self.fault.setStyleSheet(f"background: {theme.FAULT.name()}; color: white; padding: 5px")
        self._area = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self._area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._help = QLabel(_rich(_EMPTY), wordWrap=True, alignment=Qt.AlignmentFlag.AlignTop)
        self._help.setFixedHeight(76)
        self._help.setStyleSheet(
            f"background: {theme.FIELD.name()}; color: {theme.FAINT.lighter().name()}; padding: 4px"
        )
        head, layout = QHBoxLayout(), QVBoxLayout(self)
        head.addWidget(self.title)
        head.addWidget(self._kind)
        layout.setContentsMargins(6, 6, 6, 0)
        layout.addLayout(head)
        layout.addWidget(self._area, 1)
        layout.addWidget(self.fault)  # below, so that no knob moves under the mouse when it appears
        layout.addWidget(self._help)

    def commit(self) -> None:
        """Takes whatever is being typed."""
        for control in list(self.controls.values()):
            if control.field and control.field.isModified():
                control.commit()
        self._rename()

    def _rename(self) -> None:
        if self.title.isModified() and self.name:
            self.title.setModified(False)
            self.renamed.emit(self.name, self.title.text().strip())
            self.title.setText(self.name)

    def show_node(self, name: str | None, entry: Entry | None, fault: str, estimates: Mapping[str, float]) -> None:
        knobs = knobs_of(entry) if entry else []
        if (name, entry and entry.kind, knobs) != self._shape:
            self.name, self._shape = name, (name, entry and entry.kind, knobs)
            self._build(name or "", entry, knobs)
        self.fault.setText(fault[:1].upper() + fault[1:])
        self.fault.setVisible(bool(fault))
        if entry is None:
            return
        blamed = re.match(r"(?:unknown )?knob (\w+)", fault)
        for knob, control in self.controls.items():
            # A node may fill in a knob that is not given.
            settled = "" if knob in entry.knobs or isinstance(entry.node, str) else as_text(getattr(entry.node, knob))
            control.show_value(entry.knobs.get(knob), settled or control.knob.usual, estimates.get(knob))
            colour = theme.FAULT_TEXT if blamed and blamed[1] == knob else theme.ACCENT if knob in entry.knobs else None
            self._labels[knob].setStyleSheet(f"QLabel {{ color: {colour.name()} }}" if colour else "")

    def _build(self, name: str, entry: Entry | None, knobs: list[Knob]) -> None:
        self.title.setText(name)
        self.title.setEnabled(entry is not None)
        self._kind.setText(entry.kind if entry else "")
        self._about = inspect.cleandoc(entry.node_class.__doc__ or "") if entry and entry.node_class else _EMPTY
        self._help.setText(_rich(self._about))
        if old := self._area.takeWidget():  # one of its controls may be calling us
            for child in old.findChildren(QWidget):
                child.blockSignals(True)
            old.deleteLater()
        page = QWidget()
        form = QFormLayout(page, labelAlignment=Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        form.setContentsMargins(0, 2, 2, 2)
        form.setVerticalSpacing(4)
        self.controls, self._labels = {}, {}
        self.curve = Curve() if entry and entry.kind == "Retime" else None
        if self.curve:
            self.curve.edited.connect(partial(self.edited.emit, name))
            self._explain(self.curve, Curve.HELP)
            form.addRow(self.curve)
        for knob in knobs:
            if knob.opens_group and knob is not knobs[0]:
                form.addRow(
                    QFrame(frameShape=QFrame.Shape.HLine, styleSheet=f"color: {theme.CANVAS.lighter(125).name()}")
                )
            form.addRow(*self._row(name, knob))
        self._area.setWidget(page)

    def _row(self, name: str, knob: Knob) -> tuple[QLabel, Control]:
        control = self.controls[knob.name] = Control(knob)
        control.edited.connect(lambda value, drag: self.edited.emit(name, {knob.name: value}, drag))
        control.browse.connect(lambda: self.browse.emit(name, knob.name))
        control.entered.connect(self.entered)
        label = self._labels[knob.name] = QLabel(knob.name, textFormat=Qt.TextFormat.PlainText)
        reset = QAction("Set to default", label)
        reset.triggered.connect(lambda: self.edited.emit(name, {knob.name: None}, None))
        label.addAction(reset)
        label.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for widget in (label, control):
            self._explain(widget, f"`{knob.name}` {knob.help}" + f" Default: {knob.default}." * bool(knob.default))
        return label, control

    def _explain(self, widget: QWidget, text: str) -> None:
        widget.setAccessibleDescription(text)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if isinstance(watched, QWidget) and event.type() in (QEvent.Type.Enter, QEvent.Type.Leave):
            text = watched.accessibleDescription() if event.type() == QEvent.Type.Enter else self._about
            self._help.setText(_rich(text))
        return False
