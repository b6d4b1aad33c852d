"""Keeps the viewer in step with the document. All that can take time runs on other threads."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from ..._shot import Shot
from ..display import VECTORS, draw_vectors, has_vectors
from ..document import Document
from ..entries import faults, upstream
from ..frame_cache import CachedShot
from ..preview import Builder, Built, Failure, compare_shots, frame_failure, read_estimates
from ..watching import Watch
from .background import Worker
from .pane import Pane
from .screen import Prepared


class Previewer(QObject):
    changed = Signal()

    def __init__(self, pane: Pane, document: Document) -> None:
        super().__init__()
        self._pane, self._screen, self.started = pane, pane.screen_, False
        self._building, self._probing = Worker(self._screen.env), Worker(self._screen.env)
        self.busy = True  # until what is to be shown has been built
        self.inspected: str | None = None  # the node whose estimates are wanted
        self.open(document)
        self._screen.ready.connect(self._start)
        self._screen.arrived.connect(self._on_arrival)
        self._screen.failed.connect(self._on_failure)
        self._screen.playback.statusLoadingStarted.connect(self._show_activity)
        pane.player.changed.connect(self._on_arrival)

    def open(self, document: Document) -> None:
        self._document, self.watch = document, Watch()
        self._screen.clear()
        self.forget()

    def forget(self) -> None:
        """So that files are read again."""
        self._builder, self.built = Builder(self._document.folder), Built()
        self._asked: object = None
        self.failure: Failure | None = None  # why the viewer has no picture
        self.estimates: dict[str, float] = {}

    def retry(self) -> None:
        """So that the next update builds again what failed."""
        self._asked = None

    @property
    def faults(self) -> dict[str, str]:
        failure = {self.failure.name: self.failure.reason} if self.failure else {}
        return failure | self.built.faults | faults(self._document.entries)

    def _show_activity(self, *_: object) -> None:
        cached, speed = self._screen.cached, self._pane.player.speed
        waiting = cached is not None and self._screen.index not in cached.frames and not self.failure
        pace = f"{'Backwards' if speed < 0 else 'Playing'} at {abs(speed)}x" if speed not in (0, 1) else ""
        self._pane.busy.show_text("Opening..." if self.busy else "Making the frame..." if waiting else pace)

    def _start(self) -> None:
        self.started = True
        self.update()

    def _cached_shot(self, shots: list[Shot], watch: Watch, same_shape: bool) -> CachedShot:
        how, channel = watch.comparison if len(shots) == 2 else None, watch.display.channel
        vectors = channel if channel in VECTORS else None

        def make() -> Shot:
            sides = [draw_vectors(s, vectors) if vectors and has_vectors(s, vectors) else s for s in shots]
            return compare_shots(sides[0], sides[1], how, watch.position, same_shape) if how else sides[0]

        return self._screen.cache.get(shots, (how, watch.position if how == "wipe" else None, vectors), make)

    def update(self) -> None:
        """After any change to the document or to what is watched."""
        entries, watch = self._document.entries, replace(self.watch)
        shown = watch.shown_nodes(entries)
        self._pane.bar.show_inputs(watch.inputs(entries), shown)
        self._pane.bar.show_display(watch.display)
        if self._builder.folder != self._document.folder:
            self.forget()
        asked = {name: (entry.node, entry.links) for name, entry in entries.items()}, watch
        if not self.started or asked == self._asked:
            return
        self._asked, builder, self.busy = asked, self._builder, True
        wipe = watch.position if watch.comparison == "wipe" and len(shown) == 2 else None
        self._pane.show_comparison(watch.captions(entries), wipe)
        self._show_activity()

        def build() -> tuple[Built, Prepared | None]:
            built = builder.build(entries, shown)
            if not shown or not built.shots.keys() >= set(shown):
                return built, None
            try:
                last = entries[shown[-1]]
                same_shape = last.runs_the_model and last.links.get(0) == shown[0]
                cached = self._cached_shot([built.shots[name] for name in shown], watch, same_shape)
                return built, self._screen.prepare(cached, watch.display)
            except Exception as error:  # whatever a shot is like, the editor must stay up
                built.faults[shown[-1]], built.blocked[shown[-1]] = f"it cannot be shown: {error}", shown[-1]
                return built, None

        def show(result: tuple[Built, Prepared | None]) -> None:
            self._show(shown, *result)
            # Only now the rest, which may have long movies to index, to find their faults.
            pictures = [name for name, entry in entries.items() if entry.kind != "Backdrop"]
            self._building.run(lambda: builder.build(entries, pictures), self._learn)

        self._building.run(build, show)

    def _learn(self, built: Built) -> None:
        self.built = built
        self.changed.emit()

    def _show(self, shown: list[str], built: Built, prepared: Prepared | None) -> None:
        self.busy, screen = False, self._screen
        elsewhere = self.built.faults.keys() - upstream(self._document.entries, shown)
        # What is known of the other nodes stands until they are built, so that their marks do not flicker.
        built.faults = {name: self.built.faults[name] for name in elsewhere} | built.faults
        built.shots = {name: shot for name, shot in self.built.shots.items() if name not in built.blocked} | built.shots
        built.warnings = self.built.warnings | built.warnings
        if prepared is None:
            culprit = next((built.blocked[name] for name in shown if name in built.blocked), None)
            self.failure, self.estimates = Failure(culprit, built.faults[culprit]) if culprit else None, {}
            self._probing.drop()
            screen.drop_shot()
        elif (prepared.cached, prepared.display) != (screen.cached, screen.display) or self.failure:
            self._probing.drop()
            self.failure, self.estimates = None, {}
            screen.show_shot(prepared)
        self._show_activity()
        self._learn(built)

    def _on_arrival(self) -> None:
        if self._screen.cached and self._screen.index in self._screen.cached.frames:
            self.failure = None
        self._show_activity()
        if not self._pane.player.speed:
            self.inspect(self.inspected)
            self.changed.emit()

    def inspect(self, name: str | None) -> None:
        """Only for a node that is on the way to the viewer, whose frames are being made anyway."""
        entries, moment = self._document.entries, self._screen.moment
        if name != self.inspected:
            self.inspected, self.estimates = name, {}
        entry, shot = entries.get(name or ""), self.built.shots.get(name or "")
        estimating = entry and entry.runs_the_model and not entry.disabled
        if not (shot and estimating and name in upstream(entries, self.watch.shown_nodes(entries))):
            self.estimates = {}
        elif not self._pane.player.speed and not self.failure:
            self._probing.run(lambda: read_estimates(shot, moment), partial(self._show_estimates, name))

    def _show_estimates(self, name: str | None, values: dict[str, float]) -> None:
        if name == self.inspected:
            self.estimates = values
            self.changed.emit()

    def _on_failure(self) -> None:
        entries, built, moment = self._document.entries, self.built, self._screen.moment
        shown = self.watch.shown_nodes(entries)
        if self._screen.shot and shown and not self._screen.playback.has_pending_frame:
            found = (frame_failure(entries, built, name, moment) for name in shown)
            self._probing.run(lambda: next(filter(None, found), Failure(shown[-1], "a frame failed")), self._blame)

    def _blame(self, failure: Failure) -> None:
        self.failure = failure
        self._show_activity()
        self.changed.emit()
