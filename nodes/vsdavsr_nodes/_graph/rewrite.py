"""Writes graph files by changing only the text that has to change, so that comments and layout stay.

A round-trip YAML library would reflow the file, and would read scalars by other rules than text.py's.
"""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import yaml

from vsdavsr._for_nodes import InputError

from .schema import VERSION
from .text import decode, normalise_blanks, parse

Described = Mapping[str, Mapping[str, Any]]  # each node's class, inputs and knobs, by its name


class _Plain(yaml.SafeDumper):
    """Quotes only what our reader would take for something else: to it, `2` and `off` are text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def represent_data(self, data: Any) -> yaml.Node:
        if data is None or isinstance(data, dict | list | tuple):
            return super().represent_data(data)
        text = str(data).lower() if isinstance(data, bool) else str(data)
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if text.isprintable() else '"')

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Plain.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"^(~|null|Null|NULL|)$"), ["~", "n", "N", ""])


def inline(value: Any) -> str:
    """As YAML on one line."""
    text = yaml.dump([value], Dumper=_Plain, default_flow_style=True, allow_unicode=True, sort_keys=False, width=2**30)
    return text.strip()[1:-1].replace("\xa0", r"\_")


def _pair(key: str, value: Any) -> str:
    return f"{inline(key)}: {inline(value)}"


def write_yaml(nodes: Described, comments: Mapping[str | None, list[str]] | None = None) -> str:
    """A file with a line for each node. Comments go above their node, and those of None at the top."""
    comments = comments or {}
    lines = [*comments.get(None, ()), f"version: {VERSION}", "nodes:" if nodes else "nodes: {}"]
    for name, knobs in nodes.items():
        lines += [f"  {line}" for line in (*comments.get(name, ()), _pair(name, dict(knobs)))]
    return "\n".join(lines) + "\n"


@dataclass
class _Span:
    """Where a value stands in the text."""

    start: int
    end: int
    flow: bool = False
    pairs: list["_Pair"] = field(default_factory=list)


class _Pair(NamedTuple):
    name: str
    key: _Span
    value: _Span


class _Edit(NamedTuple):
    start: int
    end: int
    text: str


def _slot(knob: str) -> str:
    return "input" if (folded := knob.strip().casefold()) == "inputs" else folded


class _Source:
    """The text of a graph file that has been read without fault."""

    def __init__(self, text: str) -> None:
        self.text, self._masked = text, list(text)
        events = yaml.parse(text, yaml.SafeLoader)
        roots = [self._span(next(events), events) for event in events if isinstance(event, yaml.DocumentStartEvent)]
        self.nodes = next(
            (pair.value for root in roots for pair in root.pairs if _slot(pair.name) == "nodes"), roots[0]
        )
        self.comments = list(re.finditer(r"#.*", "".join(self._masked)))

    def _span(self, event: Any, events: Iterator[Any]) -> _Span:
        start, end = event.start_mark.index, event.end_mark.index
        if not isinstance(event, yaml.CollectionStartEvent):
            self._masked[start:end] = self.text[start:end].replace("#", "_")
            return _Span(start, start + len(self.text[start:end].rstrip()))
        span = _Span(start, end, bool(event.flow_style))
        while not isinstance(item := next(events), yaml.CollectionEndEvent):
            last = self._span(item, events)
            if isinstance(event, yaml.MappingStartEvent):
                span.pairs.append(_Pair(getattr(item, "value", ""), last, last := self._span(next(events), events)))
            span.end = last.end
        if span.flow and item.end_mark:
            span.end = item.end_mark.index
        return span

    def _line_start(self, index: int) -> int:
        return self.text.rfind("\n", 0, index) + 1

    def _line_end(self, index: int) -> int:
        return self.text.index("\n", index) + 1

    def _replace(self, start: int, end: int, text: str) -> Iterator[_Edit]:
        """Comments that were in the way move to lines of their own, above."""
        head = self._line_start(start)
        indent = re.split(r"\S", self.text[head:end], maxsplit=1)[0]
        first, last = (bisect_left(self.comments, index, key=re.Match.start) for index in (start, end))
        yield _Edit(head, head, "".join(f"{indent}{comment[0]}\n" for comment in self.comments[first:last]))
        yield _Edit(start, end, text)

    def _change_pairs(self, mapping: _Span, dropped: set[str], added: list[str]) -> Iterator[_Edit]:
        """Takes pairs out of a mapping, and adds others at its end."""
        pairs = mapping.pairs
        if not mapping.flow:
            for pair in (pair for pair in pairs if pair.name in dropped):
                yield from self._replace(self._line_start(pair.key.start), self._line_end(pair.value.end), "")
            indent, end = pairs[0].key.start - self._line_start(pairs[0].key.start), self._line_end(mapping.end)
            yield _Edit(end, end, "".join(f"{' ' * indent}{line}\n" for line in added))
            return
        last = max(index for index, pair in enumerate(pairs) if pair.name not in dropped)
        for pair, following in pairwise(pairs[: last + 1]):
            if pair.name in dropped:
                yield from self._replace(pair.key.start, following.key.start, "")
        yield from self._replace(pairs[last].value.end, pairs[-1].value.end, "".join(f", {text}" for text in added))

    def _knob_edits(self, node: _Span, before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[_Edit]:
        written, kept = {_slot(pair.name): pair for pair in node.pairs}, set(map(_slot, after))
        added = []
        for knob, value in after.items():
            if knob in before and before[knob] == value:
                continue
            if pair := written.get(_slot(knob)):
                yield from self._replace(pair.key.start, pair.value.end, _pair(knob, value))
            else:
                added.append(_pair(knob, value))
        gone = set(map(_slot, before)) - kept
        yield from self._change_pairs(node, {pair.name for slot, pair in written.items() if slot in gone}, added)

    def patch(self, before: Described, after: Described, names: Mapping[str, str]) -> str:
        edits: list[_Edit] = []
        for name, key, value in (pair for pair in self.nodes.pairs if pair.name in names):
            if names[name] != name:
                edits.append(_Edit(key.start, key.end, inline(names[name])))
            if before[name] != after[names[name]] and value.pairs:
                edits += self._knob_edits(value, before[name], after[names[name]])
            elif before[name] != after[names[name]]:  # an alias
                edits.append(_Edit(value.start, value.end, inline(after[names[name]])))
        known = set(names.values())
        added = [_pair(name, knobs) for name, knobs in after.items() if name not in known]
        edits += self._change_pairs(self.nodes, before.keys() - names.keys(), added)
        pieces, done = [], 0
        for edit in sorted((edit for edit in edits if edit.text or edit.end > edit.start), key=lambda edit: edit[:2]):
            pieces += [self.text[done : edit.start], edit.text]
            done = max(done, edit.end)
        return "".join(pieces) + self.text[done:]

    def comments_by_node(self, names: Mapping[str, str]) -> dict[str | None, list[str]]:
        """Each belongs to the node that it stands in, beside or above."""
        pairs, owned = self.nodes.pairs, dict[str | None, list[str]]()
        top = self.text.rfind("\n", 0, self.text.lower().rfind("nodes", 0, self.nodes.start) + 1)
        ends = [self._line_end(pair.value.end) - 1 for pair in pairs] + [math.inf]
        for comment in self.comments:
            index = bisect_left(ends, comment.start())
            owner = names.get(pairs[index].name) if comment.start() > top and index < len(pairs) else None
            owned.setdefault(owner, []).append(comment[0])
        return owned


def rewrite_yaml(
    original: bytes, before: Described, after: Described, names: Mapping[str, str], is_right: Callable[[Any], bool]
) -> bytes:
    """The file `original`, which describes `before`, changed to describe `after`.

    `names` gives the present name of each node of `before` that is left, and `is_right` judges the data of the result.
    Where a change in place would mean something else, as with aliases, every node is written afresh under its comments.
    """
    text = decode(original)
    source, result = _Source(normalise_blanks(text).rstrip("\n") + "\n"), None
    with suppress(InputError, ValueError):  # ValueError: no pair is left to add to
        patched = source.patch(before, after, names)
        result = patched if is_right(parse(patched)) else None
    result = result or write_yaml(after, source.comments_by_node(names))
    return result.replace("\n", "\r\n" if "\r\n" in text else "\n").encode()
