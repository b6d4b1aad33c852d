"""What a panel needs to know of each knob, taken from the node's own declaration."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from fractions import Fraction
from pathlib import PurePath
from typing import Any, get_args

from pydantic.fields import FieldInfo

from vsdavsr._for_nodes import InputError

from .._graph.rewrite import inline
from .._graph.schema import choices_of, takes
from .._graph.text import parse
from .._media.images.sequence import DATATYPES
from .._media.writing.codecs import CONTAINERS
from .entries import Entry
from .labels import FOLDED_GROUPS, MAIN_KNOBS
from .slider_scale import Scale, scale_for

_LOSSY_PICTURES = (".jpg", ".jpeg", ".webp")


@dataclass(frozen=True)
class Knob:
    name: str
    label: str
    help: str = ""
    unit: str = ""
    default: str = ""
    usual: str = ""  # for a knob without a default, what its help says that it comes to
    required: bool = False
    switch: bool = False
    choices: tuple[str, ...] = ()  # all that it takes
    choice_labels: tuple[str, ...] = ()
    suggestions: tuple[str, ...] = ()  # some of what it takes
    number: bool = False
    scale: Scale | None = None  # of its slider
    brackets: str = ""  # around a list or a mapping
    folded: bool = False
    opens_group: bool = False

    def value(self, text: str) -> Any:
        """What typed text means; None for the default. A list or a mapping may come without its brackets."""
        text = text.strip()
        if self.brackets and text:
            with suppress(InputError):  # then the node is marked, and the text is kept
                return parse(text if text[0] in "[{" else f"{self.brackets[0]}{text}{self.brackets[1]}")
        return text or None


def as_text(value: Any) -> str:
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else inline(value) if isinstance(value, bool | list | tuple | dict) else str(value)


def _annotations(item: Any) -> Iterator[Any]:
    """A field's types and constraints, however deep in unions and `Annotated` they stand."""
    yield item
    for part in [item.annotation, *item.metadata] if isinstance(item, FieldInfo) else get_args(item):
        yield from _annotations(part)


def _suggestions(help_: str) -> tuple[str, ...]:
    """The words that a knob's help quotes, or lists."""
    listed = re.search(r"(?::|one of) ((?:\w+, ){3,})", help_)
    return tuple(dict.fromkeys(re.findall(r'"([\w:]+)"', help_) or re.findall(r"\w+", listed[1] if listed else "")))


def _knob(entry: Entry, name: str) -> Knob:
    field, wording = entry.fields[name], entry.wording(name)
    parts, kind = list(_annotations(field)), field.annotation

    def limit(*names: str) -> float | None:
        values = (getattr(part, name, None) for part in parts for name in names)
        return next((value for value in values if isinstance(value, int | float)), None)

    whole = takes(kind, int) and not takes(kind, float)
    usual = re.search(r"\((\d+)(?: unless|, or)|if not given|estimated", field.description or "", re.IGNORECASE)
    members = [member for part in parts if isinstance(part, type) and issubclass(part, Enum) for member in part]
    choices = tuple(map(as_text, [*choices_of(kind), *members]))
    return Knob(
        name,
        wording.label,
        help=entry.help(name),
        unit=wording.unit,
        default="" if field.is_required() else as_text(field.get_default(call_default_factory=True, validated_data={})),
        usual=usual[1] or "auto" if usual else wording.empty,
        required=field.is_required(),
        switch=kind is bool,
        choices=choices,
        choice_labels=tuple(wording.choices.get(choice, choice) for choice in choices),
        suggestions=wording.suggestions or _suggestions(field.description or "") if takes(kind, str) else (),
        number=takes(kind, int) or takes(kind, float) or takes(kind, Fraction),
        scale=None if takes(kind, Collection) else scale_for(limit("ge"), limit("gt"), limit("le", "lt"), whole),
        brackets="" if takes(kind, str) else "{}" if takes(kind, Mapping) else "[]" if takes(kind, Collection) else "",
    )


def _of_other_formats(entry: Entry) -> set[str]:
    """The knobs of a Write that its kind of file has no use for."""
    suffix = PurePath(as_text(entry.knobs.get("file"))).suffix.lower()
    if suffix in CONTAINERS:
        lossless = as_text(entry.knobs.get("codec")) or {".mov": "prores", ".avi": "ffv1"}.get(suffix)
        return {"datatype", "raw"} | ({"quality"} if lossless in ("prores", "ffv1") else set())
    unused = {"codec"} if suffix in _LOSSY_PICTURES else {"codec", "quality"}
    return unused | ({"datatype"} if len(DATATYPES.get(suffix, ())) < 2 else set())


def knobs_of(entry: Entry) -> list[Knob]:
    """The main ones, and then the folded ones in groups. A knob that is given is always there, to be cleared."""
    hidden = {"inputs", *entry.ports} | {name for name, field in entry.fields.items() if field.exclude}
    if entry.kind == "Write":
        hidden |= _of_other_formats(entry) - entry.knobs.keys()
    left = {name: _knob(entry, name) for name in entry.fields if name not in hidden}

    def take(names: str) -> list[Knob]:
        return [left.pop(name) for name in names.split() if name in left]

    if "prior_mix" in left and not ("prior" in entry.knobs or "guide" in entry.links):
        left["prior_mix"] = replace(left["prior_mix"], folded=True)
    common = take("label disable")
    strays = [
        Knob(name, name, "This node has no such knob. Clear it.") for name in entry.knobs if name not in entry.fields
    ]
    if entry.kind in MAIN_KNOBS:
        main = take(" ".join(name for name in MAIN_KNOBS[entry.kind].split() if name in left and not left[name].folded))
        groups = [*map(take, FOLDED_GROUPS if entry.runs_the_model else ()), list(left.values()), common]
        groups = [[replace(knob, folded=True) for knob in group] for group in groups]
    else:
        main, groups = list(left.values()), [common]
    return [replace(knob, opens_group=knob is group[0]) for group in [main + strays, *groups] for knob in group]
