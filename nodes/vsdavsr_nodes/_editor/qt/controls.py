"""The widgets of one knob."""

from contextlib import suppress
from typing import Any

from PySide6.QtCore import QEvent, QObject, QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QCompleter,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSlider,
    QToolButton,
    QWidget,
)

from ..._graph.registry import match
from ..entries import is_on
from ..knobs import Knob, Scale, as_text
from . import theme

_UNSET = "auto"
_NUMBER_WIDTH = 76


class Control(QWidget):
    edited = Signal(object, object)  # the value, or None for the default; and the drag that it is a step of
    entered = Signal()
    browse = Signal()

    def __init__(self, knob: Knob) -> None:
        super().__init__()
        self.knob, self._text, self._drag = knob, "", None
        self.field: QLineEdit | None = None
        self.slider: QSlider | None = None
        self.switch: QCheckBox | None = None
        self.menu: QComboBox | None = None
        self._row = QHBoxLayout(self, spacing=5)
        self._row.setContentsMargins(0, 0, 0, 0)
        if knob.switch:
            self._add_switch()
        elif knob.choices:
            self._add_menu()
        else:
            self._add_field()

    def _add_switch(self) -> None:
        switch = self.switch = QCheckBox(focusPolicy=Qt.FocusPolicy.TabFocus)
        switch.clicked.connect(lambda: self._emit(as_text(switch.isChecked())))
        self._row.addWidget(self.switch)

    def _add_menu(self) -> None:
        menu = self.menu = QComboBox(focusPolicy=Qt.FocusPolicy.TabFocus, minimumWidth=120)
        if not self.knob.default and not self.knob.required:
            menu.addItem(f"({_UNSET})", "")
        for choice in self.knob.choices:
            menu.addItem(choice, choice)
        menu.activated.connect(lambda _: self._emit(menu.currentData()))
        menu.installEventFilter(self)
        self._row.addWidget(menu)
        self._row.addStretch()

    def _add_field(self) -> None:
        knob, field = self.knob, QLineEdit()
        if knob.suggestions:
            box = QComboBox(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
            box.addItems(knob.suggestions)
            box.setLineEdit(field)
            box.setCompleter(QCompleter(box))  # an empty one, so that what is typed stays as it is
            box.activated.connect(lambda _: self.commit())
            box.installEventFilter(self)
            self._row.addWidget(box, 1)
        else:
            self._row.addWidget(field, 1)
        self.field = field
        field.editingFinished.connect(self.commit)
        field.returnPressed.connect(self.entered, Qt.ConnectionType.QueuedConnection)
        if knob.name in ("file", "model"):
            button = QToolButton(text="...", focusPolicy=Qt.FocusPolicy.NoFocus, toolTip="Choose a file")
            button.clicked.connect(self.browse)
            self._row.addWidget(button)
        if knob.scale:
            field.setFixedWidth(_NUMBER_WIDTH)
            self._add_slider(knob.scale)
        elif knob.number and not knob.brackets:
            field.setFixedWidth(_NUMBER_WIDTH)
            self._row.addStretch(1)

    def _add_slider(self, scale: Scale) -> None:
        slider = self.slider = QSlider(Qt.Orientation.Horizontal, focusPolicy=Qt.FocusPolicy.NoFocus)
        slider.setRange(scale.steps(scale.low), scale.steps(scale.high))
        slider.setPageStep(max((slider.maximum() - slider.minimum()) // 10, 1))
        slider.sliderPressed.connect(lambda: setattr(self, "_drag", object()))
        slider.valueChanged.connect(
            lambda steps: self._emit(scale.text(steps), self._drag if slider.isSliderDown() else None)
        )
        slider.installEventFilter(self)
        ends = [QLabel(f"{round(end, 2):g}", minimumWidth=24) for end in (scale.low, scale.high)]
        ends[0].setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        for end in ends:
            end.setStyleSheet(f"color: {theme.FAINT.name()}; font-size: 10px")
        self._row.addWidget(ends[0])
        self._row.addWidget(slider, 1)
        self._row.addWidget(ends[1])

    def _emit(self, text: str, drag: object = None) -> None:
        self.edited.emit(None if text.strip() == self.knob.default else self.knob.value(text), drag)

    def commit(self) -> None:
        """Takes what has been typed."""
        if self.field:
            self.field.setModified(False)
            if self.field.text() != self._text:
                self._emit(self.field.text())
                self.field.setText(self._text)

    def show_value(self, value: Any, usual: str, estimate: float | None) -> None:
        """An empty field shows the estimate if there is one, and else the usual value."""
        text = self._text = self.knob.default if value is None else as_text(value)
        if self.switch:
            self.switch.setChecked(is_on(text))
        if self.menu:
            choice = match(text, self.knob.choices) or text
            if self.menu.findData(choice) < 0:
                self.menu.addItem(choice, choice)
            self.menu.setCurrentIndex(self.menu.findData(choice))
        if self.field:
            self.field.setPlaceholderText(usual if estimate is None else f"{_UNSET} {round(estimate, 1):.3g}")
            if not self.field.isModified() and self.field.text() != text:
                self.field.setText(text)
        if self.slider and self.knob.scale and not self.slider.isSliderDown():
            with QSignalBlocker(self.slider), suppress(ValueError, OverflowError):
                self.slider.setValue(self.slider.minimum())
                self.slider.setValue(self.knob.scale.steps(float(text or estimate or usual)))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """The wheel scrolls the panel. It must not turn each knob that passes under the mouse."""
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
        return bool(event.type() == QEvent.Type.Wheel)
