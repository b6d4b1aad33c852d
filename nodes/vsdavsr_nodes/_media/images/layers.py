"""Chooses the picture among the layers of an EXR, or the pages of a TIFF."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vsdavsr._for_nodes import InputError

from ..._node import KnobError

_MAIN = "rgba"  # Nuke's name for the channels that have no layer
# What renderers call the finished picture, best first.
_BEAUTY = (_MAIN, "rgb", "composite.combined", "beauty", "combined", "finalimage", "final", "main", "c", "ci")
_COLOURS = (("r", "g", "b"), ("red", "green", "blue"), ("y",))
_REDUCED = 1  # in TIFF's NewSubfileType: a thumbnail


@dataclass(frozen=True)
class Layer:
    name: str
    part: int
    colours: tuple[int, ...]  # three channels, which are the same one if it is grey
    alpha: int | None
    is_picture: bool = True  # and not data, such as depth


def plain(spec: Any, part: int = 0, name: str = _MAIN) -> Layer:
    """Takes channels by their order, as formats without layers do."""
    colours = [c for c in range(spec.nchannels) if c != spec.alpha_channel]
    alpha = spec.alpha_channel if spec.alpha_channel >= 0 and colours else None
    return Layer(name, part, tuple(colours[:3] if len(colours) >= 3 else [0] * 3), alpha)


def _exr_layers(spec: Any, part: int, parts: int) -> list[Layer]:
    groups: dict[str, dict[str, int]] = {}
    unnamed = spec.get_string_attribute("name") if parts > 1 else ""
    for index, channel in enumerate(spec.channelnames):
        prefix, _, letter = channel.rpartition(".")
        groups.setdefault(prefix, {})[letter.lower()] = index
    layers, shared_alpha = [], groups.get("", {}).get("a")
    for prefix, channels in groups.items():
        name, alpha = prefix or unnamed or _MAIN, channels.pop("a", channels.pop("alpha", shared_alpha))
        letters = next((c for c in _COLOURS if set(c) <= channels.keys() and "x" not in channels), None)
        if letters is None and {"x", "y", "z"} <= channels.keys():
            layers.append(Layer(name, part, tuple(channels[axis] for axis in "xyz"), alpha, False))
        elif letters is None and (channels or len(groups) == 1):
            order = list(channels.values()) or [0]
            layers.append(Layer(name, part, tuple((order + order[-1:] * 2)[:3]), alpha if channels else None, False))
        elif letters:
            layers.append(Layer(name, part, tuple(channels[letter] for letter in (letters * 3)[:3]), alpha))
            others = {spec.channelnames[i]: i for letter, i in channels.items() if letter not in letters}
            layers += [Layer(channel, part, (i,) * 3, None, False) for channel, i in others.items()]
    return layers


def layers_in(kind: str, specs: Sequence[Any]) -> list[Layer]:
    """`kind` is OpenImageIO's name for the format, and `specs` describe the file's parts."""
    if kind == "openexr":
        return [layer for part, spec in enumerate(specs) for layer in _exr_layers(spec, part, len(specs))]
    pages = [part for part, spec in enumerate(specs) if not spec.get_int_attribute("tiff:subfiletype") & _REDUCED]
    return [plain(specs[part], part, f"page{n}" if len(pages) > 1 else _MAIN) for n, part in enumerate(pages or [0], 1)]


def _find_by_name(layers: Sequence[Layer], name: str) -> list[Layer]:
    """By its whole name, or else by the end of it."""
    whole = [layer for layer in layers if layer.name == name]
    return whole or [layer for layer in layers if f".{layer.name}".casefold().endswith(f".{name}".casefold())]


def choose(path: Path, layers: Sequence[Layer], wanted: str | None) -> Layer:
    names = ", ".join(layer.name for layer in layers)
    if wanted is not None:
        if len(found := _find_by_name(layers, wanted)) != 1:
            raise KnobError("layer", f"{path.name} has {'several of' if found else 'no'} {wanted!r}: it has {names}")
        return found[0]
    pictures = [layer for layer in layers if layer.is_picture] or list(layers)
    found = next(filter(None, (_find_by_name(pictures, name) for name in (*_BEAUTY, "page1", "left"))), pictures)
    if len(found) > 1:
        raise InputError(f"{path}: say which layer is the picture, with --layer or the knob layer: {names}")
    return found[0]
