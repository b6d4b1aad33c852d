"""What a render record of format 1 leaves unsaid: every knob that had its default of release 1.0.0."""

from typing import Any

_ESTIMATOR = "ea4bd4adf3a1192c6cddeb5ff3df75680863e26898affdac320bf65823260909"
_SHIPPED = {
    "e420179e81af6f207c924d9fbce1bda983bf985de44430417f248b64dde64fc9": "default",
    "96d3e4debbc660605cb2a9e5f20e8b9c29f94d6f8378803b05270495221c38d7": "fast",
}
_MODEL = {
    "shutter": None, "sigma": None, "blur": 0.0, "align": "center", "model": "default", "iterations": None,
    "scene_cuts": "auto", "dedup": False, "matrix": None, "show": "result", "device": "auto", "precision": "auto",
    "tile": None,
}  # fmt: skip
_DEFAULTS: dict[str, dict[str, Any]] = {
    "Read": {"first": None, "last": None, "fps": None, "deinterlace": False},
    "Write": dict.fromkeys(["first", "last", "codec", "quality", "datatype"]) | {"channels": "auto", "raw": False},
    "STVSR": _MODEL | dict.fromkeys(["fps_factor", "fps_num", "fps_den", "mask"])
    | {"scale": 4, "mix": 1.0, "invert_mask": False},
    "Retime": _MODEL | {"speed": 0.5, "reverse": False, "scale": 1},
    "Degrade": {"scale": 4, "fps_factor": 5, "shutter": 360, "blur": 0, "sigma": 0, "align": "center", "seed": 0},
    "Reformat": dict.fromkeys(["type", "box_width", "box_height"]) | dict.fromkeys(["flip", "flop", "turn"], False)
    | {"scale": 1.0, "resize": "width", "filter": "Cubic"},
    "Crop": {"reformat": True},
    "FrameRange": {"first_frame": None, "last_frame": None},
    "AppendClip": {"firstFrame": None},
    "Colorspace": dict.fromkeys(["colorspace_in", "primary_in", "primary_out"]) | {"colorspace_out": "linear"},
    "Merge": {"operation": "over", "mix": 1.0},
    "Switch": {"which": 0},
    "Wipe": {"position": 0.5, "direction": "horizontal"},
}  # fmt: skip


def _fill_node(stored: dict[str, Any]) -> dict[str, Any]:
    given = dict(stored)
    kind, footage, weights = given.pop("class", None), given.pop("file", None), None
    knobs = _DEFAULTS.get(str(kind), {}) | given
    if kind in ("STVSR", "Retime") and not given.get("disable"):
        digest = given.pop("model", None)
        del knobs["model"]
        weights = {"digest": digest, "shipped": _SHIPPED.get(str(digest)), "estimator": _ESTIMATOR}
    return {"kind": kind, "knobs": knobs, "given": list(given), "footage": footage, "weights": weights}


def fill_defaults(nodes: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """In the shape of format 2, and not yet validated."""
    return {name: _fill_node(stored) for name, stored in nodes.items()}
