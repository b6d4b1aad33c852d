"""Keeps the viewer in step with the document. All that can take time runs on other threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import vapoursynth as vs
from PySide6.QtCore import QObject, Signal

from ..._graph.compiler import GraphError
from ..document import Document
from ..entries import faults, upstream
from ..preview import Builder, Built, Failure, compared, estimates, frame_failure, moment_of
from ..watching import Watch
from .pane import Pane
from .screen import Prepared


class _Latest(QObject):
    """A thread whose work is wanted only until newer work comes."""

    _finished = Signal(object, object)

    def __init__(self, environment: Any) -> None:
        super().__init__()
        self._pool, self._environment, self._token = ThreadPoolExecutor(1), environment, object()
        self._finished.connect(self._deliver)

    def run[T](self, work: Callable[[], T], then: Callable[[T], None]) -> None:
        """`then` is called on Qt's thread."""
        token = self._token = object()

        def job() -> None:
            if token is self._token:
                with self._environment.use(), suppress(vs.Error):  # the viewer reports a frame that fails
                    self._finished.emit(token, partial(then, work()))

        self._pool.submit(job)

    def drop(self) -> None:
        self._token = object()

    def _deliver(self, token: object, then: Any) -> None:
        if token is self._token:
            then()


class Previewer(QObject):
    changed = Signal()

    def __init__(self, pane: Pane, document: Document) -> None:
        super().__init__()
        self._pane, self._screen, self._started = pane, pane.screen_, False
        self._building, self._probing = _Latest(self._screen.env), _Latest(self._screen.env)
        self.busy = True  # until what is to be shown has been built
        self.inspected: str | None = None  # the node whose estimates are wanted
        self.open(document)
        self._screen.ready.connect(self._start)
        self._screen.arrived.connect(self._arrived)
        self._screen.failed.connect(self._failed)
        self._screen.playback.statusLoadingStarted.connect(self._working)
        self._screen.playback.statusLoadingFinished.connect(pane.busy.clear)

    def open(self, document: Document) -> None:
        self._document, self.watch = document, Watch()
        self._screen.stop()
        self._screen.moment = Fraction(0)
        self.forget()

    def forget(self) -> None:
        """So that files are read again."""
        self._builder, self.built = Builder(self._document.folder), Built()
        self._asked: object = None
        self._failure: Failure | None = None
        self.estimates: dict[str, float] = {}

    @property
    def faults(self) -> dict[str, str]:
        failure = {self._failure.name: self._failure.reason} if self._failure else {}
        return failure | self.built.faults | faults(self._document.entries)

    def _working(self, text: str) -> None:
        self._pane.busy.setText("Rendering..." if text.startswith("Rendering") else text)  # vsview counts from 0

    def _start(self) -> None:
        self._started = True
        self.update()

    def update(self) -> None:
        """After any change to the document or to what is watched."""
        entries, watch = self._document.entries, self.watch
        shown, how, position = watch.shown(entries), watch.comparison, watch.position
        self._pane.show_inputs(watch.inputs(entries), shown)
        if self._builder.folder != self._document.folder:
            self.forget()
        asked = {name: (entry.node, entry.links) for name, entry in entries.items()}, shown, how, position
        if not self._started or asked == self._asked:
            return
        self._asked, builder = asked, self._builder
        self._pane.show_wipe(position if how == "wipe" and len(shown) == 2 else None)
        self._pane.busy.setText("Opening...")
        self.busy = True

        def build() -> tuple[Built, Prepared | None]:
            built = builder.build(entries, shown)
            if not shown or not built.shots.keys() >= set(shown):
                return built, None
            shots = [built.shots[name] for name in shown]
            try:
                shot = compared(shots[0], shots[1], how, position) if how and len(shots) == 2 else shots[0]
                return built, self._screen.prepare(shot)
            except (GraphError, vs.Error) as error:
                built.faults[shown[-1]], built.blocked[shown[-1]] = f"it cannot be shown: {error}", shown[-1]
                return built, None

        def show(result: tuple[Built, Prepared | None]) -> None:
            self._show(shown, *result)
            # Only now the rest, which may have long movies to index, to find their faults.
            self._building.run(lambda: builder.build(entries, entries), self._learn)

        self._building.run(build, show)

    def _learn(self, built: Built) -> None:
        self.built = built
        self.changed.emit()

    def _show(self, shown: list[str], built: Built, prepared: Prepared | None) -> None:
        self._pane.busy.clear()
        self.busy = False
        elsewhere = self.built.faults.keys() - upstream(self._document.entries, shown)
        # What is known of the other nodes stands until they are built, so that their marks do not flicker.
        built.faults = {name: self.built.faults[name] for name in elsewhere} | built.faults
        built.shots = {name: shot for name, shot in self.built.shots.items() if name not in built.blocked} | built.shots
        if culprit := next((built.blocked[name] for name in shown if name in built.blocked), None):
            self._notify(f"{culprit}: {built.faults[culprit]}", fault=True)
        elif prepared is None:
            self._notify(
                "Select a node and press 1 to view it." if self._document.entries else "Drop a file on the graph."
            )
        elif prepared.shot is not self._screen.shot or self._failure:
            self._probing.drop()
            self._failure, self.estimates = None, {}
            self._pane.show_notice("")
            self._screen.show_shot(prepared)
        self._learn(built)

    def _notify(self, text: str, fault: bool = False) -> None:
        self._screen.stop()
        self._screen.shot, self._failure, self.estimates = None, None, {}
        self._pane.show_notice(text, fault)

    def _arrived(self) -> None:
        if self._failure:
            self._failure = None
            self._pane.show_notice("")
        self.inspect(self.inspected)
        if not self._screen.playback.state.is_playing:
            self.changed.emit()

    def inspect(self, name: str | None) -> None:
        """Only for a node that is on the way to the viewer, whose frames are being made anyway."""
        entries, moment = self._document.entries, self._screen.moment
        if name != self.inspected:
            self.inspected, self.estimates = name, {}
        entry, shot = entries.get(name or ""), self.built.shots.get(name or "")
        estimating = entry and entry.runs_the_model and not entry.disabled
        if not (shot and estimating and name in upstream(entries, self.watch.shown(entries))):
            self.estimates = {}
        elif not self._screen.playback.state.is_playing and not self._failure:
            self._probing.run(lambda: estimates(shot, moment), partial(self._estimated, name))

    def _estimated(self, name: str | None, values: dict[str, float]) -> None:
        if name == self.inspected:
            self.estimates = values
            self.changed.emit()

    def _failed(self) -> None:
        self._pane.busy.clear()
        entries, built, shot = self._document.entries, self.built, self._screen.shot
        if shot is None or self._screen.playback.has_pending_frame or not (shown := self.watch.shown(entries)):
            return
        # In playback it is the next frame that failed.
        moments = [self._screen.moment, moment_of(shot, self._screen.index + 1)]
        found = (frame_failure(entries, built, name, moment) for moment in moments for name in shown)
        self._probing.run(lambda: next(filter(None, found), Failure(shown[-1], "a frame failed")), self._blame)

    def _blame(self, failure: Failure) -> None:
        self._failure = failure
        self._pane.show_notice(f"{failure.name}: {failure.reason}", fault=True)
        self.changed.emit()
