"""The viewer's pane: the screen, its zoom, the edge of a wipe, and the labels on the picture."""

from collections.abc import Sequence

from PySide6.QtCore import QEvent, QObject, Qt, QTimer, Signal
from PySide6.QtGui import QColor, QEnterEvent, QMouseEvent, QPen, QWheelEvent
from PySide6.QtWidgets import QGraphicsLineItem, QLabel, QVBoxLayout, QWidget

from ..cures import Cure
from ..presets import describe_shot
from . import theme
from .notice import Notice
from .player import Player
from .pointer import take_keys
from .screen import Screen
from .viewer_bar import ViewerBar

_ZOOMS = (1 / 16, 32)
_ZOOM_PER_NOTCH = 2**0.5
_NOTCH = 120  # of a wheel, in Qt's units
_GRIP = 10  # pixels either side of a wipe's edge
_INSET = 6  # from the picture's edges to its labels


class _Tag(QLabel):
    """A label on the picture, which hides when it is empty."""

    def __init__(self, colour: QColor) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, visible=False)
        self.setStyleSheet(f"background: rgba(0, 0, 0, 170); color: {colour.name()}; padding: 2px 5px")
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)

    def show_text(self, text: str) -> None:
        self.setText(text)
        self.adjustSize()
        self.setVisible(bool(text and self.parent()))


class Pane(QWidget):
    wiped = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.screen_, self.bar, self.notice = Screen(), ViewerBar(), Notice(centred=True)
        self.player = Player(self.screen_)
        self.captions, self.busy = (_Tag(theme.TEXT), _Tag(theme.TEXT)), _Tag(theme.ACCENT)
        self._edge, self._position, self._dragging = QGraphicsLineItem(), 0.5, False
        layout = QVBoxLayout(self, spacing=0)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.bar)
        layout.addWidget(self.screen_, 1)
        self.screen_.ready.connect(self._adopt_view)
        self.screen_.arrived.connect(self._decorate)
        for signal in (self.bar.entered, self.screen_.number.editingFinished):
            signal.connect(self.setFocus)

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
        for widget in (*self.captions, self.notice, self.busy):
            widget.setParent(view)
        self.fit()

    def show_notice(self, text: str, fault: bool = False, cures: Sequence[Cure] = ()) -> None:
        """Over the last picture, which is dimmed since it is out of date."""
        colour = theme.FAULT_TEXT if fault else theme.TEXT
        self.notice.set_style("background: rgba(0, 0, 0, 220)", f"color: {colour.name()}; font-size: 15px")
        self.notice.setGeometry(self.screen_.view.rect())
        self.notice.show_text(text, cures)
        if text:
            self.bar.format.clear()
        else:
            self._decorate()

    def show_comparison(self, captions: Sequence[str], wipe: float | None) -> None:
        """The captions are for the left and the right."""
        for tag, text in zip(self.captions, [*captions, "", ""], strict=False):
            tag.show_text(text)
        self._edge.setVisible(wipe is not None)
        self._position = wipe or 0
        self._place_overlays()

    def _place_overlays(self) -> None:
        view = self.screen_.view
        picture = view.pixmap_item.sceneBoundingRect()
        x = picture.left() + self._position * picture.width()
        self._edge.setLine(x, picture.top(), x, picture.bottom())
        seen = view.mapFromScene(picture).boundingRect() & view.viewport().rect()
        left, right = self.captions
        left.move(seen.left() + _INSET, seen.top() + _INSET)
        right.move(seen.right() - _INSET - right.width(), seen.top() + _INSET)
        self.busy.move(_INSET, view.height() - _INSET - self.busy.sizeHint().height())

    def _decorate(self) -> None:
        view, shot = self.screen_.view, self.screen_.shot
        if view.sar != 1 and not view.sar_applied:
            view.sar_applied = True
        zoom, mode = view.transform().m22(), Qt.TransformationMode
        view.pixmap_item.setTransformationMode(mode.SmoothTransformation if zoom < 1 else mode.FastTransformation)
        self._place_overlays()
        if shot and not self.notice.isVisible():
            self.bar.format.setText(f"{describe_shot(shot)}   {zoom:.0%}")
            self.bar.format.setToolTip(f"{shot.clip.format.name}, frames {shot.first} to {shot.last}")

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

    def enterEvent(self, event: QEnterEvent) -> None:
        take_keys(self)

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
