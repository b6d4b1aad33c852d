"""The commands that change what the viewer shows."""

from dataclasses import replace

from vsdavsr._for_nodes import InputError

from ..display import Display
from ..marks import Marks
from ..preview import Comparison
from ..watching import Watch
from .workspace import Workspace


class Viewing:
    def __init__(self, space: Workspace) -> None:
        self._space, self._screen = space, space.pane.screen_

    @property
    def _watch(self) -> Watch:
        return self._space.previewer.watch

    def turn_to(self, slot: int) -> None:
        entries = self._space.document.entries
        if slot not in self._watch.inputs(entries):
            raise InputError(f"The viewer has no input {slot + 1}: select a node, and press the key over the graph.")
        self._watch.turn_to(entries, slot)
        self._space.refresh()

    def compare(self, how: Comparison) -> None:
        watch = self._watch
        watch.comparison = None if watch.comparison == how else how
        self._space.refresh()
        if watch.comparison and len(watch.shown_nodes(self._space.document.entries)) < 2:
            self._space.say("There is nothing to compare with yet: select another node, and press 2 over the graph.")

    def wipe(self, position: float) -> None:
        self._watch.position = position
        self._space.refresh()

    def set_display(self, display: Display) -> None:
        self._watch.display = display
        self._space.refresh()

    def toggle_channel(self, channel: str) -> None:
        display = self._watch.display
        self.set_display(replace(display, channel=Display.channel if display.channel == channel else channel))

    def mark_in(self) -> None:
        if shot := self._screen.shot:
            self._set_marks(self._screen.marks.with_in(shot, self._screen.index))

    def mark_out(self) -> None:
        if shot := self._screen.shot:
            self._set_marks(self._screen.marks.with_out(shot, self._screen.index))

    def clear_marks(self) -> None:
        self._screen.set_marks(Marks())

    def _set_marks(self, marks: Marks) -> None:
        self._screen.set_marks(marks)
        if (shot := self._screen.shot) and (frames := marks.indices(shot)):
            first, last = shot.first + frames[0], shot.first + frames[-1]
            self._space.say(f"Frames {first} to {last} are marked for play and render. X clears the marks.")

    def reload(self) -> None:
        self._space.previewer.forget()
        self._space.refresh()
