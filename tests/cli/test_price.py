"""The first line of a render, and the time left. The clocks here are simulated."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import make
from vsdavsr._time_left import TimeLeft, describe_duration
from vsdavsr_nodes import STVSR, Read, Write
from vsdavsr_nodes._for_commands import Compiler, Job, Price
from vsdavsr_nodes._render import cost

SOURCES, PACE = 120, 5


def work(kind):
    """The seconds before each frame comes, in the patterns that the filter has."""
    sources = np.ones(SOURCES)
    if kind == "prior":
        sources[::4] += 20
    if kind == "tiles":
        sources = 12.0 * (np.arange(SOURCES) % 12 == 0)
    sources[0], sources[-4:] = sources[0] + sources[-4:].sum() + 2, 0  # it works ahead, and it loads the model
    return np.ravel([sources, *np.zeros((PACE - 1, SOURCES))], "F") + 0.02


@pytest.mark.parametrize("kind", ["even", "prior", "tiles"])
@pytest.mark.parametrize("error", [None, 0.6, 1.6])
def test_after_a_tenth_the_time_left_is_within_a_third(kind, error):
    times, now = np.cumsum(work(kind)), [0.0]
    cycle = {"even": 1, "prior": 4, "tiles": 12}[kind]
    left = TimeLeft(len(times), error and error * times[-1], PACE, cycle, lambda: now[0])
    ratios = []
    for done, now[0] in enumerate(times, 1):
        left.advance(1)
        if 0.1 < (done - 1) / len(times) < 0.7:
            ratios.append(left.seconds / (times[-1] - now[0]))
    assert min(ratios) > 2 / 3 and max(ratios) < 4 / 3
    assert left.seconds == 0


def test_durations_are_rounded():
    said = [describe_duration(seconds) for seconds in (20, 100, 1000, 3 * 3600 + 1500, 200_000, 10**7)]
    assert said[:3] == ["under a minute", "a minute or two", "about 17 minutes"]
    assert said[3:] == ["about 3.5 hours", "about 2.5 days", "about 120 days"]


def test_a_render_starts_with_its_sizes_and_rates(davsr):
    make("a.mkv", "testsrc2=s=48x32:r=60000/1001:d=0.06,tinterlace=interleave_top,setfield=tff", "-colorspace", "bt709")
    flags = ("--deinterlace", "--field-order", "tff", "--height", 48, "--model", "fast", "--device", "cpu")
    line = next(line for line in davsr("run", "a.mkv", "o.mkv", *flags).err.splitlines() if "warning" not in line)
    wanted = r"o.mkv: 48x32 at 29.97 fps \(59.94 fields a second\) to 72x48 at 299.7 fps, 20 frames on the CPU \(.*\): "
    assert re.fullmatch(wanted + "under a minute", line)


@pytest.mark.slow
def test_a_long_job_is_timed_on_a_piece_and_names_the_quicker_choices(card, monkeypatch):
    ticks, pieces, restored = iter([0, 300]), [], cost.restore_clip
    monkeypatch.setattr(cost, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(cost, "_READ", 1.0)
    monkeypatch.setattr(cost, "restore_clip", lambda clip, *a, **k: pieces.append(clip) or restored(clip, *a, **k))
    large = make(card.with_name("large.mkv"), "testsrc2=s=384x256:r=24:d=0.5", "-colorspace", "bt709")
    up = STVSR(input="In", scale=3, fps_factor=2, iterations=1)
    job = Job(
        Compiler({"In": Read(file=large), "Up": up, "Out": Write(input="Up", file="o.mkv")}, names_nodes=False), "Out"
    )
    job.open()
    price = Price(job, len(job.frames))
    assert price.seconds == pytest.approx(300 / 3 * 16 * 12, rel=0.01)  # three frames of a sixteenth took 300 s
    assert [(piece.width, piece.height) for piece in pieces] == [(96, 64)]
    assert price.line.endswith(
        "about 5.3 hours. Quicker: --model fast, --scale 2, --fps-factor 1, a trial with --frames"
    )
