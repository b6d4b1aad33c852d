"""What the viewer does to a shot: channels, gain and gamma, the cache, and the in and out points."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import vapoursynth as vs

from helpers import core, planes
from vsdavsr_nodes._editor.display import Display, apply_display, draw_vectors
from vsdavsr_nodes._editor.frame_cache import FrameCache
from vsdavsr_nodes._editor.marks import Marks, time_text
from vsdavsr_nodes._shot import Colour, Shot, steady

COLOUR = Colour(0, True, 1, 1)


def flat(length=10, rate=10):
    clip = COLOUR.tag(core.std.BlankClip(width=8, height=8, format=vs.RGBS, color=[0.2, 0.4, 0.6], length=length))
    return Shot(clip, clip.std.BlankClip(format=vs.GRAYS, color=0.25), COLOUR, steady(Fraction(rate)))


def pixel(shot):
    return [float(plane[0, 0]) for plane in planes(shot.clip.get_frame(0))]


@pytest.mark.parametrize(
    ("display", "expected"),
    [
        (Display(), [0.2, 0.4, 0.6]),
        (Display("Green"), [0.4] * 3),
        (Display("Luma"), [0.3719] * 3),
        (Display("Alpha", gain=2), [0.5] * 3),
        (Display(gamma=2), np.sqrt([0.2, 0.4, 0.6])),
        (Display("Blue", gain=2), [0.6 * 2 ** (1 / 2.4)] * 3),  # a screen's light goes with the power 2.4
    ],
)
def test_channels_gain_and_gamma(display, expected):
    assert pixel(apply_display(flat(), display)) == pytest.approx(expected, abs=2e-3)


def test_vectors_are_grey_at_rest():
    shot = flat()
    layers = [(f"forward.{axis}", shot.alpha.std.Expr(value)) for axis, value in (("u", "4"), ("v", "-2"))]
    drawn = draw_vectors(replace(shot, layers=tuple(layers)), "Forward vectors")
    assert pixel(drawn) == [0.625, 0.4375, 0.5]
    assert pixel(apply_display(drawn, Display("Forward vectors", gain=2))) == pytest.approx([0.75, 0.375, 0.5])


def test_the_cache_keeps_the_loop_within_its_budget():
    made, shot = [], flat()
    counted = shot.clip.std.ModifyFrame(shot.clip, lambda n, f: made.append(n) or f)
    cache, shot = FrameCache(budget=4 * (8 * 8 * 4 * 4)), replace(shot, clip=counted)
    cached = cache.get([shot], None, lambda: shot)
    assert cache.get([shot], None, lambda: shot) is cached
    cached.loop = range(2, 5)
    for index in (2, 3, 4, 7, 8, 9, 2, 3, 4):
        core.clear_cache()
        assert cached.shot.alpha.get_frame(index)[0][0, 0] == 0.25
    assert (made, cached.runs()) == ([2, 3, 4, 7, 8, 9], [range(2, 5), range(9, 10)])
    other = cache.get([shot], "wipe", flat)
    other.shot.clip.get_frame(0)
    assert (cached.runs(), other.runs()) == ([range(2, 5)], [range(1)])


def test_marks_hold_the_same_pictures_at_any_rate_and_speed():
    source = flat()
    marks = Marks().with_in(source, 2).with_out(source, 4)
    slowed = replace(flat(20), speed=Fraction(1, 2))
    assert [marks.indices(shot) for shot in (source, flat(50, 50), slowed)] == [
        range(2, 5),
        range(10, 25),
        range(4, 10),
    ]
    assert marks.with_in(source, 7).indices(source) == range(7, 10)
    assert marks.with_out(source, 0).indices(source) == range(1)
    assert not marks.indices(flat(length=2))
    assert [time_text(65.2, 2), time_text(59.996, 2), time_text(7265)] == ["1:05.20", "1:00.00", "2:01:05"]
