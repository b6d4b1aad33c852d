"""With nothing to undo, source frames pass through, and only the frames between them are made."""

import numpy as np
import pytest
import vapoursynth as vs

from helpers import core, pan, props, psnr, raw, to_clip, video, view, with_strategy, yuv
from vsdavsr._engine.strategy import MotionSearch
from vsdavsr._engine.stream import Stream

NOTHING = {"scale": 1, "shutter": 0, "sigma": 0, "blur": 0}


@pytest.mark.parametrize("format_", [vs.YUV420P8, vs.YUV444P16, vs.YUV422PS])
@pytest.mark.parametrize(
    ("arguments", "own"),
    [({"fps_factor": 2, "align": "start"}, slice(0, None, 2)), ({"fps_factor": 3, "iterations": 1}, slice(1, None, 3))],
    ids=["doubled", "with rounds"],
)
def test_source_frames_come_through_to_the_bit(format_, arguments, own):
    clip = yuv(pan(length=3, size=(32, 24)), format_)
    frames = list(map(raw, core.davsr.STVSR(clip, **NOTHING, **arguments).frames()))
    assert frames[own] == list(map(raw, clip.frames()))
    assert len(set(frames)) == len(frames)


@pytest.mark.parametrize("reduction", [1, 2, 4])
def test_no_round_runs_and_motion_is_followed_at_any_reduction(monkeypatch, reduction):
    monkeypatch.setattr(Stream, "anchor", None)
    truth = np.array([view(0.9 * j, 0.3 * j, (40, 32))[:-1, :-3] for j in range(7)])
    result = with_strategy(
        to_clip(truth[::2]), {"motion": MotionSearch(reduction, 0)}, **NOTHING, fps_factor=2, align="start"
    )
    assert props(result[3], "DAVSRTile") == [0]
    made, blended = video(result[3])[0], (truth[2] + truth[4]) / 2
    assert psnr(made[16:-16, 16:-16], truth[3, 16:-16, 16:-16]) > psnr(blended, truth[3]) + 10


def test_with_rounds_a_new_frame_is_the_mean_of_both_ways_to_make_it():
    clip = to_clip([view(2.0 * j, 0.7 * j * j, (24, 16))[:-1, :-3] for j in range(4)])

    def made(path=None, **arguments):
        return video(
            with_strategy(clip, {"path": path} if path else {}, **NOTHING, fps_factor=2, align="start", **arguments)[3]
        )

    quick, both = made(), made(iterations=2)
    assert psnr(made(iterations=2, model="fast"), both) > 25  # whose head pads an odd side
    rounds = made("unrolled", iterations=2)
    assert psnr(rounds, quick) < 60
    assert psnr(both, (rounds + quick) / 2) > 70


def test_a_repeat_is_still_replaced():
    clip = to_clip([view(1.0 * (i - i % 2), size=(24, 16)) for i in range(6)])
    result = video(core.davsr.STVSR(clip, **NOTHING, fps_factor=1, dedup=True))
    assert np.array_equal(result[2], video(clip[2])[0])
    assert psnr(result[3], view(3.0, size=(24, 16))) > psnr(result[2], view(3.0, size=(24, 16))) + 6
