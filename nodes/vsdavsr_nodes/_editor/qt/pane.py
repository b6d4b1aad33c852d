"""The viewer's pane: the screen, its bar, its zoom, and the edge of a wipe."""

from collections.abc import Mapping, Sequence
from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, QTimer, Signal
from PySide6.QtGui import QAction, QColor, QMouseEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QGraphicsLineItem, QHBoxLayout, QLabel, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from . import theme
from .screen import Screen

_ZOOMS = (1 / 16, 32)
_ZOOM_PER_NOTCH = 2**0.5
_NOTCH = 120  # of a wheel, in Qt's units
_GRIP = 10  # pixels either side of a wipe's edge


def _button(text: str = "", tip: str = "") -> QToolButton:
    button = QToolButton(text=text.replace("&", "&&"), toolTip=tip, focusPolicy=Qt.FocusPolicy.NoFocus, autoRaise=True)
    button.setStyleSheet(f"QToolButton:checked {{ color: {theme.ACCENT.name()} }}")
    return button


class Pane(QWidget):
    slot_chosen = Signal(int)
    wiped = Signal(float)

    def __init__(self, actions: Sequence[QAction]) -> None:
        """`actions` get a button each."""
        super().__init__()
        self.screen_ = Screen()
        self.busy, self.notice = QLabel(styleSheet=f"color: {theme.ACCENT.name()}"), QLabel(self, wordWrap=True)
        self._format = QLabel(textFormat=Qt.TextFormat.PlainText, styleSheet=f"color: {theme.FAINT.name()}")
        self._edge, self._position, self._dragging = QGraphicsLineItem(), 0.5, False
        self._slots, bar, layout = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self, spacing=0)
        self._slots_shown: object = None
        bar.setContentsMargins(4, 3, 4, 3)
        bar.setSpacing(3)
        bar.addLayout(self._slots)
        bar.addSpacing(8)
        self._format.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        for label, share in ((self.busy, 1), (self._format, 3)):  # a longer text must not push the panes about
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            bar.addWidget(label, share)
        bar.addSpacing(8)
        for action in actions:
            bar.addWidget(button := _button())
            button.setDefaultAction(action)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(bar)
        layout.addWidget(self.screen_)
        self.notice.hide()
        self.screen_.ready.connect(self._adopt_view)
        self.screen_.arrived.connect(self._decorate)

    def _adopt_view(self) -> None:
        view = self.screen_.view
        palette = view.viewport().palette()
        palette.setColor(view.viewport().backgroundRole(), Qt.GlobalColor.black)
        view.viewport().setPalette(palette)
        view.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        view.setAcceptDrops(False)  # the window takes them
        view.viewport().installEventFilter(self)
        self._edge.setPen(QPen(QColor(255, 255, 255, 200), 0))
        self._edge.hide()
        view.scene().addItem(self._edge)
        self.notice.setParent(view)
        self.notice.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.notice.setTextFormat(Qt.TextFormat.PlainText)
        self.fit()

    def show_inputs(self, inputs: Mapping[int, str], shown: Sequence[str]) -> None:
        if (inputs, shown) == self._slots_shown:
            return
        self._slots_shown = inputs, shown
        while (item := self._slots.takeAt(0)) and (old := item.widget()):
            old.deleteLater()
        for slot, name in inputs.items():
            self._slots.addWidget(button := _button(f"{slot + 1}  {name}", f"View input {slot + 1}"))
            button.setCheckable(True)
            button.setChecked(name in shown)
            button.clicked.connect(partial(self._choose, slot))

    def _choose(self, slot: int, *_: object) -> None:
        self._slots_shown = None
        self.slot_chosen.emit(slot)

    def show_notice(self, text: str, fault: bool = False) -> None:
        """Over the last picture, which is dimmed since it is out of date."""
        colour = theme.FAULT_TEXT if fault else theme.TEXT
        self.notice.setStyleSheet(
            f"background: rgba(0, 0, 0, 220); color: {colour.name()}; font-size: 15px; padding: 40px"
        )
        self.notice.setText(text)
        self.notice.setGeometry(self.screen_.view.rect())
        self.notice.setVisible(bool(text))
        if text:
            self._format.clear()

    def show_wipe(self, position: float | None) -> None:
        self._edge.setVisible(position is not None)
        self._position = position or 0
        self._place_edge()

    def _place_edge(self) -> None:
        picture = self.screen_.view.pixmap_item.sceneBoundingRect()
        x = picture.left() + self._position * picture.width()
        self._edge.setLine(x, picture.top(), x, picture.bottom())

    def _decorate(self) -> None:
        view, shot = self.screen_.view, self.screen_.shot
        if view.sar != 1 and not view.sar_applied:
            view.sar_applied = True
        zoom, mode = view.transform().m22(), Qt.TransformationMode
        view.pixmap_item.setTransformationMode(mode.SmoothTransformation if zoom < 1 else mode.FastTransformation)
        self._place_edge()
        if shot and not self.notice.isVisible():
            clip = shot.clip
            rate = f"{float(clip.fps):.5g} fps" if clip.fps else "variable rate"
            self._format.setText(
                f"{clip.width}x{clip.height}  {clip.format.name}  {rate}  {shot.first}-{shot.last}   {zoom:.0%}"
            )

    def fit(self) -> None:
        self.screen_.view.set_autofit(True)
        self._decorate()

    def zoom(self, factor: float) -> None:
        view = self.screen_.view
        if view.autofit:
            view.set_autofit(False)
            view.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            view.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        view.set_zoom(min(max(factor, _ZOOMS[0]), _ZOOMS[1]))
        self._decorate()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        view, kind = self.screen_.view, event.type()
        if kind == QEvent.Type.Resize:
            self.notice.setGeometry(view.rect())
            QTimer.singleShot(0, self._decorate)
        elif isinstance(event, QWheelEvent):
            self.zoom(view.transform().m22() * _ZOOM_PER_NOTCH ** (event.angleDelta().y() / _NOTCH))
            return True
        return isinstance(event, QMouseEvent) and self._drag_edge(event)

    def _drag_edge(self, event: QMouseEvent) -> bool:
        view, kind = self.screen_.view, event.type()
        if kind == QEvent.Type.MouseButtonPress and event.button() == Qt.MouseButton.LeftButton:
            near = abs(view.mapFromScene(self._edge.line().p1()).x() - event.position().x()) < _GRIP
            self._dragging = self._edge.isVisible() and (near or view.autofit)
        elif kind == QEvent.Type.MouseButtonRelease:
            self._dragging = False
        if self._dragging and kind in (QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove):
            picture = view.pixmap_item.sceneBoundingRect()
            share = (view.mapToScene(event.position().toPoint()).x() - picture.left()) / picture.width()
            self.wiped.emit(min(max(share, 0), 1))
            return True
        return False
