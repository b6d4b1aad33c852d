"""Retime and VectorGenerator, on a pan of known speed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from helpers import core, props, psnr, raw, read, to_clip, video, view
from vsdavsr_nodes import Graph, GraphError, Node, Read, Retime
from vsdavsr_nodes._nodes.curve import Curve

CLEAN = {"shutter": 0, "sigma": 0, "blur": 0, "model": "fast"}
ACROSS, DOWN = 3, 0.6  # how far the camera moves, in pixels a frame


def seen(number):
    return view(ACROSS / 2 * (number - 1), DOWN / 2 * (number - 1), (48, 24), scale=2)


class Pan(Node):
    arity = (0, 0)

    def apply(self):
        return to_clip([seen(number) for number in range(1, 13)])


def retimed(**knobs):
    return Graph({"Pan": Pan(), "Ramp": Retime(input="Pan", **CLEAN | knobs)}).clip("Ramp")


def closeness(picture, truth):
    return psnr(picture[8:-8, 16:-16], truth[8:-8, 16:-16])


def test_a_speed_below_1_gives_the_frames_of_its_factor(card):
    slow = Graph({"In": Read(file=card), "Slow": Retime(input="In", speed=0.4, model="fast", reverse=True)}).clip(
        "Slow"
    )
    assert (slow.num_frames, slow.fps, slow.width) == (30, 24, 96)
    assert raw(slow.get_frame(29 - 4)) == raw(core.davsr.STVSR(read(card), 1, 2.5, model="fast").get_frame(4))
    assert (Retime().speed, Retime().scale) == (0.5, 1)


def test_a_ramp_with_a_hold_and_a_reversal_shows_the_true_frames():
    result = retimed(frame={11: 1, 13: 3, 17: 4, 18: 9.5, 19: 9.5, 21: 6.5})
    numbers = [1, 2, 3, 3.25, 3.5, 3.75, 4, 9.5, 9.5, 8, 6.5]
    assert (result.fps, props(result, "DAVSRSourceTime")) == (24, [number - 1 for number in numbers])
    assert min(closeness(picture, seen(n)) for picture, n in zip(video(result), numbers, strict=True)) > 35


@pytest.mark.parametrize("knobs", [{"speed": 3}, {"frame": {1: 2, 4: 11}}], ids=str)
def test_sped_up_output_has_the_blur_of_its_speed(knobs):
    result = retimed(motion_blur=240, **knobs)
    truth = np.mean([seen(number) for number in np.linspace(4, 6, 49)[1::2]], 0)
    assert result.num_frames == 4
    assert closeness(video(result[1])[0], truth) > max(35, closeness(seen(5), truth) + 3)


def test_smooth_keys_ease():
    node = Retime(frame={1: 1, 5: 9}, interpolation="smooth")
    times = props(retimed(frame=node.frame, interpolation="smooth"), "DAVSRSourceTime")
    assert times == [0, 1.25, 4, 6.75, 8] == [node._input_frame(number) - 1 for number in range(1, 6)]


@given(st.dictionaries(st.integers(-50, 50), st.integers(0, 400).map(lambda n: n / 4), min_size=1, max_size=6))
def test_a_smooth_curve_meets_its_keys_with_no_corner_and_no_overshoot(keys):
    curve, numbers, hair = Curve(keys, smooth=True), sorted(keys), 1e-6
    for number, following in zip(numbers, [*numbers[1:], numbers[-1] + 1], strict=True):
        assert curve(number) == keys[number]
        assert curve(number + hair) - curve(number) == pytest.approx(curve(number) - curve(number - hair), abs=1e-8)
        steps = np.diff([curve(x) for x in np.linspace(number, following, 20)])
        # A curve that overshot would be clamped, and so stand still before its key.
        assert (np.sign(steps) == np.sign(curve(following) - curve(number))).all()


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"frame": {1: 1, 9: 13}}, "key 9 asks for frame 13, outside 1-12"),
        ({"frame": {1: 1}, "speed": 0.5}, "not both"),
        ({"frame": {}}, "at least 1"),
        ({"frame": {1: float("nan")}}, "finite"),
        ({"frame": {1: 1, 10**8: 2}}, "span up to"),
        ({"speed": 101}, "100"),
    ],
    ids=str,
)
def test_bad_knobs_are_named(knobs, message):
    with pytest.raises((GraphError, ValidationError), match=message):
        retimed(**knobs)


def test_a_size_chooses_the_scale():
    assert raw(retimed(height=96).get_frame(0)) == raw(retimed(scale=2).get_frame(0))
