"""What a panel needs to know of each knob, taken from the node's own declaration."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from fractions import Fraction
from typing import Any, get_args

from pydantic.fields import FieldInfo

from vsdavsr._for_nodes import InputError

from .._graph.rewrite import inline
from .._graph.schema import choices_of, takes
from .._graph.text import parse
from .._node import Node
from .entries import Entry

_WIDEST_SLIDER = 1000  # beyond this, a range is a limit and no scale to drag along
# The filter's arguments stand in the order in which they were added. A panel puts first what is asked for, then what
# is to be undone. Any knob that is not named here follows.
_LEADING = (
    "speed frame interpolation reverse scale width height fps_factor fps_num fps_den motion_blur",
    "shutter sigma blur detail model mix invert_mask",
)
_FACTORS = 100  # a range whose ends are this many times apart is one of factors, and is dragged along its logarithm


@dataclass(frozen=True)
class Scale:
    """A slider's whole steps, and the round values that they stand for."""

    low: float
    high: float
    whole: bool = False

    @property
    def _logarithmic(self) -> bool:
        return not self.whole and self.low > 0 and self.high / self.low >= _FACTORS

    @property
    def _step(self) -> float:
        """So that there are some hundreds."""
        return 1 if self.whole else 10.0 ** math.floor(math.log10(self.high - self.low) - 2)

    def steps(self, value: float) -> int:
        value = min(max(value, self.low), self.high)
        return round(100 * math.log10(value) if self._logarithmic else value / self._step)

    def text(self, steps: int) -> str:
        value = float(f"{10 ** (steps / 100):.2g}") if self._logarithmic else steps * self._step
        return f"{min(max(value, self.low), self.high):.10g}"


def _scale(least: float | None, above: float | None, most: float | None, whole: bool) -> Scale | None:
    if least is None and above is not None and most is not None:  # the limit itself is no value to end on
        least = above + 1 if whole else 1 / most if above == 0 and most > 1 else above + (most - above) / 100
    return (
        Scale(least, most, whole)
        if least is not None and most is not None and 0 < most - least <= _WIDEST_SLIDER
        else None
    )


@dataclass(frozen=True)
class Knob:
    name: str
    help: str = ""
    default: str = ""
    usual: str = ""  # for a knob without a default, what its help says that it comes to
    required: bool = False
    switch: bool = False
    choices: tuple[str, ...] = ()  # all that it takes
    suggestions: tuple[str, ...] = ()  # some of what it takes
    number: bool = False
    scale: Scale | None = None  # of its slider
    brackets: str = ""  # around a list or a mapping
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


def _declared(item: Any) -> Iterator[Any]:
    """A field's types and constraints, however deep in unions and `Annotated` they stand."""
    yield item
    for part in [item.annotation, *item.metadata] if isinstance(item, FieldInfo) else get_args(item):
        yield from _declared(part)


def _suggestions(help_: str) -> tuple[str, ...]:
    """The words that a knob's help quotes, or lists."""
    listed = re.search(r"(?::|one of) ((?:\w+, ){3,})", help_)
    return tuple(dict.fromkeys(re.findall(r'"([\w:]+)"', help_) or re.findall(r"\w+", listed[1] if listed else "")))


def _knob(name: str, field: FieldInfo) -> Knob:
    parts, kind = list(_declared(field)), field.annotation

    def limit(*names: str) -> float | None:
        values = (getattr(part, name, None) for part in parts for name in names)
        return next((value for value in values if isinstance(value, int | float)), None)

    whole = takes(kind, int) and not takes(kind, float)
    usual = re.search(r"\((\d+)(?: unless|, or)|if not given", field.description or "", re.IGNORECASE)
    members = [member for part in parts if isinstance(part, type) and issubclass(part, Enum) for member in part]
    return Knob(
        name,
        help=field.description or "",
        default="" if field.is_required() else as_text(field.get_default(call_default_factory=True, validated_data={})),
        usual=usual[1] or "auto" if usual else "",
        required=field.is_required(),
        switch=kind is bool,
        choices=tuple(map(as_text, [*choices_of(kind), *members])),
        suggestions=_suggestions(field.description or "") if takes(kind, str) else (),
        number=takes(kind, int) or takes(kind, float) or takes(kind, Fraction),
        scale=None if takes(kind, Collection) else _scale(limit("ge"), limit("gt"), limit("le", "lt"), whole),
        brackets="" if takes(kind, str) else "{}" if takes(kind, Mapping) else "[]" if takes(kind, Collection) else "",
    )


def knobs_of(entry: Entry) -> list[Knob]:
    """The node's own, then any that its class does not know, so that they can be cleared, then the common ones."""
    fields = (entry.node_class or Node).model_fields
    wired = ["inputs", *entry.ports]
    declared = {name: _knob(name, f) for name, f in fields.items() if name not in wired and not f.exclude}
    common = [declared.pop(name) for name in ("label", "disable")]
    strays = [Knob(name, "This node has no such knob. Clear it.") for name in entry.knobs if name not in fields]
    leading = _LEADING if entry.runs_the_model else ()
    groups = [[declared.pop(name) for name in names.split() if name in declared] for names in leading]
    groups += [[*declared.values(), *strays], common]
    return [replace(knob, opens_group=knob is group[0]) for group in groups for knob in group]
