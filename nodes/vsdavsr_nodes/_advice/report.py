"""Findings in plain words, and as data."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from vsdavsr._for_nodes import PAIRS

from .._fields.notices import ORDER_NAMES
from .choices import DIRT, FLICKER, fps_text, sides_text
from .findings import Findings

_NOISE = ((1.5, "Clean"), (3.5, "Slight"), (7, "Moderate"), (float("inf"), "Heavy"))
_SOFTNESS = ((0.25, "Sharp"), (0.7, "A little soft"), (1.3, "Soft"), (float("inf"), "Very soft"))
_SHUTTER = ((60, "Short: little motion blur"), (240, "Usual"), (float("inf"), "Open: much motion blur"))
_COMPRESSION = ((0.25, "no blocks or ringing to repair"), (0.75, "some blocks or ringing"), (2, "blocks or ringing"))


def _grade(value: float, grades: tuple[tuple[float, str], ...]) -> str:
    return next(word for limit, word in grades if value < limit)


def _cadence(found: Findings) -> str | None:
    if found.scan.cadence:
        return ":".join(map(str, found.scan.cadence * (2 if found.scan.cadence == PAIRS else 1)))
    return "3:2" if found.soft_pulldown else None


def as_data(found: Findings, estimates: Mapping[str, float]) -> dict[str, Any]:
    """Where too little moves to tell the scan, the flags stand in."""
    scan = found.scan.kind or ("interlaced" if found.flagged else "progressive")
    return {
        "width": found.width,
        "height": found.height,
        "fps": str(found.rate),
        "seconds": found.seconds,
        "pixel_aspect": f"{found.aspect.numerator}:{found.aspect.denominator}",
        "scan": scan,
        "scan_seen": found.scan.kind is not None,
        "field_order": None if scan == "progressive" else found.scan.order or found.flagged,
        "flagged": found.flagged,
        "cadence": _cadence(found),
        "repeats": round(found.repeats, 3),
        "crop": list(found.borders.crop),
        **estimates,
        "flicker": round(found.flicker, 3),
        "dirt": round(found.dirt, 2),
        "cut_short": found.cut_short,
        "undecodable": found.undecodable,
    }


def _scan_text(found: Findings) -> str:
    flags = "interlaced" if found.flagged else "progressive"
    if found.scan.kind is None:
        return f"The pictures do not tell. The flags say {flags}."
    what = {
        "progressive": "Progressive",
        "interlaced": "Interlaced",
        "telecined": "Telecined film",
        "mixed": f"Mixed: about {found.scan.video_share:.0%} is interlaced video, and the rest is film or progressive",
    }[found.scan.kind]
    return what + f", though the flags say {flags}" * (found.scan.combed != bool(found.flagged)) + "."


def _order_text(found: Findings) -> str:
    order = found.scan.order if found.scan.combed else None if found.scan.kind else found.flagged
    if order is None:
        return "None."
    against = f", though the flags say {ORDER_NAMES[found.flagged]}" if found.flagged not in (None, order) else ""
    return f"{ORDER_NAMES[order].capitalize()}{against}{'. It changes in places' * found.scan.order_changes}."


def _cadence_text(found: Findings) -> str:
    parts = []
    if found.scan.cadence == PAIRS:
        parts.append("Each picture lasts two fields, out of step with the frames.")
    elif cadence := _cadence(found):
        parts.append(f"{cadence} pulldown{'' if found.scan.cadence else ', by flags alone'}.")
    parts.append(
        f"{found.repeats:.0%} of the frames repeat the one before." if found.repeats > 0.005 else "No repeats."
    )
    return " ".join(parts)


def in_words(found: Findings, estimates: Mapping[str, float]) -> dict[str, str]:
    """By subject."""
    length = f", {timedelta(seconds=max(round(found.seconds), 1))} long" if found.seconds else ""
    shape = f"{found.aspect.numerator}:{found.aspect.denominator}, shown as {round(found.width * found.aspect)}"
    lines = "line is" if found.borders.torn == 1 else f"{found.borders.torn} lines are"
    torn = f" The last {lines} a tape's noise." * bool(found.borders.torn)
    damage = [_grade(estimates["repair"], _COMPRESSION)]
    damage += [f"flicker of about {found.flicker:.0%}"] * (found.flicker > FLICKER)
    damage += ["specks or dropouts"] * (found.dirt > DIRT)
    losses = " Some frames do not decode." * found.undecodable + " The file is cut short." * found.cut_short
    return {
        "Picture": f"{found.width}x{found.height}{' once upright' * found.turned}, {fps_text(found.rate)}{length}.",
        "Scan": _scan_text(found),
        "Field order": _order_text(found),
        "Cadence": _cadence_text(found),
        "Black bars": f"{sides_text(found.borders.crop) or 'None'}.{torn}",
        "Pixel shape": "Square." if found.aspect == 1 else f"{shape}x{found.height}.",
        "Noise": f"{_grade(estimates['sigma'], _NOISE)} (sigma {estimates['sigma']:g}).",
        "Softness": f"{_grade(estimates['blur'], _SOFTNESS)} (blur {estimates['blur']:g}).",
        "Shutter": f"{_grade(estimates['shutter'], _SHUTTER)} ({estimates['shutter']:g} degrees).",
        "Damage": f"{'; '.join(damage).capitalize()} (repair {estimates['repair']:g}).{losses}",
    }
