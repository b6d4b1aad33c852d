"""Says what a file has lost, and where."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from .scan import Scan
from .timeline import LONGEST_RESTORED, Timeline, runs_of
from .verify import Verdict

_NAMED = 5  # places of each kind
_NEAR = 1.0  # seconds between two signs of the same damage


def _list(places: Sequence[str]) -> str:
    return ", ".join(places[:_NAMED]) + f" and {len(places) - _NAMED} more places" * (len(places) > _NAMED)


def _frames(slots: Sequence[int], timeline: Timeline) -> str:
    def name(run: range) -> str:
        numbers = f"frames {run[0] + 1}-{run[-1] + 1}" if len(run) > 1 else f"frame {run[0] + 1}"
        return f"{numbers} at {float(timeline.times[run[0]] - timeline.times[0]):.2f} s"

    return _list([name(run) for run in runs_of(slots)])


def _moments(times: Sequence[float], start: Fraction) -> str:
    apart = [
        time for time, before in zip(times, [None, *times], strict=False) if before is None or time > before + _NEAR
    ]
    return _list([f"{max(time - start, 0):.2f} s" for time in apart])


def describe_damage(
    name: str, packets: Scan, verdict: Verdict, timeline: Timeline | None, start: Fraction, end: Fraction
) -> Iterator[str]:
    """The picture that is there lasts from `start` to `end`."""
    losses, length = packets.losses, float(end - start)
    if losses.cut_short:
        lack = float(packets.stated - end + (0 if packets.stated >= end else start))
        amount = f"{lack:.2f} s of its {float(packets.stated):.2f} s are missing" if lack > 0 else "its end is missing"
        yield f"{name} is cut short: the picture ends at {length:.2f} s, and {amount}"
    if packets.before_key:
        yield f"{name} starts {packets.before_key} frames before a key frame, and those may be lost"
    if timeline and timeline.missing:
        cure = (
            f"The filter restores up to {LONGEST_RESTORED} in a row from their neighbours; otherwise the picture holds"
        )
        yield f"{name} is damaged, and lacks {_frames(timeline.missing, timeline)}. {cure}"
    if timeline and timeline.flawed:
        yield f"{name} is damaged, and has flaws in {_frames(timeline.flawed, timeline)}"
    if verdict.damaged and timeline and not (timeline.missing or timeline.flawed or losses.cut_short):
        yield f"{name} is damaged near frame {verdict.frames + 1}, and frames may be lost or flawed from there on"
    told = [float(timeline.times[slot]) for slot in (*timeline.missing, *timeline.flawed)] if timeline else []
    seconds = {round(time) + near for time in told + [float(end)] * losses.cut_short for near in (-1, 0, 1)}
    if faults := [time for time in losses.faults if round(time) not in seconds]:
        yield f"{name} is damaged near {_moments(faults, start)}, and what was there may be lost"
    for stream, breaks in losses.sound_breaks.items():
        if holes := [f"{step:.2f} s at {max(time - start, 0):.2f} s" for time, step in breaks if step > 0]:
            yield f"the sound of {name} (stream {stream}) lacks {_list(holes)}, where it is silent"
    for stream, times in verdict.bad_sound.items():
        if times := [time for time in times if not (losses.cut_short and time > end - _NEAR)]:
            yield f"the sound of {name} (stream {stream}) is damaged at {_moments(times, start)}"
