"""Tells the user where the pictures contradict the flags or the knobs, and where they say too little."""

import warnings
from dataclasses import replace

from vsdavsr._for_nodes import FieldOrder, InputError, Scan

from .._shot import Shot
from .deinterlace import as_progressive

ORDER_NAMES = {"tff": "top field first", "bff": "bottom field first"}
_KINDS = {"interlaced": "interlaced video", "telecined": "telecined film", "mixed": "partly interlaced video"}


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def knob_for(scan: Scan) -> str:
    """The knob of Read that suits what the pictures show. Fields lose nothing by `deinterlace`, whatever they are."""
    if scan.kind == "progressive":
        return "progressive"
    mostly_film = scan.kind == "mixed" and scan.cadence is not None and sum(scan.cadence) % 5 == 0
    return "ivtc" if scan.kind == "telecined" or (mostly_film and scan.video_share < 0.5) else "deinterlace"


def check_scan(shot: Shot) -> Shot:
    """For the model, which takes whole frames."""
    scan, shot = shot.scan() if shot.scan else Scan(None, None), replace(shot, scan=None)
    if not shot.interlaced:
        if scan.combed:
            _warn(
                f"the footage shows combing: it is {_KINDS[str(scan.kind)]}, though no flag says so. "
                f"Give --{knob_for(scan)}, or --progressive to leave it as it is"
            )
        return shot
    if scan.kind == "progressive":
        _warn("the pictures are progressive, and are taken so whatever their flags say")
        return as_progressive(shot)
    seen = f". Its pictures call for --{knob_for(scan)}" * scan.combed
    raise InputError(
        "the footage is interlaced: give --deinterlace, or --ivtc if it is telecined film, "
        f"or --progressive if it is only flagged so (Read has knobs of the same names){seen}"
    )


def warn_of_order(scan: Scan, flagged: FieldOrder | None, asked: str) -> None:
    if scan.order_changes:
        _warn("the field order changes within the footage: --deinterlace follows it, unless --field-order is given")
    elif asked != "auto":
        if scan.order not in (None, asked):
            _warn(f"the motion shows {ORDER_NAMES[str(scan.order)]}, so it will jerk with --field-order {asked}")
    elif scan.order and flagged and scan.order != flagged:
        _warn(f"the flags say {ORDER_NAMES[flagged]}, but the motion shows {ORDER_NAMES[scan.order]}, which is used")
    elif not (scan.order or flagged or scan.kind):
        _warn("neither the flags nor the motion tell the field order: if the result jerks, give --field-order bff")


def warn_of_deinterlacing(scan: Scan) -> None:
    if scan.kind == "progressive":
        _warn("the pictures are progressive, so --deinterlace shows each twice: --progressive keeps them as they are")
    elif scan.kind == "telecined":
        _warn("the footage is telecined film, so --deinterlace repeats its frames: --ivtc gives each of them once")


def warn_of_inverse_telecine(scan: Scan) -> None:
    if scan.kind == "interlaced":
        _warn(
            "the footage is interlaced video, and not film: it is converted evenly to the film's rate, "
            "but --deinterlace would keep all of its motion"
        )
    elif scan.kind == "mixed":
        _warn(
            f"about {scan.video_share:.0%} of the footage is interlaced video, and not film: "
            "those parts are converted evenly to the film's rate"
        )
    elif scan.kind == "progressive":
        _warn("the pictures show no telecine: unless one in five is a repeat, --ivtc converts them to the film's rate")
