"""Groups a run of fields into the pictures that they came from, by following the cadence through its breaks."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import cv2
import numpy as np

from .fields import FieldOrder, Fields

Cadence = tuple[int, ...]  # how many fields each picture lasts, in a cycle
VIDEO: Cadence = (1,)
PAIRS: Cadence = (2,)
PULLDOWN: Cadence = (3, 2)
# What each costs for every field. Where nothing moves all fit, and the usual one wins.
_CADENCES = {PULLDOWN: 0.0, (2, 3, 3, 2): 0.01, (2, 2, 2, 4): 0.01, PAIRS: 0.02, VIDEO: 0.03}
_BREAK, _CHANGE = 1.5, 2.5  # the cost of a new phase, and of a new cadence
_WORST_FIT = 1.0  # of one field, so that a cut or a dropout cannot break the cadence
_UNEVEN_VIDEO = 0.4  # how much it counts against video that two steps differ, as real motion does
_RISE = 0.1  # in video, a difference across two steps exceeds that of one by more than this logarithm
_QUIET = 0.02  # a mean squared difference that says nothing, even without noise
_MOST_NOISE = 5.0  # in code values: a usual difference above this is motion
_MOVES = 1.6  # the ratio of differences from which a field is evidence for its cadence


@dataclass(frozen=True)
class Picture:
    """The fields that show one moment."""

    start: int
    count: int
    cadence: Cadence
    time: Fraction  # in fields: where it would start if the cadence's pictures were evenly spaced
    moves: bool  # whether its fields hold evidence for the cadence
    change: float  # the mean squared difference from the field before it

    @property
    def pace(self) -> Fraction:
        return Fraction(sum(self.cadence), len(self.cadence))


@dataclass(frozen=True)
class _State:
    """A field's place in a cadence."""

    cadence: Cadence
    picture: int
    field: int

    @property
    def opens(self) -> bool:
        return self.field == 0

    @property
    def closes(self) -> bool:
        return self.field == self.cadence[self.picture] - 1

    def next_state(self) -> "_State":
        if self.closes:
            return _State(self.cadence, (self.picture + 1) % len(self.cadence), 0)
        return _State(self.cadence, self.picture, self.field + 1)

    def lead(self) -> Fraction:
        """From this field to the even time of its picture. It averages nearly 0 for a picture's first field."""
        pace = Fraction(sum(self.cadence), len(self.cadence))
        early = [k * pace - sum(self.cadence[:k]) for k in range(len(self.cadence))]
        return early[self.picture] - Fraction(int(2 * sum(early) / len(early)), 2) - self.field


_STATES = [_State(c, p, f) for c in _CADENCES for p, count in enumerate(c) for f in range(count)]
_LEADS = {state: state.lead() for state in _STATES}
_STEPS = np.array(
    [[0 if b == a.next_state() else _BREAK if a.cadence == b.cadence else _CHANGE for b in _STATES] for a in _STATES]
)
_PRIORS = np.array([_CADENCES[state.cadence] for state in _STATES])
_SHAPES = [2 * state.opens + state.closes for state in _STATES]


def _differences(fields: Sequence[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray]:
    """Mean squared, above the noise: from each field to the next, and to the one after. NaN where a field is lost."""

    def apart(k: int, distance: int, stride: int = 1) -> np.ndarray | None:
        first, second = fields[k], fields[k + distance] if k + distance < len(fields) else None
        if first is None or second is None:
            return None
        return cv2.absdiff(first[::stride, ::stride], second[::stride, ::stride])

    def power(difference: np.ndarray | None, noise: float) -> float:
        if difference is None:
            return np.nan
        excess = cv2.norm(np.maximum(difference - noise, 0), cv2.NORM_L2SQR)
        return excess / difference.size + _QUIET * (1 + 2 * noise**2)

    samples = (apart(k, 2, 3) for k in range(len(fields) - 1))
    noises = [_MOST_NOISE if sample is None else 3 * float(np.median(sample)) for sample in samples]
    steps, skips, last = [], [], None
    for k in range(len(fields) - 1):
        step, skip, noise = apart(k, 1), apart(k, 2), min(_MOST_NOISE, *noises[max(k - 5, 0) : k + 5])
        # Fields of opposite parity differ on fine lines too, so a step counts only as far as like fields differ.
        like = last if skip is None else skip if last is None else np.maximum(last, skip)
        steps.append(power(step if step is None or like is None else np.minimum(step, like), noise))
        skips.append(power(skip, noise))
        last = skip
    return np.array(steps), np.array(skips[:-1])


def _misfits(steps: np.ndarray, skips: np.ndarray) -> np.ndarray:
    """[fields, 4]: how ill each field fits the middle of a picture, its end, its start, or the whole of one."""
    before, after, across = np.log(steps[:-1]), np.log(steps[1:]), np.log(skips)

    def positive(x: np.ndarray) -> np.ndarray:
        return np.maximum(x, 0)

    uneven, rise = np.abs(before - after), across - np.maximum(before, after) - _RISE
    misfits = [
        uneven + positive(rise),
        positive(rise) + positive(before - after) + positive(before - across) / 2,
        positive(rise) + positive(after - before) + positive(after - across) / 2,
        _UNEVEN_VIDEO * uneven + positive(-rise),
    ]
    return np.pad(np.nan_to_num(np.minimum(np.stack(misfits, 1), _WORST_FIT)), ((1, 1), (0, 0)))


def _best_path(misfits: np.ndarray) -> list[_State]:
    """By Viterbi's algorithm."""
    costs, sources = np.zeros(len(_STATES)), []
    for misfit in misfits:
        ways = costs[:, None] + _STEPS
        sources.append(ways.argmin(0))
        costs = ways.min(0) + misfit[_SHAPES] + _PRIORS
    path = [int(costs.argmin())]
    for source in reversed(sources[1:]):
        path.append(int(source[path[-1]]))
    return [_STATES[index] for index in reversed(path)]


def find_pictures(frames: Sequence[Fields | None], order: FieldOrder) -> list[Picture]:
    """In two or more consecutive frames, of which None is a lost one. Fields count from the first frame's first."""
    fields = [field for frame in frames for field in (frame.in_order(order) if frame else (None, None))]
    steps, skips = _differences(fields)
    path = _best_path(_misfits(steps, skips))
    trios = np.stack([steps[:-1], steps[1:], skips])
    moves = np.pad(trios.max(0) > _MOVES * trios.min(0), 1)
    starts = [0, *(k for k in range(1, len(path)) if path[k - 1].closes or path[k].opens), len(path)]
    return [
        Picture(
            start,
            end - start,
            path[start].cadence,
            start + _LEADS[path[start]],
            bool(moves[start:end].any()),
            float(np.nan_to_num(steps[start - 1])) if start else 0.0,
        )
        for start, end in itertools.pairwise(starts)
    ]
