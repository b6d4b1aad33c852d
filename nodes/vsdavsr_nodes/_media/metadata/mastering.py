"""HDR10's static metadata, between frame props and each place that stores it."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any

Props = Mapping[str, Any]
_CHROMA_UNITS, _LIGHT_UNITS = 50_000, 10_000  # to 1, and to a nit, in SMPTE ST 2086
_DISPLAY = ("PrimariesX", "PrimariesY", "WhitePointX", "WhitePointY", "MaxLuminance", "MinLuminance")
_LEVELS = ("ContentLightLevelMax", "ContentLightLevelAverage")


def of_props(props: Props) -> dict[str, Any]:
    return {name: props[name] for name in props if name.startswith(("MasteringDisplay", "ContentLightLevel"))}


def _display_props(values: Sequence[float]) -> dict[str, Any]:
    parts = list(values[0:6:2]), list(values[1:6:2]), *values[6:]
    return {f"MasteringDisplay{name}": part for name, part in zip(_DISPLAY, parts, strict=True)}


def display(props: Props) -> list[float]:
    """x and y of red, green, blue and white, then the most and the least light in nits; or nothing."""
    if not all(f"MasteringDisplay{name}" in props for name in _DISPLAY):
        return []
    xs, ys, *rest = (props[f"MasteringDisplay{name}"] for name in _DISPLAY)
    return [value for point in zip(xs, ys, strict=True) for value in point] + rest


def levels(props: Props) -> list[int]:
    """MaxCLL and MaxFALL in nits, or nothing."""
    return [props.get(name, 0) for name in _LEVELS] if _LEVELS[0] in props else []


def _in_units(values: Sequence[float]) -> list[int]:
    return [round(value * (_CHROMA_UNITS if i < 8 else _LIGHT_UNITS)) for i, value in enumerate(values)]


def of_side_data(shown_on: bytes, light: bytes) -> dict[str, Any]:
    """From FFmpeg's AVMasteringDisplayMetadata and AVContentLightMetadata."""
    props = dict(zip(_LEVELS, struct.unpack_from("2I", light), strict=True)) if light else {}
    if shown_on and all((fields := struct.unpack_from("22i", shown_on))[20:]):
        *points, least, most = (n / (d or 1) for n, d in zip(fields[0:20:2], fields[1:20:2], strict=True))
        props |= _display_props([*points, most, least])
    return props


def of_png(shown_on: bytes, light: bytes) -> dict[str, Any]:
    props: dict[str, Any] = {}
    if len(light) == 8:
        props |= {name: n // _LIGHT_UNITS for name, n in zip(_LEVELS, struct.unpack(">2I", light), strict=True)}
    if len(shown_on) == 24:
        counts = enumerate(struct.unpack(">8H2I", shown_on))
        props |= _display_props([n / (_CHROMA_UNITS if i < 8 else _LIGHT_UNITS) for i, n in counts])
    return props


def for_png(props: Props) -> dict[bytes, bytes]:
    chunks = {}
    if values := display(props):
        chunks[b"mDCV"] = struct.pack(">8H2I", *_in_units(values))
    if light := levels(props):
        chunks[b"cLLI"] = struct.pack(">2I", *(nits * _LIGHT_UNITS for nits in light))
    return chunks


def for_x26x(props: Props, display_name: str, light_name: str) -> list[str]:
    """In the syntax that x264 and x265 share."""
    settings = []
    if values := display(props):
        syntax = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({8},{9})"
        settings.append(f"{display_name}={syntax.format(*_in_units(values))}")
    if light := levels(props):
        settings.append(f"{light_name}={light[0]},{light[1]}")
    return settings
