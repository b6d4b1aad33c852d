"""vsview's viewer, showing one shot that can be swapped at any moment.

vsview's own reload throws the whole core away, and with it every frame that is cached upstream of a change. So this
keeps one output for good, and replaces its clip.
"""

from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import psutil
import vapoursynth as vs
from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QAction, QKeySequence, QPixmap, QShortcut
from PySide6.QtWidgets import QAbstractSpinBox, QFrame, QLabel, QSpinBox
from vsview.api import BaseGraphicsView, IconName
from vsview.api.workspace import PluginWorkspace

from ..._graph.viewing import tag_for_display
from ..._shot import Shot
from ..display import Display, apply_display
from ..frame_cache import CachedShot, FrameCache
from ..marks import Marks, time_text
from ..preview import index_at, moment_of
from .timeline import Timeline
from .viewer_bar import flat_button

_LEAP = 10  # frames, for the outer step buttons
_CACHE_SHARE = 4  # the cache takes up to one part in this many of the free memory


class Prepared(NamedTuple):
    cached: CachedShot
    display: Display
    output: Any  # vsview's


class Screen(PluginWorkspace):
    title = display_name = "vsdavsr"
    identifier = "vsdavsr_editor"
    icon = IconName.FILE_VIDEO

    ready = Signal()
    arrived = Signal()  # the frame that was asked for is on the screen
    failed = Signal()
    interrupted = Signal()  # playback should stop

    def __init__(self) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.centralWidget().setFrameShape(QFrame.Shape.NoFrame)
        self.dock_toggle_btn.hide()
        self.load_btn.hide()
        self.cache = FrameCache(psutil.virtual_memory().available // _CACHE_SHARE)
        self.cached: CachedShot | None = None
        self.display, self.marks, self.moment = Display(), Marks(), Fraction(0)
        self._swapped = self._cleared = False
        self.is_blank = True  # until the first frame of a document arrives
        self.timeline, self.time = Timeline(), QLabel(minimumWidth=58, alignment=Qt.AlignmentFlag.AlignCenter)
        self.timeline.scrubbed.connect(self.seek)
        self.number = QSpinBox(keyboardTracking=False, minimum=1, minimumWidth=60, toolTip="The frame's number")
        self.number.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.number.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.number.valueChanged.connect(lambda number: self.seek(number - self.number.minimum()))
        controls = self.tbar.playback_container
        controls.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)  # the settings of vsview's own player
        controls.current_layout.addWidget(self.number)
        controls.current_layout.addWidget(self.time)
        self.tbar.timeline_layout.addWidget(self.timeline, 1)
        for unused in (controls.frame_edit, controls.time_edit, controls.audio_controls, self.tbar.timeline):
            unused.hide()
        for button, step in (
            (controls.seek_n_back_btn, -_LEAP),
            (controls.seek_1_back_btn, -1),
            (controls.seek_1_fwd_btn, 1),
            (controls.seek_n_fwd_btn, _LEAP),
        ):
            button.clicked.disconnect()
            button.clicked.connect(partial(lambda step, *_: self.step(step), step))
        self.play_button = controls.play_pause_btn
        self.play_button.clicked.disconnect()
        self.playback.timelineCursorChanged.connect(self._on_frame_shown)

    def add_buttons(self, actions: Mapping[str, QAction]) -> None:
        """After the timeline, with these short texts."""
        for text, action in actions.items():
            action.setIconText(text)
            self.tbar.timeline_layout.addWidget(button := flat_button())
            button.setDefaultAction(action)

    @property
    def view(self) -> BaseGraphicsView:
        return self.tab_manager.current_view

    @property
    def shot(self) -> Shot | None:
        return self.cached.shot if self.cached else None

    @property
    def index(self) -> int:
        return index_at(self.shot, self.moment) if self.shot else 0

    def prepare(self, cached: CachedShot, display: Display) -> Prepared:
        """For any thread."""
        shot = apply_display(cached.shot, display)
        clip = tag_for_display(shot.clip)
        # Given a rate, vsview would list the time of every frame, which takes seconds for a long film.
        rateless = clip.std.BlankClip(fpsnum=0, keep=True).std.FrameEval(lambda n: clip, clip_src=[clip])
        output = vs.VideoOutputTuple(rateless, shot.alpha, 0)
        outputs = type(self.outputs_manager)().create_voutputs(self.content, {0: output}, {}, self.api)
        if not outputs:
            raise vs.Error("the viewer cannot show this format")
        return Prepared(cached, display, outputs[0])

    def show_shot(self, prepared: Prepared) -> None:
        """Returns at once. The old picture stays until the new one is made."""
        self.cached, self.display, self.outputs_manager.voutputs[0] = prepared
        self._swapped, self._cleared = True, False
        with QSignalBlocker(self.number):
            self.number.setRange(prepared.cached.shot.first, prepared.cached.shot.last)
        self.show_index(self.index)

    def drop_shot(self) -> None:
        """Its last picture stays."""
        self.interrupted.emit()
        self.cached = None
        self._show_position()

    def clear(self) -> None:
        self.marks, self.moment, self._cleared = Marks(), Fraction(0), True
        self.is_blank = True
        self.drop_shot()
        self.cache.clear()
        self._blacken()

    def _blacken(self) -> None:
        if self.outputs_manager.voutputs:
            blank = QPixmap(self.view.pixmap_item.pixmap().size())
            blank.fill(Qt.GlobalColor.black)
            self.view.pixmap_item.setPixmap(blank)

    def _show_position(self) -> None:
        shot, index = self.shot, self.index
        marked = self.marks.indices(shot) if shot and self.marks else range(0)
        if self.cached:
            self.cached.loop = marked or range(self.cached.shot.clip.num_frames)
        with QSignalBlocker(self.number):
            self.number.setValue(shot.first + index if shot else self.number.minimum())
        self.time.setText(time_text(shot.clock(Fraction(index)), decimals=2) if shot else "")
        self.timeline.show_frame(self.cached, index, marked)

    def set_marks(self, marks: Marks) -> None:
        self.marks = marks
        self._show_position()

    def show_index(self, index: int) -> None:
        if self.shot:
            index = min(max(index, 0), self.shot.clip.num_frames - 1)
            if index != self.index:  # else keep it, so that a look at a slower node does not move the playhead
                self.moment = moment_of(self.shot, index)
            self._show_position()
            self.playback.seek_to_frame_coalesced(index)

    def seek(self, index: int) -> None:
        self.interrupted.emit()
        self.show_index(index)

    def step(self, frames: int) -> None:
        self.seek(self.index + frames)

    def toggle_pixel_values(self) -> None:
        for dock in (dock for dock in self.docks if "colorpicker" in dock.objectName()):
            dock.setVisible(not dock.isVisible())

    def _on_frame_shown(self, index: int) -> None:
        if self._cleared:  # it was begun before the viewer was cleared
            return self._blacken()
        if self.playback.has_pending_frame or self.cached is None:
            return
        self.is_blank = False
        self.timeline.update()
        if self._swapped:  # not sooner, since vsview's tools ask for the frame on this thread
            self._swapped = False
            with self.env.use():
                self.plugin_controller.on_current_voutput_changed(refresh=True)
        self.arrived.emit()

    # The rest override vsview.

    def loader(self) -> None:
        # Frames that we keep count against VapourSynth's own limit, and would push out those that it keeps.
        vs.core.max_cache_size += self.cache.budget >> 20
        tag_for_display(vs.core.std.BlankClip(length=1)).set_output()

    def update_timeline_cursor(self, n: int) -> None:
        """Its own timeline is hidden."""

    def set_loading_page(self) -> None:
        """No splash: a label says when the viewer is busy."""

    def on_content_ready(self, *, is_reload: bool = False) -> None:
        self.tab_manager.tabs.tabBar().hide()
        self.tab_manager.sync_container.hide()
        # Its keys would act wherever the pointer is, and Qt drops a key that two shortcuts claim.
        for shortcut in self.findChildren(QShortcut):
            shortcut.setEnabled(False)
        for action in self.findChildren(QAction):
            action.setShortcut(QKeySequence())
        self.ready.emit()

    def clear_failed_load(self) -> None:
        """A frame failed. vsview would close the core."""
        self.interrupted.emit()
        self.failed.emit()
