"""The graph that is being edited, and every change to it, with undo."""

import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from vsdavsr._for_nodes import InputError

from .._graph.registry import match
from .._graph.rewrite import write_yaml
from .._graph.schema import MAX_NODES
from .._graph.text import parse
from .._node import Context
from .entries import Entries, Entry, Point, Port, clamp_place, entries_in, upstream
from .placing import below, enclose, free_place, lay_out, make_room_at, nodes_on

ENDS = ("Write", "Viewer")  # classes that branch off a stream, and do not join it


class Document:
    def __init__(self, entries: Entries | None = None, folder: Path = Path()) -> None:
        """Relative paths in knobs start from `folder`."""
        self.entries: Entries = lay_out(entries or {})
        self.folder = folder.absolute()
        self.changed: Callable[[], None] = lambda: None
        self.past: list[Entries] = []
        self.future: list[Entries] = []
        self._gesture: Hashable = None

    def _commit(self, entries: Entries, gesture: Hashable = None) -> None:
        """Changes in a row with the same gesture, such as the steps of a drag, are undone as one."""
        if len(entries) > MAX_NODES:
            raise InputError(f"a graph may have up to {MAX_NODES} nodes")
        if entries == self.entries:
            return
        if gesture is None or gesture != self._gesture:
            self.past.append(self.entries)
        self.entries, self.future, self._gesture = entries, [], gesture
        self.changed()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Makes one step of several changes, or of none if one fails."""
        draft = self.entries, self.past, self.future, self.changed
        self.past, self.changed = [], lambda: None
        try:
            yield
            result = self.entries
        finally:
            self.entries, self.past, self.future, self.changed = draft
        self._commit(result)

    def undo(self) -> None:
        self._step(self.past, self.future)

    def redo(self) -> None:
        self._step(self.future, self.past)

    def _step(self, source: list[Entries], target: list[Entries]) -> None:
        if source:
            target.append(self.entries)
            self.entries, self._gesture = source.pop(), None
            self.changed()

    def _update(self, changed: Mapping[str, Entry], gesture: Hashable = None) -> None:
        self._commit({**self.entries, **changed}, gesture)

    def path_text(self, path: Path) -> str:
        """For a knob: relative, if the file lies in or below the graph's folder."""
        return path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else str(path)

    def add(self, kind: str, place: Point, after: Sequence[str] = (), **knobs: Any) -> str:
        """A new node, fed by the nodes `after`. Below a single one it joins the stream, as in Nuke.

        A Backdrop is put round those nodes instead.
        """
        name, entry, entries = _unique_name(kind, self.entries), Entry(kind, knobs), self.entries
        if kind == "Backdrop":
            self._update({name: enclose(replace(entry, place=place), (entries[other] for other in after))})
            return name
        after = after[: entry.node_class.arity[1] if entry.node_class else 0]
        if after:
            place = max((below(entries[source]) for source in after), key=lambda point: point.y)
        if len(after) == 1 and kind not in ENDS:
            entries = make_room_at(entries, place, after[0])
            entries = _relink_all(entries, lambda source: name if source == after[0] else source)
        self._commit({**entries, name: replace(entry, inputs=tuple(after), place=free_place(entries, place))})
        return name

    def delete(self, names: Collection[str]) -> None:
        """What a deleted node fed takes its first input."""

        def replacement(source: str) -> str:
            for _ in names:
                source = self.entries[source].links.get(0, "") if source in names else source
            return "" if source in names else source

        self._commit(
            _relink_all({name: entry for name, entry in self.entries.items() if name not in names}, replacement)
        )

    def connect(self, *links: tuple[str, Port, str]) -> None:
        """Gives ports of nodes their sources, all at once. An empty source disconnects."""
        entries, wanted = dict(self.entries), {name: self.entries[name].links for name, _, _ in links}
        for name, port, source in links:
            wanted[name][port] = source
        entries |= {name: entries[name].with_links(sources) for name, sources in wanted.items()}
        for name, _, source in links:
            if name in upstream(entries, [source]):
                raise InputError(f"{source} cannot feed {name}: that would make a cycle")
        self._commit(entries)

    def insert(self, name: str, target: str, port: Port) -> None:
        """Puts a node into the pipe that leads to a port."""
        self.connect((name, 0, self.entries[target].links[port]), (target, port, name))

    def set_knobs(self, name: str, values: Mapping[str, Any], gesture: Hashable = None) -> None:
        """A wrong value is kept too, and marks its node."""
        self._update({name: self.entries[name].with_knobs(**values)}, gesture)

    def toggle(self, names: Collection[str]) -> None:
        """Disables the nodes, or enables them if all are disabled."""
        value = None if all(self.entries[name].disabled for name in names) else "true"
        self._update({name: self.entries[name].with_knobs(disable=value) for name in names})

    def move(self, places: Mapping[str, Point]) -> None:
        self._update({name: replace(self.entries[name], place=place) for name, place in places.items()})

    def arrange(self) -> None:
        """Each Backdrop follows its nodes."""
        entries = lay_out({name: replace(entry, place=None) for name, entry in self.entries.items()})
        for name in (name for name, entry in self.entries.items() if entry.kind == "Backdrop"):
            entries[name] = enclose(entries[name], (entries[other] for other in nodes_on(self.entries, name)))
        self._commit(entries)

    def rename(self, old: str, new: str) -> None:
        if not new or new != new.strip() or not new.isprintable() or new == "<<" or "," in new:
            raise InputError(f"{new!r} cannot be the name of a node")
        if match(new, self.entries.keys() - {old}):
            raise InputError(f"there is a node {new} already")
        entries = _relink_all(self.entries, lambda source: new if source == old else source)
        self._commit({new if name == old else name: entry for name, entry in entries.items()})

    def view(self, name: str, slot: int, viewer: str | None = None) -> str:
        """Connects a node to an input of a Viewer, which is made if none is given. Returns the Viewer."""
        with self.together():
            viewer = viewer or self.add("Viewer", below(self.entries[name]))
            self.connect((viewer, slot, name))
        return viewer

    def copy(self, names: Collection[str]) -> str:
        """As a graph file, with full paths so that it means the same in any folder."""
        chosen = {name: entry for name, entry in self.entries.items() if name in names}
        return write_yaml(
            {
                name: entry.with_paths(lambda file: str(Context(self.folder).path(file))).data()
                for name, entry in _relink_all(chosen, lambda source: source if source in names else "").items()
            }
        )

    def paste(self, text: str, place: Point, after: str | None = None) -> list[str]:
        """Adds the nodes of a graph file, the first that lacks an input being fed by `after`. Returns their names."""
        pasted, names = lay_out(entries_in(parse(text))), dict[str, str]()
        for name in pasted:
            taken = [*self.entries, *names.values()]
            names[name] = _unique_name(name, taken) if match(name, taken) else name
        places = {name: entry.place or place for name, entry in pasted.items()}
        top = min(places.values(), key=lambda point: point.y, default=place)
        place = free_place(self.entries, below(self.entries[after]) if after else place)
        new = {}
        for name, entry in _relink_all(pasted, lambda source: names.get(source, "")).items():
            if after and 0 in entry.ports and 0 not in entry.links:
                entry, after = entry.with_links(entry.links | {0: after}), None
            moved = clamp_place(places[name].x - top.x + place.x, places[name].y - top.y + place.y)
            new[names[name]] = replace(entry, place=moved, origin=None).with_paths(lambda f: self.path_text(Path(f)))
        self._update(new)
        return list(new)


def _relink_all(entries: Entries, source_for: Callable[[str], str]) -> dict[str, Entry]:
    return {name: entry.relink(source_for) for name, entry in entries.items()}


def _unique_name(name: str, taken: Iterable[str]) -> str:
    stem, folded = re.sub(r"\d{1,9}$", "", name), {other.casefold() for other in taken}
    return next(f"{stem}{n}" for n in itertools.count(1) if f"{stem}{n}".casefold() not in folded)
