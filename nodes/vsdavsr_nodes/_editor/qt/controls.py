"""The widgets of one knob."""

from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, QObject, QSignalBlocker, Qt, QTimer, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPalette, QWheelEvent
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QCompleter,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSlider,
    QStyle,
    QStyleOptionSlider,
    QToolButton,
    QWidget,
)

from ..._graph.registry import match
from ..entries import is_on
from ..knobs import Knob, as_text
from ..presets import Presets
from ..slider_scale import Scale
from . import theme

_UNSET = "auto"
_NUMBER_WIDTH = 72
_UNIT_WIDTH = 52
_HANDLE = 8  # pixels from either end of a slider to the middle of its handle


class _Slider(QSlider):
    """Its handle jumps to the stop that is nearest the mouse."""

    has_value = True

    def paintEvent(self, event: QPaintEvent) -> None:
        """Without a value it has no handle, which at the left end would read as 0."""
        if self.has_value or self.isSliderDown():
            return super().paintEvent(event)
        self.initStyleOption(option := QStyleOptionSlider())
        option.subControls, option.sliderPosition = QStyle.SubControl.SC_SliderGroove, self.minimum()
        option.palette.setColor(QPalette.ColorRole.Highlight, theme.FIELD)
        with QPainter(self) as painter:
            self.style().drawComplexControl(QStyle.ComplexControl.CC_Slider, option, painter, self)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(event.button() == Qt.MouseButton.LeftButton)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.isSliderDown():
            self.setValue(round(self.maximum() * (event.position().x() - _HANDLE) / (self.width() - 2 * _HANDLE)))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self.setSliderDown(False)


class PresetMenu(QComboBox):
    edited = Signal(object)  # values by knob

    def __init__(self) -> None:
        super().__init__(focusPolicy=Qt.FocusPolicy.TabFocus, maxVisibleItems=16, minimumContentsLength=12)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self._presets: Presets | None = None
        self.textActivated.connect(self._choose)

    def show_presets(self, presets: Presets) -> None:
        self._presets, labels = presets, list(dict.fromkeys([*presets.choices, presets.current]))
        if not self.view().isVisible():  # no item may move under the mouse
            if labels != list(map(self.itemText, range(self.count()))):
                self.clear()
                self.addItems(labels)
            self.setCurrentText(presets.current)
            self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 24)

    def _choose(self, label: str) -> None:
        if presets := self._presets:
            self.show_presets(presets)  # until the change is made, which may be refused
            if label != presets.current and label in presets.choices:
                QTimer.singleShot(0, self, partial(self.edited.emit, presets.choices[label]))  # once the list has shut

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Control(QWidget):
    edited = Signal(object, object)  # the value, or None for the default; and the drag that it is a step of
    entered = Signal()
    browse = Signal()

    def __init__(self, knob: Knob) -> None:
        super().__init__()
        self.knob, self._text, self._drag = knob, "", None
        self.field: QLineEdit | None = None
        self.slider: _Slider | None = None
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
        for label, choice in zip(self.knob.choice_labels, self.knob.choices, strict=True):
            menu.addItem(label, choice)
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
        if knob.name in ("file", "model", "prior"):
            button = QToolButton(text="...", focusPolicy=Qt.FocusPolicy.NoFocus, toolTip="Choose a file")
            button.clicked.connect(self.browse)
            self._row.addWidget(button)
        if knob.number and not knob.brackets:
            field.setFixedWidth(_NUMBER_WIDTH)
            unit = QLabel(knob.unit, styleSheet=f"color: {theme.FAINT.name()}")
            unit.setFixedWidth(_UNIT_WIDTH)
            self._row.addWidget(unit)
            self._row.addWidget(self._make_slider(knob.scale) if knob.scale else QWidget(), 1)

    def _make_slider(self, scale: Scale) -> _Slider:
        slider = self.slider = _Slider(Qt.Orientation.Horizontal, focusPolicy=Qt.FocusPolicy.NoFocus)
        slider.setRange(0, len(scale.stops) - 1)
        slider.setToolTip(f"{scale.low:.3g} to {scale.high:.3g}")
        slider.sliderPressed.connect(lambda: setattr(self, "_drag", object()))
        # A knob without a value may be given the one that its slider happens to rest on.
        slider.sliderReleased.connect(lambda: self._emit(scale.text(slider.value()), self._drag))
        slider.valueChanged.connect(
            lambda position: self._emit(scale.text(position), self._drag if slider.isSliderDown() else None)
        )
        slider.installEventFilter(self)
        return slider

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
                self.slider.has_value = False
                self.slider.setValue(self.slider.minimum())
                self.slider.setValue(self.knob.scale.position(float(text or (usual if estimate is None else estimate))))
                self.slider.has_value = True
            self.slider.update()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """The wheel scrolls the panel. It must not turn each knob that passes under the mouse."""
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
        return bool(event.type() == QEvent.Type.Wheel)
