"""Changes to the keys of a Retime: the input frame that each of some output frames shows."""

from collections.abc import Mapping
from typing import Any

from .._nodes.retime import Retime
from .._shot import Shot

Keys = Mapping[int, float]


def keys_of(node: Retime, source: Shot, result: Shot | None) -> Keys:
    """Its own, or the two that stand for its constant speed."""
    if node.frame:
        return dict(sorted(node.frame.items()))
    if result is None:
        return {}
    ends = (source.last, source.first) if node.reverse else (source.first, source.last)
    return dict(zip((result.first, result.last), map(float, ends), strict=True))


def move_key(keys: Keys, key: int, output: float, value: float, source: Shot) -> tuple[int, Keys]:
    """The key's new number, and all the keys. It stays between its neighbours, and within the input."""
    low = max((other + 1 for other in keys if other < key), default=round(output))
    high = min((other - 1 for other in keys if other > key), default=max(round(output), low))
    number = min(max(round(output), low), high)
    others = {other: old for other, old in keys.items() if other != key}
    return number, others | {number: min(max(value, source.first), source.last)}


def as_knobs(keys: Keys, node: Retime) -> dict[str, Any]:
    """The first keys take the place of a constant speed, and of its direction."""
    frame = {str(key): f"{round(value, 3):.12g}" for key, value in sorted(keys.items())}
    return {"frame": frame} if node.frame else {"frame": frame, "speed": None, "reverse": None}
