"""A step that is played from its tape gives what running it gives."""

from typing import NamedTuple

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import core, pan, video
from vsdavsr._ops import Recorder, fused, recorder, shifted, tape


@fused
def mix(a, b):
    return 0.5 * shifted(a, 1, 0) - b


@pytest.fixture(autouse=True)
def inference():
    with torch.inference_mode():
        yield


class Result(NamedTuple):
    tensors: dict
    note: str


def noise(width=5):
    return torch.rand(1, 2, 3, width)


def runs_and_matches(function, make_arguments, times=6):
    """How often the function's Python ran."""
    recorded, runs = Recorder(), []

    def counted(*arguments):
        runs.append(1)
        return function(*arguments)

    for time in range(times):
        torch.manual_seed(time)
        actual = recorded(counted, *(ours := make_arguments(time)))
        torch.manual_seed(time)
        expected = function(*(theirs := make_arguments(time)))
        assert repr(tape.mapped(torch.Tensor.tolist, (actual, ours))) == repr(
            tape.mapped(torch.Tensor.tolist, (expected, theirs))
        )
    return len(runs)


STEPS = [
    mix,
    lambda a, b: mix(a, b).clamp_(-0.2, 0.2),
    lambda a, b: a.mul_(0.5),
    lambda a, b: torch.cat([a, b], 1).narrow(1, 1, 2),
    lambda a, b: mix(a.narrow(1, 1, 1), b),
    lambda a, b: b + a.new_full((1, 1, 1, 5), 2.0) * torch.arange(5),
    lambda a, b: torch.empty_like(a).copy_(b),
]


@settings(max_examples=40)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 99), st.integers(0, 99)), max_size=14))
@pytest.mark.parametrize("level", ["portable", "baseline"], indirect=True)  # the first reorders calls, as for CUDA
def test_any_step(level, steps):
    def function(first, others):
        values = [first, *others, mix(first, others[0])]
        for step, a, b in steps:
            values.append(step(values[a % len(values)], values[b % len(values)]))
        return Result({"last": values[-1], "view": values[-2].select(1, 1), "given": first}, "note")

    def arguments(time):
        # They lie elsewhere in their memory each time, and two are one tensor only while it is recorded.
        first = torch.rand(time + 1, 2, 3, 5)[time:]
        return first, [first if time == 2 else noise(), noise()]

    assert runs_and_matches(function, arguments) == 3


def test_each_layout_and_constant_has_its_own_tape():
    cases = [(5, 2.0, False), (6, 2.0, False), (5, 3.0, False), (5, 2.0, True)]

    def arguments(time):
        width, gain, interleaved = cases[time % 4]
        return noise(width).contiguous(memory_format=torch.channels_last) if interleaved else noise(width), gain

    assert runs_and_matches(lambda x, gain: mix(x, x * gain), arguments, 20) == 12


@pytest.mark.parametrize(
    "function",
    [
        lambda x: mix(x, x) * float(x.sum()),
        lambda x: mix(x, x.new_zeros(1, 2, 3, 5).add_(x)),
        lambda x: (mix(x, x), torch.zeros(2)),
        lambda x: mix(x, x).view(torch.int32),
    ],
    ids=["a value on the host", "a write into a constant", "a constant result", "a view of another type"],
)
def test_what_a_tape_cannot_hold_is_run_each_time(function):
    assert runs_and_matches(function, lambda _: [noise()]) == 6


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"sigma": 8}, {"scale": 1, "shutter": 0, "sigma": 0, "blur": 0}])
def test_the_filter_records_every_step_and_keeps_every_pixel(monkeypatch, changes):
    def result():
        return video(core.davsr.STVSR(pan(length=9, size=(32, 16)), **{"scale": 2, "fps_factor": 2} | changes))

    recordings, tapes = [], []
    for owner, seen in ((recorder._Recording, recordings), (tape.Tape, tapes)):
        monkeypatch.setattr(owner, "__init__", lambda *a, init=owner.__init__, seen=seen: seen.append(init(*a)))
    played = result()
    assert len(recordings) == len(tapes) >= 5
    monkeypatch.setattr(recorder, "_ATTEMPTS", ())
    assert (result() == played).all()
