"""Repeats, lost frames and runs of one-frame shots."""

import numpy as np
import pytest
import vapoursynth as vs

from helpers import FORMAT_1, core, props, raw, to_clip, video
from kinds import pictures, pull_down, steps

PLAIN = {"scale": 1, "align": "start", "shutter": 0, "sigma": 0, "blur": 0, "model": "fast"}


def run(frames, **arguments):
    clip = frames if isinstance(frames, vs.VideoNode) else to_clip(frames)
    return core.davsr.STVSR(clip, **PLAIN | {"fps_factor": 1} | arguments)


def cuts(frames):
    return np.flatnonzero(props(run(frames), "_SceneChangePrev")).tolist()


@pytest.mark.parametrize(
    "cadence",
    [(2, 1, 1, 1, 1), (1, 1, 2, 1), (3, 2), (2, 2, 3), (2,)],
    ids=["25 in 30", "24 in 30", "24 in 60", "2 2 3", "twos"],
)
def test_the_frames_that_stay_are_spaced_evenly(cadence):
    pace = sum(cadence) / len(cadence)
    places = pull_down(2 * pace * np.arange(30), cadence)[1:31]
    np.testing.assert_allclose(steps(run(pictures(places), dedup=True))[4:-5], 2, atol=0.22)


@pytest.mark.parametrize("fault", ["grain", "blocks"])
def test_repeats_are_found_though_they_differ(fault):
    frames, random = pictures(pull_down(range(0, 32, 4), (2,)), (160, 96)), np.random.default_rng(0)
    if fault == "grain":
        frames += random.normal(0, 7 / 255, (*frames.shape[:3], 1))
    for frame in frames[1::2] if fault == "blocks" else ():
        for x, y in 8 * random.integers(0, 12, (3, 2)):
            frame[y : y + 8, x : x + 8] += 15 / 255
    np.testing.assert_allclose(steps(run(frames, dedup=True))[:-1], 2, atol=0.25)


@pytest.mark.parametrize("kind", ["slow pan", "small motion", "pause"])
def test_what_is_no_repeat_keeps_its_frames(kind):
    places = {
        "slow pan": 0.1 * np.arange(12),
        "small motion": pull_down(range(0, 18, 3), (2,)),
        "pause": [0, 3, *[6] * 7, 9, 12],
    }
    frames = pictures(places[kind])
    frames += np.random.default_rng(0).normal(0, 3 / 255, frames.shape)
    if kind == "small motion":
        frames[1::2, 30:36, 40:48] = 1
    assert (video(run(frames, dedup=True)) == frames).all()


def test_a_threshold_overrules_the_estimate():
    frames = pictures(pull_down(range(0, 24, 4), (2,)))
    frames += np.random.default_rng(0).normal(0, 3 / 255, frames.shape)
    assert (video(run(frames, dedup=True, dedup_threshold=1)) == frames).all()
    np.testing.assert_allclose(steps(run(frames, dedup=True, dedup_threshold=8))[:-1], 2, atol=0.25)


def with_hole(frames, start, count):
    clip = to_clip(frames)
    return clip[:start] + clip[start - 1].std.SetFrameProps(DAVSRMissing=1) * count + clip[start + count :]


@pytest.mark.parametrize(("count", "arguments"), [(1, {}), (3, {}), (3, {"dedup": True}), (2, {"model": FORMAT_1})])
def test_a_short_hole_is_filled(count, arguments):
    np.testing.assert_allclose(steps(run(with_hole(pictures(range(0, 20, 2)), 4, count), **arguments)), 2, atol=0.2)


@pytest.mark.parametrize("dedup", [False, True])
def test_a_long_hole_is_held(dedup):
    source = with_hole(pictures(range(0, 22, 2)), 4, 4)
    assert (video(run(source, dedup=dedup)) == video(source)).all()


def test_a_seek_gives_the_frames_of_playback():
    frames = pictures(pull_down(2.5 * np.arange(40), (3, 2, 1, 3, 3, 2)))
    source = with_hole(frames, 41, 3)
    played = list(map(raw, run(source, dedup=True, fps_factor=2)[60:110].frames()))
    assert [raw(run(source, dedup=True, fps_factor=2).get_frame(60 + n)) for n in (1, 23, 49)] == [
        played[n] for n in (1, 23, 49)
    ]


def test_each_one_frame_shot_is_cut():
    frames = np.concatenate([pictures([0] * 3), *(pictures([60 * k]) for k in range(1, 5)), pictures([330] * 3)])
    assert cuts(frames) == [3, 4, 5, 6, 7]


@pytest.mark.parametrize("light", [[1, 1, 1, 4, 4, 4, 1, 1, 1], [1, 4] * 4, [1, 1, 4, 1, 3, 4, 1, 1]])
def test_lightning_and_strobes_are_not_cuts(light):
    frames = pictures(range(len(light))) * 0.3 * np.float32(light)[:, None, None, None]
    assert cuts(frames.clip(0, 1)) == []
