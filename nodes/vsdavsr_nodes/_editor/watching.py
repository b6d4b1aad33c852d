"""What the viewer shows: which Viewer node, which of its inputs, and beside what."""

from dataclasses import dataclass, field

from .display import Display
from .entries import Entries, upstream
from .preview import Comparison


@dataclass
class Watch:
    chosen: str | None = None  # a Viewer; the first, until another is clicked
    slot: int | None = None  # one of its inputs; the last, until another is chosen
    previous: int | None = None
    comparison: Comparison | None = None
    position: float = 0.5  # of the wipe
    display: Display = field(default_factory=Display)

    def viewer(self, entries: Entries) -> str | None:
        viewers = [name for name, entry in entries.items() if entry.kind == "Viewer"]
        return self.chosen if self.chosen in viewers else next(iter(viewers), None)

    def inputs(self, entries: Entries) -> dict[int, str]:
        viewer = self.viewer(entries)
        inputs = entries[viewer].inputs if viewer else ()
        return {slot: source for slot, source in enumerate(inputs) if source in entries}

    def _current(self, inputs: dict[int, str]) -> int | None:
        return self.slot if self.slot in inputs else max(inputs, default=None)

    def turn_to(self, entries: Entries, slot: int) -> None:
        if slot != (current := self._current(self.inputs(entries))):
            self.previous = current
        self.slot = slot

    def shown_nodes(self, entries: Entries) -> list[str]:
        """One node, or in a comparison the two, left and right.

        The other is the input that was viewed last. If the Viewer has no other, it is what fed the node.
        """
        inputs = self.inputs(entries)
        if (slot := self._current(inputs)) is None:
            return []
        if not self.comparison:
            return [inputs[slot]]
        if others := [other for other, source in inputs.items() if source != inputs[slot]]:
            partner = next((other for other in others if other == self.previous), others[0])
            return [inputs[each] for each in sorted((slot, partner))]
        return [name for name in (_before(entries, inputs[slot]), inputs[slot]) if name]

    def captions(self, entries: Entries) -> list[str]:
        """For each node that is shown: its name, and whether it comes before or after the others in the stream."""
        shown = self.shown_nodes(entries)
        others = shown if len(shown) > 1 else self.inputs(entries).values()

        def caption(name: str) -> str:
            rest = set(others) - {name}
            if upstream(entries, [name]) & rest:
                return f"After: {name}"
            return f"Before: {name}" if name in upstream(entries, rest) else name if rest else ""

        return list(map(caption, shown))


def _before(entries: Entries, name: str) -> str | None:
    """The node that shows the picture before this one changed it. A Write or a Dot changes nothing."""
    for _ in entries:
        entry = entries[name]
        if (name := entry.links.get(0, "")) not in entries:
            break
        if entry.kind not in ("Write", "Dot"):
            return name
    return None
