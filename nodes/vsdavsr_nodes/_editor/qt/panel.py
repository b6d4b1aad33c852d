"""The properties of one node: its main knobs, and the rest folded away."""

import html
import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import (
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ..._shot import Shot
from ..cures import Cure, blamed_knob, reword
from ..entries import Entry
from ..knobs import Knob, as_text, knobs_of
from ..presets import Presets, describe_shot, presets_of
from . import theme
from .controls import Control, PresetMenu
from .curve import Curve
from .notice import Notice

_EMPTY = "Click a node to see its knobs. Press Tab over the graph to add one."
_ABOUT = {
    "STVSR": "Enlarges, restores and smooths the footage. Point at a knob to read what it does.",
    "Write": "The movie or the sequence that Render writes. Disabled, it is skipped.",
}
_LABEL_WIDTH = 112
_LEADING = ("file", "speed")  # knobs that are the point of their node, and so stand above its menus
_HELP_HEIGHT = 84


def _rich(text: str) -> str:
    return "<p>" + re.sub(r"`(.*?)`", r"<b>\1</b>", html.escape(text)) + "</p>"


@dataclass(frozen=True)
class NodeState:
    """What is known of a node, beside its knobs."""

    source: Shot | None = None
    result: Shot | None = None
    fault: str = ""
    cures: Sequence[Cure] = ()
    estimates: Mapping[str, float] = field(default_factory=dict)


class Panel(QWidget):
    edited = Signal(str, object, object)  # the node, values by knob, and the drag that this is a step of
    picked = Signal(str, object)  # the node, and the values of a menu's choice
    renamed = Signal(str, str)
    browse = Signal(str, str)  # the node and the knob
    entered = Signal()

    def __init__(self) -> None:
        super().__init__(minimumWidth=350)
        self.name: str | None = None
        self.controls: dict[str, Control] = {}
        self.menus: dict[str, PresetMenu] = {}
        self.curve: Curve | None = None
        self.result, self.more = QLabel(), QToolButton()
        self._labels: dict[str, QLabel] = {}
        self._shape: object = None
        self._about, self._unfolded = _EMPTY, set[str]()
        self.title = QLineEdit(styleSheet="font-weight: bold", toolTip="The node's name")
        self.title.editingFinished.connect(self._rename)
        self.title.returnPressed.connect(self.entered)
        self._kind, self.fault = QLabel(textFormat=Qt.TextFormat.PlainText), Notice()
        self.fault.set_style(f"background: {theme.FAULT.name()}", "color: white")
        self.area = QScrollArea(widgetResizable=True, frameShape=QFrame.Shape.NoFrame)
        self.area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._help = QLabel(_rich(_EMPTY), wordWrap=True, alignment=Qt.AlignmentFlag.AlignTop)
        self._help.setFixedHeight(_HELP_HEIGHT)
        self._help.setStyleSheet(
            f"background: {theme.FIELD.name()}; color: {theme.FAINT.lighter().name()}; padding: 4px"
        )
        head, layout = QHBoxLayout(), QVBoxLayout(self)
        head.addWidget(self.title)
        head.addWidget(self._kind)
        layout.setContentsMargins(6, 6, 6, 0)
        layout.addLayout(head)
        layout.addWidget(self.area, 1)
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

    def show_node(self, name: str | None, entry: Entry | None, state: NodeState) -> None:
        knobs, menus = (knobs_of(entry), list(presets_of(entry, state.source, state.result))) if entry else ([], [])
        if (shape := (name, entry and entry.kind, knobs, [menu.label for menu in menus])) != self._shape:
            self.name, self._shape = name, shape
            self._build(name or "", entry, knobs, menus)
        self.fault.show_text(reword(state.fault, entry), state.cures)
        if entry is None:
            return
        for menu in menus:
            self.menus[menu.label].show_presets(menu)
        self.result.setText(describe_shot(state.result) if state.result and not state.fault else "")
        blamed = blamed_knob(state.fault)
        for knob, control in self.controls.items():
            # A node may fill in a knob that is not given.
            filled = "" if knob in entry.knobs or isinstance(entry.node, str) else as_text(getattr(entry.node, knob))
            control.show_value(entry.knobs.get(knob), filled or control.knob.usual, state.estimates.get(knob))
            colour = theme.FAULT_TEXT if knob == blamed else theme.ACCENT if knob in entry.knobs else None
            self._labels[knob].setStyleSheet(f"QLabel {{ color: {colour.name()} }}" if colour else "")
        in_menus = {knob for menu in menus for knob in menu.choices.get(menu.current, ())}
        given = [knob for knob in knobs if knob.folded and knob.name in entry.knobs and knob.name not in in_menus]
        self.more.setText("More" + f" ({len(given)} set)" * bool(given))
        self.more.setToolTip(", ".join(knob.label for knob in given))
        if any(knob.name == blamed for knob in given):
            self.more.setChecked(True)

    def _build(self, name: str, entry: Entry | None, knobs: list[Knob], menus: list[Presets]) -> None:
        kind = entry.kind if entry else ""
        self.title.setText(name)
        self.title.setVisible(entry is not None)
        self._kind.setText(kind)
        about = inspect.cleandoc(entry.node_class.__doc__ or "") if entry and entry.node_class else _EMPTY
        self._about = _ABOUT.get(kind, about)
        self._help.setText(_rich(self._about))
        self._fit_help()
        if old := self.area.takeWidget():  # one of its controls may be calling us
            for child in old.findChildren(QWidget):
                child.blockSignals(True)
            old.deleteLater()
        self.controls, self.menus, self._labels = {}, {}, {}
        self.result = QLabel(styleSheet="font-weight: bold", minimumHeight=20)
        self.curve = Curve() if kind == "Retime" else None
        main, folded = _form(), _form()
        if self.curve:
            self.curve.edited.connect(partial(self.edited.emit, name))
            self._explain(Curve.HELP, self.curve)
            main.addRow(self.curve)
        self._add_knobs(main, name, [replace(knob, opens_group=False) for knob in knobs if knob.name in _LEADING])
        for menu in menus:
            self._add_menu(main, name, menu)
            if menu.label == ("Frame rate" if kind == "STVSR" else "Size"):
                main.addRow(_label("Result"), self.result)
        self._add_knobs(main, name, [knob for knob in knobs if not knob.folded and knob.name not in _LEADING])
        self._add_knobs(folded, name, [knob for knob in knobs if knob.folded])
        self.area.setWidget(self._page(kind, main, folded))

    def _fit_help(self) -> None:
        """To the node's own text. If it followed each knob's, the knobs would move under the mouse."""
        self._help.setMinimumHeight(0)  # which would count in the answer
        self._help.setFixedHeight(max(self._help.heightForWidth(self._help.width()), _HELP_HEIGHT))

    def _page(self, kind: str, main: QFormLayout, folded: QFormLayout) -> QWidget:
        page, rest = QWidget(), QWidget()
        more = self.more = QToolButton(checkable=True, autoRaise=True, focusPolicy=Qt.FocusPolicy.TabFocus)
        more.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        rest.setLayout(folded)
        column = QVBoxLayout(page, spacing=6)
        column.setContentsMargins(0, 2, 2, 2)
        column.addLayout(main)
        column.addWidget(more)
        column.addWidget(rest)
        column.addStretch()

        def unfold(unfolded: bool) -> None:
            (self._unfolded.add if unfolded else self._unfolded.discard)(kind)
            more.setArrowType(Qt.ArrowType.DownArrow if unfolded else Qt.ArrowType.RightArrow)
            rest.setVisible(unfolded)

        more.setVisible(folded.rowCount() > 0)
        more.setChecked(kind in self._unfolded)
        more.toggled.connect(unfold)
        unfold(more.isChecked())
        return page

    def _add_menu(self, form: QFormLayout, name: str, presets: Presets) -> None:
        menu = self.menus[presets.label] = PresetMenu()
        menu.edited.connect(partial(self.picked.emit, name))
        form.addRow(label := _label(presets.label), menu)
        self._explain(presets.help, label, menu)

    def _add_knobs(self, form: QFormLayout, name: str, knobs: list[Knob]) -> None:
        for knob in knobs:
            if knob.opens_group and form.rowCount():
                line = QFrame(frameShape=QFrame.Shape.HLine, styleSheet=f"color: {theme.CANVAS.lighter(125).name()}")
                form.addRow(line)
            form.addRow(*self._row(name, knob))

    def _row(self, name: str, knob: Knob) -> tuple[QLabel, Control]:
        control = self.controls[knob.name] = Control(knob)
        control.edited.connect(lambda value, drag: self.edited.emit(name, {knob.name: value}, drag))
        control.browse.connect(lambda: self.browse.emit(name, knob.name))
        control.entered.connect(self.entered)
        label = self._labels[knob.name] = _label(knob.label)
        reset = QAction("Set to default", label)
        reset.triggered.connect(lambda: self.edited.emit(name, {knob.name: None}, None))
        label.addAction(reset)
        label.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        default = f" Default: {knob.default}." * bool(knob.default and not (knob.switch or knob.default == "auto"))
        self._explain(f"{knob.help}{default} In files: `{knob.name}`.", label, control)
        return label, control

    def _explain(self, text: str, *widgets: QWidget) -> None:
        for widget in widgets:
            widget.setAccessibleDescription(text)
            widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if isinstance(watched, QWidget) and event.type() in (QEvent.Type.Enter, QEvent.Type.Leave):
            text = watched.accessibleDescription() if event.type() == QEvent.Type.Enter else self._about
            self._help.setText(_rich(text))
        return False


def _form() -> QFormLayout:
    form = QFormLayout(verticalSpacing=5)
    form.setContentsMargins(0, 0, 0, 0)
    return form


def _label(text: str) -> QLabel:
    """Of one width, so that the main knobs and the folded ones line up."""
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText, minimumWidth=_LABEL_WIDTH)
    label.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return label
