"""From the bytes of a graph file to plain data. Every scalar stays text, and its knob says what it means.

So `0101` is frame 101, not octal, and `off` is a word. No tag is ever constructed, so no code can run.
"""

import codecs
import re
from collections.abc import Iterator
from typing import Any

import yaml

from vsdavsr._for_nodes import InputError

MAX_BYTES = 2**20
MAX_DEPTH = 16
MAX_VALUES = 100_000  # with every alias expanded
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = (
    None,
    "!",
    *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")),
)


def decode(data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise InputError(f"a graph file may be up to {MAX_BYTES // 2**20} MiB")
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"line {data.count(b'\n', 0, error.start) + 1}: the text is not UTF-8 or UTF-16: save it as UTF-8"
        ) from error


def _without_tabs(text: str) -> str:
    """YAML forbids tabs as indentation. Where nothing else indents, there is only one way to read them."""
    indents = re.findall(r"^[ \t]+(?=[^\s#])", text, re.MULTILINE)
    if not any(" " in indent for indent in indents):
        text = re.sub(r"^\t+", lambda match: "  " * len(match[0]), text, flags=re.MULTILINE)
    # A match can start only at the head of a run of blanks, which keeps the time linear.
    text = re.sub(r"(?<![ \t])[ \t]++(?=#)", lambda match: match[0].replace("\t", " "), text)
    return re.sub(r"(?<![ \t])[ \t]++$|(?<=[:,\]}]) *+\t[ \t]*", " ", text, flags=re.MULTILINE)


def _key_at(trail: tuple[str, ...]) -> str:
    match trail:
        case (_,):
            return "the node name"
        case (_, node):
            return f"node {node}: the knob"
        case (_, node, knob, *_):
            return f"node {node}: knob {knob}: the key"
    return "the key"


class _Reader:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = self._deepest = 0

    def value(self, event: Any, trail: tuple[str, ...] = ()) -> Any:
        line, count, outer = f"line {event.start_mark.line + 1}", self._count, self._deepest
        self._count, self._deepest = count + 1, len(trail)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{line}: the alias *{event.anchor} comes before the end of its anchor")
            value, size, height = self._anchors[event.anchor]
            self._count, self._deepest = count + size, len(trail) + height
        if self._count > MAX_VALUES:
            raise InputError(f"{line}: a graph may hold up to {MAX_VALUES} values, with aliases expanded")
        if self._deepest > MAX_DEPTH:
            raise InputError(f"{line}: a graph may nest up to {MAX_DEPTH} levels deep")
        if not isinstance(event, yaml.AliasEvent):
            if event.tag not in _PLAIN_TAGS:
                raise InputError(f"{line}: the tag {event.tag} is not allowed: a graph holds data only")
            value = self._read_value(event, trail)
            if event.anchor:
                self._anchors[event.anchor] = value, self._count - count, self._deepest - len(trail)
        self._deepest = max(outer, self._deepest)
        return value

    def _read_value(self, event: Any, trail: tuple[str, ...]) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            return None if event.style is None and event.value in _NULLS else event.value
        items = iter(lambda: None if isinstance(item := next(self._events), yaml.CollectionEndEvent) else item, None)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self.value(item, (*trail, "")) for item in items]
        mapping: dict[str, Any] = {}
        for item in items:
            key, line = self.value(item, (*trail, "")), f"line {item.start_mark.line + 1}"  # type: ignore[union-attr]
            if not isinstance(key, str):
                raise InputError(f"{line}: a name is missing")
            if key in mapping:
                raise InputError(f"{line}: {_key_at(trail)} {key} is a duplicate")
            mapping[key] = self.value(next(self._events), (*trail, key))
        merged, inherited = mapping.pop("<<", []), dict[str, Any]()
        for other in reversed(merged) if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise InputError(f"line {event.start_mark.line + 1}: << takes knobs, or a list of them")
            inherited.update(other)
        return inherited | mapping


def normalise_blanks(text: str) -> str:
    """With the blanks and line ends that YAML allows."""
    # Text pasted from a web page has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?:^|(?<=[:,]))[ \xa0]+", lambda match: " " * len(match[0]), text, flags=re.MULTILINE)
    text = _without_tabs(text.replace("\r\n", "\n").replace("\r", "\n"))
    return re.sub(r"^```\w* ?$", "", text, flags=re.MULTILINE)  # the fence around code that was copied from Markdown


def _events(text: str) -> Iterator[yaml.Event]:
    scanner = yaml.SafeLoader(text)
    try:
        while scanner.check_event():
            yield scanner.get_event()
    except (ValueError, OverflowError) as error:  # PyYAML converts some numbers unchecked
        raise InputError(f"line {scanner.line + 1}: not valid YAML: an escape or a number is out of range") from error


def parse(text: str) -> Any:
    try:
        events = _events(normalise_blanks(text))
        reader = _Reader(events)
        documents = [reader.value(next(events)) for event in events if isinstance(event, yaml.DocumentStartEvent)]
    except yaml.MarkedYAMLError as error:
        problem = (
            "a tab: indent with spaces alone, or with tabs alone" if "'\\t'" in str(error.problem) else error.problem
        )
        if "'%'" in str(problem):
            problem = "a value that starts with % must be in quotes"
        raise InputError(
            f"line {error.problem_mark.line + 1 if error.problem_mark else 1}: not valid YAML: {problem}"
        ) from error
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from error
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError("a graph file holds one YAML document, and this has several")
    return documents[0] if documents else None
