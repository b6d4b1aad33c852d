"""The settings that an expert would choose for footage, each with its reason."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from vsdavsr._for_nodes import PAIRS, parse_rate

from .._fields.frames import TELECINE_RATES
from .._fields.notices import ORDER_NAMES, knob_for
from .._graph.schema import make_node
from .._media.images.sequence import is_image
from .._media.reading.headers import loops
from .._node import Node
from .findings import Findings, inspect_footage

_FULL_HD, _WIDEST, _FASTEST = (1920, 1080), 3840, 60
_WORTH_ENLARGING, _MOST_ENLARGED = Fraction(6, 5), 4
_SQUARE = 0.01  # a pixel aspect this near to 1 is rounding
_REPEATS = 0.03  # the share of frames from which repeats make motion judder: 24 in 25 has 0.04
_DRAWN = 0.3  # and from which they suggest a cartoon
FLICKER, DIRT = 0.012, 0.6  # from which footage is said to have them: see Findings
_FIELD_KNOBS = {"deinterlace", "ivtc", "progressive"}
_SIZE_KNOBS = {"scale", "width", "height"}
_RATE_KNOBS = {"fps_factor", "fps_num", "times", "speed"}


@dataclass
class Advice:
    source: Path
    read: dict[str, Any]  # knobs of Read, beside `file`
    knobs: dict[str, Any]  # of STVSR
    reasons: list[str] = field(default_factory=list)  # whole sentences, which name no flag
    prior: str | None = None  # a named one that would help, and is not applied

    def nodes(self, output: Path) -> dict[str, Node]:
        described = {
            "Read": {"file": str(self.source)} | self.read,
            "STVSR": {"input": "Read"} | self.knobs,
            "Write": {"input": "STVSR", "file": str(output)},
        }
        return {name: make_node({"class": name} | knobs) for name, knobs in described.items()}


def fps_text(rate: Fraction) -> str:
    return f"{float(rate):.5g} fps" if rate < 25 else f"{float(rate):.4g} fps"


def _field_knob(found: Findings) -> str | None:
    if not found.scan.combed:
        return None if not found.flagged else "progressive" if found.scan.kind else "deinterlace"
    knob = knob_for(found.scan)
    possible = found.rate in TELECINE_RATES or found.scan.cadence == PAIRS or found.soft_pulldown
    return knob if possible else "deinterlace"


def _choose_fields(found: Findings, advice: Advice) -> None:
    if (knob := _field_knob(found)) is None:
        return
    scan, advice.read[knob] = found.scan, True
    if knob == "progressive":
        reason = "The flags say interlaced, but the pictures are progressive, so they are taken as they are."
    elif knob == "ivtc" and scan.cadence == PAIRS:
        reason = "The fields of each picture lie in two frames, so they are matched up again."
    elif knob == "ivtc":
        video = ", and the video among it is converted to that rate" * (scan.kind == "mixed")
        reason = f"It is telecined film, so inverse telecine gives back the film's own frames{video}."
    elif scan.order:
        what = "interlaced" if scan.kind == "interlaced" else "partly interlaced"
        unflagged = ", though no flag says so" * (not found.flagged)
        reason = f"It is {what}, {ORDER_NAMES[scan.order]}{unflagged}, so each field becomes a frame."
    else:
        reason = "The flags say interlaced, and the pictures do not tell, so each field becomes a frame."
    advice.reasons.append(reason)


def _choose_crop(found: Findings, advice: Advice) -> None:
    borders = found.borders
    if any(borders.crop):
        bars = any(borders.crop[:3]) or borders.bottom > borders.torn + 1
        what = " and ".join(["black bars"] * bars + ["a tape's noisy last lines"] * bool(borders.torn))
        advice.read["crop"] = ",".join(map(str, borders.crop))
        advice.reasons.append(f"It has {what}, which are cut off: {sides_text(borders.crop)}.")


def sides_text(crop: tuple[int, ...]) -> str:
    sides = ("left", "top", "right", "bottom")
    return ", ".join(f"{depth} pixels at the {side}" for side, depth in zip(sides, crop, strict=True) if depth)


def _cropped_size(found: Findings, crop: Any) -> tuple[int, int]:
    """A crop that Read will refuse counts as none."""
    numbers = str(crop).replace(",", " ").strip("[]()").split()
    given = len(numbers) == 4 and all(number.isdecimal() for number in numbers)
    left, top, right, bottom = map(int, numbers) if given else found.borders.crop if crop == "auto" else (0,) * 4
    return max(found.width - left - right, 1), max(found.height - top - bottom, 1)


def _choose_size(found: Findings, advice: Advice) -> Fraction:
    """Returns how many times larger it is to be."""
    (width, height), knobs = _cropped_size(found, advice.read.get("crop")), advice.knobs
    aspect = found.aspect if abs(found.aspect - 1) > _SQUARE else Fraction(1)
    if aspect != 1 and not knobs.keys() >= {"width", "height"}:
        knobs["square_pixels"] = True
        advice.reasons.append(
            f"Its pixels have the shape {aspect.numerator}:{aspect.denominator}, and are made square."
        )
    if knobs.keys() & _SIZE_KNOBS:
        return Fraction(knobs.get("height", 0), height) or Fraction(knobs.get("width", 0), width) or knobs["scale"]
    shown = width * aspect
    across, down = _FULL_HD if shown >= height else _FULL_HD[::-1]
    zoom = min(across / shown, Fraction(down, height), Fraction(_MOST_ENLARGED))
    if zoom < _WORTH_ENLARGING:
        knobs |= {"width": max(width, _WIDEST)} if aspect != 1 and shown > _WIDEST else {"scale": 1}
        advice.reasons.append(f"At {width}x{height} it is large enough, so it is restored without enlarging.")
        return Fraction(1)
    if zoom.denominator == 1:
        knobs["scale"] = int(zoom)
    else:
        knobs |= {"height": down} if zoom == Fraction(down, height) else {"width": across}
    why = "which is as far as it bears" if zoom == _MOST_ENLARGED else f"to fit {across}x{down}"
    advice.reasons.append(f"It is enlarged {float(zoom):.3g} times from {width}x{height}, {why}.")
    return zoom


def _choose_rate(found: Findings, advice: Advice) -> None:
    read, knobs, rate = advice.read, advice.knobs, parse_rate(advice.read.get("fps") or found.rate)
    film_in_fields = read.get("deinterlace") and found.scan.cadence is not None
    if "dedup" not in knobs and (found.brief_repeats > _REPEATS or film_in_fields):
        knobs["dedup"] = True
        share = "Some" if film_in_fields else f"{found.brief_repeats:.0%}"
        advice.reasons.append(f"{share} of its frames are repeats, which new frames replace, so that motion is even.")
    if knobs.keys() & _RATE_KNOBS:
        return
    if read.get("deinterlace") and 2 * rate > _FASTEST:
        knobs["fps_num"], knobs["fps_den"] = rate.as_integer_ratio()
        advice.reasons.append(f"It stays at {fps_text(rate)}, since a frame for each field would pass {_FASTEST} fps.")
        return
    if read.get("ivtc") and found.scan.cadence != PAIRS and rate in TELECINE_RATES:
        rate *= Fraction(4, 5)
    knobs["fps_factor"] = 1
    advice.reasons.append(f"It keeps the motion's own rate, {fps_text(rate * (1 + bool(read.get('deinterlace'))))}.")


def _choose_cleaning(found: Findings, advice: Advice) -> None:
    if "deflicker" not in advice.knobs and found.flicker > FLICKER:
        advice.knobs["deflicker"] = 1.0
        advice.reasons.append(f"Its brightness flickers by about {found.flicker:.0%}, which is evened out.")
    if "dirt" in advice.knobs or found.dirt <= DIRT:
        return
    if found.flicker > FLICKER:
        advice.knobs["dirt"] = 0.5
        advice.reasons.append("It has old film's specks, which last one frame and are painted over.")
    else:
        advice.reasons.append("It has specks that last one frame. They may be spray, so they stay unless dirt is set.")


def advise(path: Path, read: Mapping[str, Any] | None = None, knobs: Mapping[str, Any] | None = None) -> Advice:
    """`read` and `knobs` are what the user has set, of Read and of STVSR. Those stand, and the rest suit them."""
    advice = Advice(
        path, {name: value for name, value in (read or {}).items() if value is not False}, dict(knobs or {})
    )
    rate = parse_rate(advice.read["fps"]) if "fps" in advice.read else None
    found = inspect_footage(path, advice.read.get("track"), rate, advice.read.get("layer"))
    if not advice.read.keys() & _FIELD_KNOBS:
        _choose_fields(found, advice)
    if "crop" not in advice.read:
        _choose_crop(found, advice)
    zoom = _choose_size(found, advice)
    _choose_rate(found, advice)
    _choose_cleaning(found, advice)
    if "loop" not in advice.knobs and not advice.read.keys() & {"first", "last"} and not is_image(path) and loops(path):
        advice.knobs["loop"] = True
        advice.reasons.append("It is an animation that loops, so its last frame leads on to its first.")
    if zoom >= 2 and not advice.knobs.keys() & {"prior", "guide"}:
        advice.prior = "cartoon" if found.brief_repeats > _DRAWN else "photo"
    return advice


def cure(path: Path) -> str:
    """The knob of Read that makes whole frames of this footage."""
    return _field_knob(inspect_footage(path)) or "progressive"
