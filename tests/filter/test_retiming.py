"""`times`, `motion_blur`, and rates below the source's."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vsdavsr
from helpers import blank, core, pan, props, psnr, raw, to_clip, video, view, yuv
from vsdavsr._engine import exposure
from vsdavsr._engine.timeline import GivenTimes

SPEED, SIZE = 1.5, (48, 24)  # the picture is twice that, as soft as a camera's
CLEAN = {"scale": 1, "shutter": 0, "sigma": 0, "blur": 0, "model": "fast"}


def seen(time):
    return view(SPEED * time, 0.2 * SPEED * time, SIZE, scale=2)


def panned(length):
    return to_clip([seen(i) for i in range(length)])


def closeness(picture, truth):
    return psnr(picture[8:-8, 16:-16], truth[8:-8, 16:-16])


def flat(levels):
    return to_clip([np.full((16, 16, 3), level) for level in levels])


def test_times_show_the_true_frames():
    times = [4.5, 0, 6.25, 6.25, 2 + 1 / 3, 1.9, 7]
    result = core.davsr.STVSR(panned(8), times=times, **CLEAN)
    assert (result.fps, props(result, "DAVSRSourceTime"), props(result, "_DurationDen")) == (24, times, [24] * 7)
    assert min(closeness(picture, seen(time)) for picture, time in zip(video(result), times, strict=True)) > 35


@pytest.mark.parametrize("times", [[1.5], np.array([1.5]), iter([Fraction(3, 2)])], ids=lambda t: type(t).__name__)
def test_times_may_be_any_numbers(times):
    assert props(vsdavsr.stvsr(blank(width=16, height=16), times=times, **CLEAN), "DAVSRSourceTime") == [1.5]


@pytest.mark.parametrize(
    ("arguments", "n", "start", "end"),
    [
        ({"fps_factor": 1, "motion_blur": 360}, 4, 3.5, 4.5),
        ({"fps_factor": 1, "motion_blur": 360, "align": "start"}, 0, -0.5, 0.5),
        ({"fps_num": 6, "motion_blur": 270}, 1, 4, 7),
        pytest.param({"times": [8, 6, 4], "motion_blur": 360, "tile": 64}, 1, 5, 7, marks=pytest.mark.slow),
        ({"times": [2, 5, 2], "motion_blur": 360}, 1, 3.5, 5),
        ({"times": [8, 9, 10, 2, 3, 4], "motion_blur": 360}, 3, 1.5, 2.5),
    ],
    ids=["film", "first frame", "sped up", "backwards in tiles", "turning", "after a jump"],
)
def test_motion_blur_is_the_mean_of_the_exposure(arguments, n, start, end):
    truth = np.mean([seen(start + (end - start) * (k + 0.5) / 24) for k in range(24)], 0)
    blurred, sharp = (
        closeness(video(core.davsr.STVSR(panned(11), **CLEAN | arguments | change)[n])[0], truth)
        for change in ({}, {"motion_blur": 0})
    )
    assert blurred > max(35, sharp + 3)


def test_a_held_frame_has_no_blur():
    blurred, sharp = (core.davsr.STVSR(panned(3), times=[1.5] * 3, motion_blur=angle, **CLEAN) for angle in (360, 0))
    assert raw(blurred.get_frame(1)) == raw(sharp.get_frame(1))


@pytest.mark.parametrize("arguments", [{"fps_num": 6}, {"times": [13.5, 9.5, 5.5, 1.5]}], ids=str)
def test_motion_blur_stops_at_a_cut_and_the_cut_is_marked(arguments):
    clip = flat([0.2] * 7) + flat([0.8]).std.SetFrameProps(_SceneChangePrev=1) + flat([0.8] * 8)
    result = core.davsr.STVSR(clip, motion_blur=360, scene_cuts="props", **CLEAN | arguments)
    levels = video(result).mean((1, 2, 3))
    assert levels[:: -1 if "times" in arguments else 1] == pytest.approx([0.2, 0.2, 0.8, 0.8], abs=1e-3)
    assert (props(result, "_SceneChangePrev"), props(result, "_SceneChangeNext")) == ([0, 0, 1, 0], [0, 1, 0, 0])


def test_linear_light_is_averaged_as_light():
    clip = flat([0.1] * 8 + [8.0] * 16).std.SetFrameProps(_Transfer=8)
    result = core.davsr.STVSR(clip, times=[7.5, 19.5], motion_blur=360, scene_cuts="off", **CLEAN)
    assert video(result[0]).mean() == pytest.approx(4.05, rel=0.1)  # on the model's curve it would be 1


def test_a_lower_rate_keeps_the_duration():
    clip = panned(12).std.AssumeFPS(fpsnum=30000, fpsden=1001)
    result = core.davsr.STVSR(clip, fps_num=25, **CLEAN)
    assert (result.fps, result.num_frames) == (25, 10)
    assert closeness(video(result[2])[0], seen(2.5 * 1200 / 1001 - 0.5)) > 35
    assert props(core.davsr.STVSR(clip[:2], fps_num=1, motion_blur=360, **CLEAN), "DAVSRSourceFrame") == [1]


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [{}, {"motion_blur": 360, "dedup": True}], ids=str)
def test_times_read_what_they_need_and_ignore_the_order_of_requests(arguments):
    there = yuv(pan(length=10, size=(32, 24)))
    clip, fetched = (there + there[::-1][1:]) * 100, []
    watched = clip.std.ModifyFrame(clip, lambda n, f: fetched.append(n) or f)
    times = [1500, 1494.5, 1494.5, 200.25, 202, 201]
    first, second = (core.davsr.STVSR(watched, 1, times=times, model="fast", **arguments) for _ in range(2))
    frames = [raw(first.get_frame(n)) for n in range(len(times))]
    assert all(min(abs(i - time) for time in times) < 100 for i in fetched)
    assert all(raw(second.get_frame(n)) == frames[n] for n in (5, 3, 1))


class CutAfterTen:
    def cut_after(self, i):
        return i == 10


@given(st.lists(st.floats(0, 29.5), min_size=1, max_size=5), st.fractions("1/100", 1), st.booleans(), st.integers(0, 9))
def test_any_exposure_has_a_whole_weight_within_one_shot(times, shutter, centred, travel):
    timeline = GivenTimes(30, Fraction(1), centred, times=times)
    for j in range(len(times)):
        owner, sweeps = timeline.locate(j)[0], timeline.exposure(j, shutter)
        samples = list(exposure.samples(timeline, CutAfterTen(), owner, sweeps, lambda *moment: travel))
        assert sum(sample.weight for sample in samples) == pytest.approx(1)
        assert all((s.owner > 10) == (owner > 10) and s.owner in exposure.owners(timeline, sweeps) for s in samples)
        assert np.diff(sorted(s.owner + s.offset for s in samples)).max(initial=0) * travel <= 1
