"""Tells progressive, interlaced and telecined footage apart, from short runs of frames all through it."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from .cadence import PAIRS, VIDEO, Cadence, find_pictures
from .fields import FieldOrder, Fields, Vote, agreed_order, field_vote, has_teeth

ScanType = Literal["progressive", "interlaced", "telecined", "mixed"]

_LEAST_VOTES = 3  # pairs of frames that must agree before the pictures overrule a flag
_ORDERS = ("tff", "bff")
_COMBED_SHARE = 0.3  # of the moving pairs of a run. Pulldown combs three in five
_STRAY_SHARE = 0.15  # of the votes, that may go against a verdict
_MIXED_SHARE = 0.15  # of the moving fields: less of another kind, such as a title, does not make footage mixed


@dataclass(frozen=True)
class Scan:
    kind: ScanType | None  # None where the pictures do not tell
    order: FieldOrder | None
    cadence: Cadence | None = None  # of the film in it
    video_share: float = 0.0  # of the moving fields, those that have a moment of their own
    order_changes: bool = False

    @property
    def combed(self) -> bool:
        return self.kind not in (None, "progressive")


def sample_runs(length: int, count: int, frames: int) -> list[range]:
    """So many runs of so many frames, spread evenly; or all of a clip that is no longer than those."""
    if length <= count * frames:
        parts = max(length // frames, 1)
        return [range(length * k // parts, length * (k + 1) // parts) for k in range(parts)]
    starts = ((length - frames) * (2 * k + 1) // (2 * count) for k in range(count))
    return [range(start, start + frames) for start in starts]


def _count_fields(run: Sequence[Fields], order: FieldOrder, mostly_combed: bool) -> Counter[Cadence]:
    """The moving fields of each cadence."""
    fields = Counter[Cadence]()
    for picture in find_pictures(run, order):
        # Pairs that lie within frames are no pulldown: they are whole frames, or combs that a codec has dimmed.
        if picture.cadence != PAIRS or picture.start % 2:
            fields[picture.cadence] += picture.count * picture.moves
        elif mostly_combed:
            fields[VIDEO] += picture.count
    return fields


def _is_consistent(runs: Sequence[Sequence[Vote]], order: FieldOrder | None) -> bool:
    """Whether the votes for an order come on nearly every frame, or on a pulldown's beat of five."""
    votes, clear = Counter(itertools.chain(*runs)), {order, "progressive"}
    own = votes[order] if order else 0
    if votes["tff"] + votes["bff"] - own > _STRAY_SHARE * own:
        return False
    in_step = [a == b for run in runs for a, b in zip(run, run[5:], strict=False) if {a, b} <= clear]
    on_beat = len(in_step) >= _LEAST_VOTES and in_step.count(False) <= _STRAY_SHARE * len(in_step)
    return on_beat or votes["progressive"] <= 2 * _STRAY_SHARE * own


def judge_scan(runs: Iterable[Sequence[Fields]]) -> Scan:
    """Each run is of consecutive frames."""
    all_votes, orders, fields, whole = list[list[Vote]](), Counter[FieldOrder](), Counter[Cadence](), 0
    seen = False  # whether combs are plain to see
    for run in runs:
        votes = [field_vote(*pair) for pair in itertools.pairwise(run)]
        all_votes.append(votes)
        seen = seen or any(has_teeth(frame) for frame, vote in zip(run[1:], votes, strict=True) if vote in _ORDERS)
        order, moving = agreed_order(votes, 1 if len(votes) < 2 else 2), len(votes) - votes.count("still")
        if order and votes.count(order) >= _COMBED_SHARE * moving:
            orders[order] += votes.count(order)
            fields += _count_fields(run, order, 2 * votes.count(order) > moving)
        else:
            whole += 2 * votes.count("progressive")
    ballot = Counter(itertools.chain(*all_votes))
    order = orders.most_common(1)[0][0] if orders else agreed_order(ballot.elements(), 2)
    total = fields.total() + whole
    if orders.total() < _LEAST_VOTES or fields.total() < _MIXED_SHARE * total / 2 or not total:
        # This overrules a flag, so it takes more than a majority.
        sure = whole >= 2 * _LEAST_VOTES and ballot["tff"] + ballot["bff"] <= 2 * _STRAY_SHARE * ballot["progressive"]
        return Scan("progressive", None) if sure else Scan(None, order)
    if not seen and not _is_consistent(all_votes, order):  # the hard edges of moving graphics can vote for an order
        return Scan(None, None)
    video = fields.pop(VIDEO, 0)
    cadence = fields.most_common(1)[0][0] if fields.total() else None
    # A run of video may seem to hold a pair of fields or two, where the motion rests.
    share, changes = video / total, min(orders["tff"], orders["bff"]) >= 2 * _LEAST_VOTES
    if share > 1 - _MIXED_SHARE or (cadence in (None, PAIRS) and video > fields.total() + 2 * whole):
        return Scan("interlaced", order, None, share, changes)
    return Scan("telecined" if share < _MIXED_SHARE and cadence else "mixed", order, cadence, share, changes)
