"""Between the data of a graph file and nodes."""

from collections.abc import Iterator, Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import ValidationError

from vsdavsr._for_nodes import InputError, Options, refusal

from .._node import Node
from .registry import hint, match, node_classes
from .text import parse

VERSION = 1
MAX_NODES = 2000
PLACE = ("xpos", "ypos")


def choices_of(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        yield from [argument] if get_origin(annotation) is Literal else choices_of(argument)


def takes(annotation: Any, kind: type) -> bool:
    """Whether a knob's type is `kind`, or a union with it."""
    origin = get_origin(annotation) or annotation
    if origin in (Union, UnionType, Annotated):
        return any(takes(argument, kind) for argument in get_args(annotation))
    return isinstance(origin, type) and issubclass(origin, kind)


def _known_keys(data: dict[str, Any], known: Sequence[str], what: str) -> dict[str, Any]:
    result = {}
    for given, value in data.items():
        key = match(given, known)
        if key is None:
            raise InputError(f"unknown {what} {given}: {hint(given, known)}")
        if key in result:
            raise InputError(f"the {what} {key} is a duplicate")
        result[key] = value
    return result


def _fault(node: type[Node], error: ValidationError) -> str:
    fault = error.errors()[0]
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return message
    knob, value = str(fault["loc"][0]), fault["input"]
    if fault["type"] == "missing" and len(fault["loc"]) == 1:
        return f"knob {knob} is missing" + (" (a name that starts with # must be in quotes)" if knob == "file" else "")
    choices = list(choices_of(node.model_fields[knob].annotation))
    advice = f": {hint(value, choices)}" if choices and isinstance(value, str) else ""
    if knob in Options.model_fields and node.model_fields[knob].json_schema_extra:
        return f"knob {refusal(knob, value)}{advice}"
    return f"knob {knob}: {message[0].lower()}{message[1:]}, not {value!r}{advice}"


def make_node(data: Any) -> Node:
    key = match("class", data) if isinstance(data, dict) else None
    if key is None or not isinstance(data[key], str):
        raise InputError("it needs a class, as in {class: Read, file: in.mp4}")
    classes = node_classes()
    name = match(data[key], classes)
    if name is None:
        raise InputError(f"unknown class {data[key]}: {hint(data[key], classes)}")
    node = classes[name]
    knobs = _known_keys({k: v for k, v in data.items() if k != key}, ["input", *node.model_fields], "knob")
    for knob, value in knobs.items():
        if isinstance(value, str) and knob != "input":
            annotation = node.model_fields[knob].annotation
            # `--set` gives a mapping as text.
            keyed = value.startswith("{") and takes(annotation, Mapping)
            try:
                knobs[knob] = parse(value) if keyed else match(value, choices_of(annotation)) or value
            except InputError as error:
                raise InputError(f"knob {knob}: {error}") from error
    try:
        made = node(**{knob: value for knob, value in knobs.items() if value is not None})
    except ValidationError as error:
        raise InputError(_fault(node, error)) from error
    for knob, value in knobs.items():
        kept = getattr(made, knob, None)
        if isinstance(value, dict) and isinstance(kept, dict) and len(kept) < len(value):  # such as 1 and 01
            raise InputError(f"knob {knob}: two of its keys are the same number")
    return made


def _apply(nodes: dict[str, Any], setting: str) -> None:
    target, equals, text = setting.partition("=")
    given, dot, knob = target.rpartition(".")
    if not (equals and dot):
        raise InputError(f"--set takes Node.knob=value, not {setting!r}")
    name = match(given, nodes)
    if name is None:
        raise InputError(f"--set {target}: there is no node {given}: {hint(given, nodes)}")
    if isinstance(nodes[name], dict):
        replaced = ("input", "inputs") if knob.lower() in ("input", "inputs") else (knob.lower(),)
        kept = {key: value for key, value in nodes[name].items() if key.lower() not in replaced}
        nodes[name] = kept | {
            knob: parse(text) if text in ("", "null") or (text.startswith("[") and text.endswith("]")) else text
        }


def described_in(data: Any) -> dict[str, Any]:
    """What a file's data says of each node, not yet checked."""
    if not isinstance(data, dict):
        raise InputError("a graph file starts with `version: 1`, followed by `nodes:`")
    version = data.get(match("version", data) or "")
    if not (
        isinstance(version, str) and version.removesuffix(".0").isdecimal() and len(version) < 9 and float(version) >= 1
    ):
        raise InputError(f"the file needs `version: {VERSION}`")
    if float(version) > VERSION:
        raise InputError(f"version {version} is newer than this release reads ({VERSION}): upgrade vsdavsr")
    described = _known_keys(data, ["version", "nodes"], "key").get("nodes")
    if not isinstance(described, dict) or len(described) > MAX_NODES:
        raise InputError(f"`nodes:` must be followed by up to {MAX_NODES} `Name: {{class: ...}}` entries")
    return described


def to_nodes(data: Any, settings: Sequence[str] = ()) -> dict[str, Node]:
    described = described_in(data)
    for setting in settings:
        _apply(described, setting)
    nodes = {}
    for name, knobs in described.items():
        try:
            nodes[name] = make_node(knobs)
        except InputError as error:
            raise InputError(f"node {name}: {error}") from error
    return nodes


def node_data(node: Node) -> dict[str, Any]:
    name = next((name for name, known in node_classes().items() if known is type(node)), None)
    if name is None:
        raise InputError(
            f"{type(node).__name__} is not in the entry point group vsdavsr.nodes, so a file cannot name it"
        )
    knobs = node.model_dump(mode="json", exclude_unset=True, exclude={"inputs"})
    inputs = {"input": node.inputs[0]} if len(node.inputs) == 1 else {"inputs": node.inputs} if node.inputs else {}
    place = {knob: getattr(node, knob) for knob in PLACE if knob in node.model_fields_set - knobs.keys()}
    return {"class": name} | inputs | knobs | place


def to_data(nodes: dict[str, Node]) -> dict[str, Any]:
    return {"version": VERSION, "nodes": {name: node_data(node) for name, node in nodes.items()}}
