"""The menus at the top of a panel. Each choice sets several knobs at once."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any

from vsdavsr._for_nodes import NAMED_PRIORS

from .._advice.naming import name_output
from .._node import Node
from .._shot import Shot
from .entries import Entry, is_on

_LINES = {720: "720p", 1080: "1080p", 1440: "1440p", 2160: "2160p (4K)"}
_RATES = [Fraction(rate) for rate in (24, 25, 30, 50, "60000/1001", 60, 120)]
_FORMATS = {
    ".mp4": "MP4, which plays anywhere",
    ".mkv": "Matroska",
    ".mov": "QuickTime, with ProRes",
    ".webm": "WebM",
    ".png": "PNG pictures",
    ".tif": "TIFF pictures",
    ".exr": "EXR pictures",
}
FIELDS = {"deinterlace": "Deinterlace", "ivtc": "Undo telecine", "progressive": "Treat as progressive"}

Knobs = Mapping[str, Any]  # None takes a knob back to its default
BROWSE = object()  # in place of a value: the user is to choose a file


@dataclass(frozen=True)
class Presets:
    label: str
    help: str
    choices: Mapping[str, Knobs]
    current: str  # one of the choices, or else words for what the knobs are set to


def rate_text(rate: Fraction) -> str:
    return f"{round(float(rate), 3 if rate < 24 else 2):g} fps" if rate else "variable rate"


def describe_shot(shot: Shot) -> str:
    return f"{shot.clip.width}x{shot.clip.height}, {rate_text(shot.clip.fps)}"


def _comparable(value: Any) -> Any:
    """So that 2 equals 2.0, and a switch that is off equals one that is not given."""
    with suppress(TypeError, ValueError):
        return float(value)
    return None if str(value).lower() in ("none", "false") else value


def _current(entry: Entry, choices: Mapping[str, Knobs], usual: Knobs | None = None) -> str:
    """`usual` is what it comes to when none of the knobs is given."""
    given = {knob: _comparable(entry.knobs.get(knob)) for knobs in choices.values() for knob in knobs}
    if usual and all(value is None for value in given.values()):
        given |= {knob: _comparable(value) for knob, value in usual.items()}
    matching = (label for label, knobs in choices.items() if all(given[k] == _comparable(v) for k, v in knobs.items()))
    return next(matching, "Custom")


def _size(entry: Entry, node: Node | None, source: Shot | None, result: Shot | None) -> Presets:
    width, height = (source.clip.width, source.clip.height) if source else (1, 1)
    # Where both sides are given, they make the pixels square, and any other size must keep their shape.
    shape = Fraction(node.width, node.height) if node and node.width and node.height else None
    # The result has the shape that counts, where `square_pixels` changes it.
    size = (result.clip.width, result.clip.height) if result else (width, height)
    aspect = shape or Fraction(*size)

    def side(knob: str, pixels: int) -> Knobs:
        knobs = {"scale": None, "width": None, "height": None, knob: str(pixels)}
        if shape:
            other, length = ("width", pixels * shape) if knob == "height" else ("height", pixels / shape)
            knobs[other] = str(max(2 * round(length / 2), 2))
        return knobs

    choices = {
        "Same size" if factor == 1 else f"{factor} times larger": side("height", factor * height)
        if shape and source
        else {"scale": str(factor), "width": None, "height": None}
        for factor in (1, 2, 3, 4)
    }
    current = _current(entry, choices, {"scale": "4" if entry.kind == "STVSR" else "1"})
    for lines, label in _LINES.items():  # each is a screen of 16:9, upright for upright footage, that it must fit
        across, down = (lines * 16 // 9, lines) if aspect >= 1 else (lines, lines * 16 // 9)
        choices[label] = side("width", across) if aspect > Fraction(across, down) else side("height", down)
        if current == "Custom" and result and max(size[0] / across, size[1] / down) == 1:
            current = label
    return Presets("Size", "The size of the result. Any other can be typed under More.", choices, current)


def _rate(entry: Entry, source: Shot | None) -> Presets:
    own = (source.clip.fps if source else 0) * (2 if is_on(entry.knobs.get("deinterlace")) else 1)
    cleared = dict.fromkeys(("fps_factor", "fps_num", "fps_den", "times"))
    choices: dict[str, Knobs] = {
        "Same rate" if factor == 1 else f"{factor} times the frames": cleared | {"fps_factor": str(factor)}
        for factor in (1, 2, 3, 4, 5)
    }
    for rate in _RATES:
        knobs = cleared | {"fps_num": str(rate.numerator), "fps_den": "1001" if rate.denominator > 1 else None}
        if rate > own or _current(entry, {"": knobs}) == "":
            choices[rate_text(rate)] = knobs
    help_ = "More frames make motion smoother, and take longer. Any other rate can be typed under More."
    return Presets("Frame rate", help_, choices, _current(entry, choices, {"fps_factor": "5"}))


def _prior(entry: Entry) -> Presets:
    cleared = dict.fromkeys(["prior", *(port for port in entry.side_ports if port == "guide")])
    choices: dict[str, Knobs] = {"None: no added texture": cleared}
    for name, prior in NAMED_PRIORS.items():
        download = f" ({prior.size / 1e6:.1f} MB to download)" * (not prior.is_here)
        choices[f"{name}: {prior.suits.lower()}{download}"] = cleared | {"prior": name}
    current = _current(entry, choices)
    if current == "Custom":
        current = "The guide input" if "guide" in entry.links else PurePath(str(entry.knobs.get("prior"))).name
    help_ = (
        "A network that draws fine texture, so that the result looks photographed. It takes longer. Any upscaler's "
        ".pth or .safetensors file will do; many are for non-commercial use only."
    )
    return Presets("Prior", help_, choices | {"Choose a file...": cleared | {"prior": BROWSE}}, current)


def field_choices() -> dict[str, Knobs]:
    """For a Read."""
    return {label: dict.fromkeys(FIELDS) | {knob: "true"} for knob, label in FIELDS.items()}


def _fields(entry: Entry) -> Presets:
    choices = {"Leave as they are": dict.fromkeys(FIELDS)} | field_choices()
    help_ = "Deinterlace tapes and broadcasts. Undo the telecine of film on 29.97 fps video, as on many DVDs."
    return Presets("Fields", help_, choices, _current(entry, choices))


def _format(entry: Entry, file: str) -> Presets:
    path, cleared = Path(file), dict.fromkeys(("codec", "quality", "pix_fmt", "datatype", "raw"))
    folder, suffix = file.removesuffix(path.name), path.suffix
    choices: dict[str, Knobs] = {
        label: cleared | {"file": folder + name_output(path, new)} for new, label in _FORMATS.items()
    }
    help_ = "The kind of file, which follows from the end of its name."
    return Presets("Format", help_, choices, _FORMATS.get(suffix.lower(), suffix))


def presets_of(entry: Entry, source: Shot | None, result: Shot | None) -> Iterator[Presets]:
    """With the shots of its input and of its output, once those are known."""
    if entry.kind in ("STVSR", "Retime"):
        yield _size(entry, None if isinstance(entry.node, str) else entry.node, source, result)
    if entry.kind == "STVSR":
        yield _rate(entry, source)
    if entry.runs_the_model and "prior" in entry.fields:
        yield _prior(entry)
    if entry.kind == "Read":
        yield _fields(entry)
    if entry.kind == "Write" and isinstance(file := entry.knobs.get("file"), str):
        yield _format(entry, file)
