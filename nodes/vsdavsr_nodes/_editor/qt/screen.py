"""vsview's viewer, showing one shot that can be swapped at any moment.

vsview's own reload throws the whole core away, and with it every frame that is cached upstream of a change. So this
keeps one output for good, and replaces its clip.
"""

from collections.abc import Collection
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import vapoursynth as vs
from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QAction, QKeySequence, QShortcut
from PySide6.QtWidgets import QAbstractSpinBox, QFrame, QSpinBox
from vsview.api import BaseGraphicsView, IconName
from vsview.api.workspace import PluginWorkspace

from ..._graph.viewing import tagged
from ..._shot import Shot
from ..preview import index_at, moment_of
from .timeline import Timeline

_LEAP = 10  # frames, for the outer step buttons


class Prepared(NamedTuple):
    shot: Shot
    output: Any  # vsview's


class Screen(PluginWorkspace):
    title = display_name = "vsdavsr"
    identifier = "vsdavsr_editor"
    icon = IconName.FILE_VIDEO

    ready = Signal()
    arrived = Signal()  # the frame that was asked for is on the screen
    failed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.centralWidget().setFrameShape(QFrame.Shape.NoFrame)
        self.dock_toggle_btn.hide()
        self.load_btn.hide()
        self.shot: Shot | None = None
        self.moment = Fraction(0)
        self._swapped = False
        self._resuming = False  # playback, once a new shot has given its first frame
        self.timeline = Timeline()
        self.number = QSpinBox(keyboardTracking=False, minimum=1, minimumWidth=64, toolTip="The frame's number")
        self.number.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.number.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        for signal in (self.number.valueChanged, self.timeline.scrubbed):
            signal.connect(lambda number: self.shot and self.seek(number - self.shot.first))
        controls = self.tbar.playback_container
        controls.current_layout.addWidget(self.number)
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
        controls.play_pause_btn.clicked.disconnect()
        controls.play_pause_btn.clicked.connect(self.play)
        self.playback.timelineCursorChanged.connect(self._shown)

    @property
    def view(self) -> BaseGraphicsView:
        return self.tab_manager.current_view

    @property
    def index(self) -> int:
        return index_at(self.shot, self.moment) if self.shot else 0

    def give_up_keys(self, keys: Collection[QKeySequence]) -> None:
        """Qt drops a key that two shortcuts claim."""
        for shortcut in self.findChildren(QShortcut):
            if shortcut.key() in keys:
                shortcut.setEnabled(False)
        for action in self.findChildren(QAction):
            if action.shortcut() in keys:
                action.setShortcut(QKeySequence())

    def prepare(self, shot: Shot) -> Prepared:
        """For any thread. vsview lists the time of every frame, which takes seconds for a long film."""
        output = vs.VideoOutputTuple(tagged(shot.clip), shot.alpha, 0)
        outputs = type(self.outputs_manager)().create_voutputs(self.content, {0: output}, {}, self.api)
        if not outputs:
            raise vs.Error("the viewer cannot show this format")
        return Prepared(shot, outputs[0])

    def show_shot(self, prepared: Prepared) -> None:
        """Returns at once. The old picture stays until the new one is made."""
        self._resuming |= self.playback.state.is_playing
        self.playback.stop()
        self.shot, self.outputs_manager.voutputs[0] = prepared
        self._swapped = True
        with QSignalBlocker(self.number):
            self.number.setRange(self.shot.first, self.shot.last)
        self.seek(self.index)

    def _note(self, index: int) -> None:
        if self.shot:
            if index != self.index:  # else keep it, so that a look at a slower node does not move the playhead
                self.moment = moment_of(self.shot, index)
            with QSignalBlocker(self.number):
                self.number.setValue(self.shot.first + index)
            self.timeline.show_frame(self.shot.first + index, self.shot.first, self.shot.last)

    def seek(self, index: int) -> None:
        if self.shot:
            self._note(index := min(max(index, 0), self.shot.clip.num_frames - 1))
            self.playback.seek_to_frame_coalesced(index)

    def step(self, frames: int) -> None:
        self.seek(self.index + frames)

    def play(self) -> None:
        if self._resuming:
            self.stop()
        elif self.shot:
            if not self.playback.state.is_playing:  # from the start, if the end has been reached
                at_end = self.index == self.shot.clip.num_frames - 1
                self.playback.state.current_frame = 0 if at_end else self.index
            self.playback.toggle_playback()

    def stop(self) -> None:
        self._resuming = False
        self.playback.stop()

    def toggle_pixel_values(self) -> None:
        for dock in (dock for dock in self.docks if "colorpicker" in dock.objectName()):
            dock.setVisible(not dock.isVisible())

    def _shown(self, index: int) -> None:
        if self.playback.state.is_playing:
            self._note(index)
        if self.playback.has_pending_frame:
            return
        if self._swapped:  # not sooner, since vsview's tools ask for the frame on this thread
            self._swapped = False
            with self.env.use():
                self.plugin_controller.on_current_voutput_changed(refresh=True)
        self.arrived.emit()
        if self._resuming and not self.playback.state.is_playing:
            self._resuming = False
            self.play()

    # The rest override vsview.

    def loader(self) -> None:
        tagged(vs.core.std.BlankClip(length=1)).set_output()

    def update_timeline_cursor(self, n: int) -> None:
        """Its own timeline is hidden."""

    def set_loading_page(self) -> None:
        """No splash: the bar says when the viewer is busy."""

    def on_content_ready(self, *, is_reload: bool = False) -> None:
        self.tab_manager.tabs.tabBar().hide()
        self.tab_manager.sync_container.hide()
        self.ready.emit()

    def clear_failed_load(self) -> None:
        """A frame failed. vsview would close the core."""
        self.stop()
        self.failed.emit()
