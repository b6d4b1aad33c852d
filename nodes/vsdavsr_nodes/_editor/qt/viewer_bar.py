"""The bar above the viewer: its inputs, how they are shown, and buttons."""

from collections.abc import Mapping, Sequence
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QHBoxLayout, QLabel, QSizePolicy, QToolButton, QWidget

from ..display import CHANNELS, Display
from . import theme


def flat_button(text: str = "", tip: str = "") -> QToolButton:
    button = QToolButton(text=text.replace("&", "&&"), toolTip=tip, focusPolicy=Qt.FocusPolicy.NoFocus, autoRaise=True)
    button.setStyleSheet(f"QToolButton:checked {{ color: {theme.ACCENT.name()} }}")
    return button


class _Factor(QDoubleSpinBox):
    def __init__(self, name: str, most: float, steps: int) -> None:
        """It doubles in `steps` steps, and passes through 1."""
        super().__init__(prefix=f"{name} ", minimum=1 / most, maximum=most, value=1, keyboardTracking=False)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setToolTip(f"The viewer's {name.lower()}. It changes no render. Turn the wheel, or type a number.")
        self._stops = [round(2 ** (step / steps), 2) for step in range(-6 * steps, 6 * steps + 1)]

    def stepBy(self, steps: int) -> None:
        nearest = min(range(len(self._stops)), key=lambda stop: abs(self._stops[stop] - self.value()))
        self.setValue(self._stops[min(max(nearest + steps, 0), len(self._stops) - 1)])


class ViewerBar(QWidget):
    slot_chosen = Signal(int)
    displayed = Signal(object)  # a Display
    entered = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._slots, self._row = QHBoxLayout(), QHBoxLayout(self, spacing=3)
        self._slots_shown: object = None
        self.format = QLabel(textFormat=Qt.TextFormat.PlainText, styleSheet=f"color: {theme.FAINT.name()}")
        self.format.setAlignment(Qt.AlignmentFlag.AlignCenter)
        # A longer text must not push the panes about.
        self.format.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.channel = QComboBox(focusPolicy=Qt.FocusPolicy.NoFocus, toolTip="The channel to show", maximumWidth=76)
        self.channel.addItems(CHANNELS)
        self.channel.view().setMinimumWidth(140)
        self.channel.activated.connect(self._emit)
        self.gain, self.gamma = _Factor("Gain", 64, steps=2), _Factor("Gamma", 4, steps=4)
        for factor in (self.gain, self.gamma):
            factor.valueChanged.connect(self._emit)
            factor.editingFinished.connect(self.entered)
        self._row.setContentsMargins(4, 3, 4, 3)
        self._row.addLayout(self._slots)
        self._row.addWidget(self.format, 1)
        for widget in (self.channel, self.gain, self.gamma):
            self._row.addWidget(widget)

    def add_buttons(self, actions: Sequence[QAction]) -> None:
        for action in actions:
            self._row.addWidget(button := flat_button())
            button.setDefaultAction(action)

    def _emit(self, *_: object) -> None:
        self.displayed.emit(Display(self.channel.currentText(), self.gain.value(), self.gamma.value()))

    def show_display(self, display: Display) -> None:
        """A setting that changes the picture is orange."""
        self.channel.setCurrentText(display.channel)
        theme.highlight(self.channel, display.channel != Display.channel)
        for factor, value in ((self.gain, display.gain), (self.gamma, display.gamma)):
            theme.highlight(factor, value != 1)
            if factor.value() != value:
                with QSignalBlocker(factor):
                    factor.setValue(value)

    def show_inputs(self, inputs: Mapping[int, str], shown: Sequence[str]) -> None:
        if (inputs, shown) == self._slots_shown:
            return
        self._slots_shown = inputs, shown
        while (item := self._slots.takeAt(0)) and (old := item.widget()):
            old.deleteLater()
        for slot, name in inputs.items():
            self._slots.addWidget(button := flat_button(f"{slot + 1}  {name}", f"View input {slot + 1}"))
            button.setCheckable(True)
            button.setChecked(name in shown)
            button.setMinimumWidth(24)
            button.clicked.connect(partial(self._choose, slot))

    def _choose(self, slot: int, *_: object) -> None:
        self._slots_shown = None
        self.slot_chosen.emit(slot)
