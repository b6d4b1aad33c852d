"""A render's price, in words."""

from dataclasses import dataclass
from fractions import Fraction

from .._render.job import Job
from .._render.price import Price
from .labels import wording
from .marks import time_text


@dataclass(frozen=True)
class Summary:
    lines: tuple[str, ...]
    frames: int  # that are still to be made
    seconds: float  # that they are expected to take
    device: str
    quicker: tuple[str, ...]  # settings that would shorten a long render


def summarise(job: Job, left: int) -> Summary:
    """For a long job it times the filter on a piece of the footage, which takes a few seconds."""
    shot, frames, price = job.output.shot, job.frames, Price(job, left)
    start, end = (shot.clock(Fraction(index)) for index in (frames.start, frames.stop))
    extent = f"All {len(frames)} frames" if len(frames) == shot.clip.num_frames else None
    extent = extent or f"Frames {shot.first + frames[0]} to {shot.first + frames[-1]}"
    done = f", of which {len(frames) - left} are finished" * (left < len(frames))
    lines = (
        f"From {price.source} to {price.result}",
        f"{extent} ({time_text(start, 2)} to {time_text(end, 2)}){done}",
    )
    quicker = tuple(f'"{wording("STVSR", knob).label}" to {value}' for knob, value in price.quicker)
    return Summary(lines, left, price.seconds, price.device, quicker)
