"""Faults in the editor's own words, and the changes that would mend them."""

import re
from dataclasses import dataclass, field
from typing import Literal

from .._graph.registry import node_classes
from .entries import Entries, Entry, upstream
from .presets import FIELDS, Knobs, field_choices

NO_WRITE = "There is nothing to render, since the graph has no enabled Write node."
_FLAG = re.compile(r"(?:\b([Gg]ive) )?(?<![^\s(])--([a-z][a-z-]*)(?=[\s,.;:)]|$)")
_RENDER_ADVICE = re.compile(r"[.:,;] (?:[Gg]ive|or give|then run again with) --(?:resume|overwrite).*")
_INTERLACED = "the footage is interlaced: give"
_MATRIX_GUESS = re.compile(r'the source has no matrix, .*matrix="(\w+)"')
_NOT_FETCHED = re.compile(r": fetch it with `davsr priors (\S+)`")
_CALLED_FOR = re.compile(r"call for --(\w+)")
_FIELD_ADVICE = {
    "deinterlace": "It looks like video, so deinterlace it.",
    "ivtc": "It looks like film, so undo the telecine.",
    None: "Deinterlace it if it is video, or undo the telecine if it is film.",
}


@dataclass(frozen=True)
class Cure:
    """What a button does."""

    label: str
    action: Literal["set", "browse", "fetch", "add", "open", "reopen"]
    node: str = ""
    knobs: Knobs = field(default_factory=dict)  # for "set"
    subject: str = ""  # the knob to browse for, the prior to fetch, the class to add, or the path to reopen


def blamed_knob(fault: str) -> str | None:
    found = re.match(r"(?:unknown )?knob (\w+)", fault)
    return found[1] if found else None


def _label_for_flag(found: re.Match[str]) -> str:
    knob = found[2].replace("-", "_")
    owner = next((kind for kind, node in node_classes().items() if knob in node.model_fields), None)
    if owner is None:
        return found[0]
    verb = {"Give": "Choose ", "give": "choose "}.get(found[1], "")
    return f'{verb}"{FIELDS.get(knob) or Entry(owner).wording(knob).label}"'


def reword(message: str, entry: Entry | None = None) -> str:
    """With labels in place of flags, and of the knob of `entry` that it blames."""
    if _INTERLACED in message:
        called_for = _CALLED_FOR.search(message)
        advice = _FIELD_ADVICE.get(called_for and called_for[1], _FIELD_ADVICE[None])
        message = f"{message.partition(_INTERLACED)[0]}The footage is interlaced. {advice}"
    if guess := _MATRIX_GUESS.match(message):
        return f"The footage has no colour tags, so its matrix is taken to be {guess[1]}, from its size."
    message = _FLAG.sub(_label_for_flag, _NOT_FETCHED.sub("", _RENDER_ADVICE.sub("", message)))
    if entry:
        message = re.sub(r"^knob (\w+)", lambda found: entry.wording(found[1]).label, message)
        for knob in (knob for knob in entry.fields if "_" in knob):  # the others' names are plain words
            message = re.sub(rf"(?<!\S){knob}(?![^\s,:])", f'"{entry.wording(knob).label}"', message)
    return message[:1].upper() + message[1:] if re.match(r"[a-z]+[,:]? ", message) else message


def field_cures(entries: Entries, name: str, message: str) -> list[Cure]:
    """One for each way with fields that a fault or a warning names, with the one that it calls for first."""
    named = [*_CALLED_FOR.findall(message), *(flag for _, flag in _FLAG.findall(message))]
    feeding, choices = upstream(entries, [name]), field_choices()
    reads = [other for other, entry in entries.items() if other in feeding and entry.kind == "Read"]
    stream = name
    while stream in feeding and stream not in reads:  # up the first inputs, past masks and guides
        feeding.remove(stream)
        stream = entries[stream].links.get(0, "")
    if stream not in reads:
        return []
    knobs = [knob for knob in dict.fromkeys(named) if knob in FIELDS and not entries[stream].is_on(knob)]
    return [Cure(FIELDS[knob], "set", stream, choices[FIELDS[knob]]) for knob in knobs]


def cures_for(entries: Entries, name: str, fault: str) -> list[Cure]:
    entry, knob = entries[name], blamed_knob(fault)
    if not fault:
        return []
    if cures := field_cures(entries, name, fault):
        return cures
    if missing := _NOT_FETCHED.search(fault):
        return [
            Cure("Download it...", "fetch", name, subject=missing[1]),
            Cure("Do without", "set", name, {"prior": None}),
        ]
    if fault.startswith(("prior ", "model ")) and (network := fault.split()[0]) in entry.knobs:
        browse = Cure("Choose the file...", "browse", name, subject=network)
        return [browse, Cure("Do without" if network == "prior" else "Reset Model", "set", name, {network: None})]
    if rivals := re.match(r"(\w+) takes the place of (\w+)", fault):
        given = [knob for knob in rivals.groups() if knob in entry.knobs]
        return [Cure(f"Clear {entry.wording(knob).label}", "set", name, {knob: None}) for knob in reversed(given)]
    if knob == "file" or (entry.kind == "Read" and knob is None):
        return [Cure("Choose the file...", "browse", name, subject="file")] if "file" in entry.fields else []
    if knob and knob in entry.knobs and not (knob in entry.fields and entry.fields[knob].is_required()):
        verb = "Reset" if knob in entry.fields else "Remove"
        return [Cure(f"{verb} {entry.wording(knob).label}", "set", name, {knob: None})]
    return []


def explain_refusal(entries: Entries, viewed: str | None, message: str) -> tuple[str, list[Cure]]:
    """Why a render cannot start, and its cures. `viewed` is the node that a new Write would take."""
    if message == NO_WRITE:
        writes = [name for name, entry in entries.items() if entry.kind == "Write"]
        cures = [Cure(f"Enable {name}", "set", name, {"disable": None}) for name in writes]
        return message, cures or [Cure(f"Add a Write to {viewed}", "add", viewed, subject="Write")] if viewed else cures
    for name, entry in entries.items():
        if (fault := message.removeprefix(f"node {name}: ")) != message:
            return f"{name}: {reword(fault, entry)}", cures_for(entries, name, fault)
    return reword(message), []
