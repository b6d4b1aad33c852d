"""Gives each frame of a damaged movie its place in time, so that what is missing leaves a hole and no shift."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby, pairwise
from statistics import median_low

import vapoursynth as vs

from ..timing import NTSC_FILM, has_pulldown
from .frames import Entry
from .scan import Scan

LONGEST_RESTORED = 3  # frames in a row that the filter makes from their neighbours
_NTSC = Fraction(30000, 1001)
_ON_GRID, _GRID_SLACK = Fraction(9, 10), Fraction(1, 4)  # the share of frames, and how far off each may be
_LONGEST_DROPOUT = 2  # seconds. In a broadcast, a longer gap with no sign of damage is a still
_NEAR = 1  # second between a gap and a sign of damage that explains it
_DISORDER = 0.03  # the share of stamps that damage may put out of order
_MOST_SLOTS = 1000  # for each packet: beyond that, the stamps are not to be believed


@dataclass(frozen=True)
class Timeline:
    """A slot for each frame that should be there."""

    times: list[Fraction]
    rate: Fraction | None
    sources: list[int]  # the decoded frame that each shows; a missing one shows the last good picture
    missing: list[int]
    flawed: list[int]  # slots that keep a picture in which the decoder has concealed damage

    def arrange(self, clip: vs.VideoNode) -> vs.VideoNode:
        """`clip` has the frames that decode."""
        missing, pieces = set(self.missing), []
        for (is_missing, _), run in groupby(range(len(self.sources)), lambda n: self._run_of(n, missing)):
            slots = list(run)
            first = self.sources[slots[0]]
            held = clip[first].std.SetFrameProps(DAVSRMissing=1) * len(slots) if is_missing else None
            pieces.append(clip[first : first + len(slots)] if held is None else held)
        return vs.core.std.Splice(pieces)

    def _run_of(self, slot: int, missing: set[int]) -> tuple[bool, int]:
        """The same for slots that hold one picture, and for slots that play consecutive frames."""
        return (True, self.sources[slot]) if slot in missing else (False, self.sources[slot] - slot)


def runs_of(numbers: Sequence[int]) -> list[range]:
    """Of consecutive numbers, among rising ones."""
    groups = (list(group) for _, group in groupby(enumerate(numbers), lambda item: item[1] - item[0]))
    return [range(group[0][1], group[-1][1] + 1) for group in groups]


def has_dropouts(packets: Scan) -> bool:
    """Whether frames are gone from the container. Nothing but a gap in the times may show it."""
    stamps = max(packets.stamps, packets.decode_stamps, key=len)
    if len(stamps) < 2 or not (usual := median_low(b - a for a, b in pairwise(stamps))):
        return False
    gaps = [(a, b) for a, b in pairwise(stamps) if b - a > usual * Fraction(7, 4)]
    signs = sorted(packets.losses.faults + packets.losses.suspicions)
    if any(bisect_left(signs, a - _NEAR) < bisect_left(signs, b + _NEAR) for a, b in gaps):
        return True
    # A broadcast keeps one rate. Stamps that are merely wrong leave a gap too, but they cancel out.
    if not (packets.can_jump and 0 < len(gaps) * 10 < len(stamps) and (rate := _grid_rate(stamps, packets))):
        return False
    lost = (stamps[-1] - stamps[0]) * rate - (len(stamps) - 1)
    return lost > Fraction(3, 4) and min(b - a for a, b in gaps) < _LONGEST_DROPOUT


def _grid_rate(times: Sequence[Fraction], packets: Scan) -> Fraction | None:
    """The rate of most frames, if nearly all lie on its grid."""
    if len(times) < 2:
        return packets.rate or None
    usual = median_low(b - a for a, b in pairwise(times))
    for rate in filter(None, (packets.rate, packets.rate / 2, 1 / usual)):
        if abs(usual * rate - 1) < _GRID_SLACK:
            places = [(time - times[len(times) // 2]) * rate for time in times]
            if sum(abs(place - round(place)) <= _GRID_SLACK for place in places) >= _ON_GRID * len(times):
                return rate
    return None


def _frame_times(entries: Sequence[Entry], packets: Scan, start: Fraction) -> list[Fraction | None]:
    if any(entry.shown is not None for entry in entries):
        stamps = [entry.decoded if entry.shown is None else entry.shown for entry in entries]
        known = [stamp for stamp in stamps if stamp is not None]
        if sum(b < a for a, b in pairwise(known)) > _DISORDER * len(known):  # made up, in the order of decoding
            rising = iter(sorted(known))
            stamps = [None if stamp is None else next(rising) for stamp in stamps]
        return [None if stamp is None else stamp * packets.tick for stamp in stamps]
    # AVI has only decoding times, which run late by the decoder's delay.
    first = next((entry.decoded for entry in entries if entry.decoded is not None), 0) * packets.tick
    delay = min(first - start, packets.delay / packets.rate if packets.rate else 0)
    return [None if entry.decoded is None else entry.decoded * packets.tick - delay for entry in entries]


def place_frames(entries: Sequence[Entry], packets: Scan, as_fields: bool) -> Timeline:
    """With `as_fields`, film that a disc flags for pulldown gets the rate of video, by repeats."""
    latest = packets.losses.latest
    due = packets.times[packets.lead :] or packets.decode_times[packets.before_key :]
    due = [time for time in due if latest is None or time <= latest] or [Fraction(0)]
    times = [t if t is None or latest is None or t <= latest else None for t in _frame_times(entries, packets, due[0])]
    known = sorted({time for time in times if time is not None})
    rate, repeats = _grid_rate(known, packets), False
    if rate is None and has_pulldown(known):
        rate, repeats = (_NTSC, True) if as_fields else (NTSC_FILM, False)
    step = 1 / rate if rate else median_low([b - a for a, b in pairwise(known)] or [Fraction(1, 25)])
    filled: list[Fraction] = []
    for time in times:
        filled.append(time if time is not None else filled[-1] + step if filled else due[0])
    start = min(*filled, due[0])
    end = max(filled) if packets.losses.cut_short else max(*filled, due[-1], *packets.decode_times[-1:] * (not latest))
    if rate and (end - start) * rate < _MOST_SLOTS * len(due):
        slots = [start + n / rate for n in range(round((end - start) * rate) + 1)]
        places = [round((time - start) * rate) for time in filled]
    else:
        rate, slots = None, sorted({*filled, *(time for time in due if time <= end)})
        places = [bisect_left(slots, time) for time in filled]
    return _fill_slots(slots, rate, _claim_slots(places, len(slots)), entries, packets.intra_only, repeats)


def _claim_slots(places: Sequence[int], count: int) -> dict[int, int]:
    """For each slot that has a frame, its number. Where stamps repeat, frames move up to a free slot nearby."""
    claims: dict[int, int] = {}
    for number, place in enumerate(places):
        free = next((slot for slot in range(place - 1, max(place - 5, -1), -1) if slot not in claims), None)
        if place in claims and free is not None:
            claims |= {slot: claims[slot + 1] for slot in range(free, place)} | {place: number}
        elif place not in claims or (place := place + 1) < count:
            claims.setdefault(place, number)
    return claims


def _fill_slots(
    slots: list[Fraction],
    rate: Fraction | None,
    claims: dict[int, int],
    entries: Sequence[Entry],
    intra_only: bool,
    repeats: bool,
) -> Timeline:
    good = {slot: number for slot, number in claims.items() if not entries[number].flawed}
    missing, flawed = list[int](), list[int]()
    for run in runs_of([slot for slot in range(len(slots)) if slot not in good]):
        # Over a long stretch, a flawed picture that moves is better than a held one.
        kept = not good or (len(run) > LONGEST_RESTORED and not intra_only)
        for slot in run:
            if kept and slot in claims:
                flawed.append(slot)
            elif not (repeats and len(run) == 1 and slot not in claims):
                missing.append(slot)
    shown = good | {slot: claims[slot] for slot in flawed}
    sources = [shown[min(shown)]]
    for slot in range(len(slots)):
        sources.append(shown.get(slot, sources[-1]))
    return Timeline(slots, rate, sources[1:], missing, flawed)
