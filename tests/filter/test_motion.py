"""Things that do not move with the picture, or that last one frame, with no argument to help them."""

import cv2
import numpy as np
import pytest
import vapoursynth as vs

from helpers import core, filmed, props, psnr, raw, read, to_clip, video, view, yuv
from kinds import H264, write
from vsdavsr._engine.stream import Stream

SIZE = 112, 64
models = pytest.mark.parametrize("model", ["default", "fast"])


def backdrop(x=0.0):
    return view(x, size=SIZE)


def matte(draw):
    return draw(np.zeros((4 * SIZE[1], 4 * SIZE[0]), np.uint8))[..., None].astype(np.float32) / 255


def over(picture, cover, colour):
    return picture + cover * (np.float32(colour) - picture)


def small(pictures):
    return video(filmed(pictures))


def read_back(frames, options, folder):
    return read(write(folder / f"{len(list(folder.iterdir()))}.mkv", frames, options))


def new_frames(scene, model):
    """At 1.5 and 2.5 of five frames, and the truth there."""
    result = core.davsr.STVSR(filmed([scene(t) for t in range(5)]), 1, 2, align="start", model=model)[3:6:2]
    return video(result), small([scene(1.5), scene(2.5)])


@pytest.mark.parametrize(("size", "pan"), [(18, 1), (13, 0)], ids=["over a pan", "tiny, over a still"])
def test_a_quick_ball_stays_whole_and_leaves_no_ghost(size, pan):
    def ball(t, radius=size):
        return matte(
            lambda m: cv2.circle(
                m, (round(60 + (62 + 2 * pan) * t), round(190 - (26 + 2 * pan) * t)), radius, (255,), -1, cv2.LINE_AA
            )
        )

    ours, _ = new_frames(lambda t: over(0.6 * backdrop(pan * t), ball(t), (1, 0.9, 0.2)), "default")
    for t, frame in zip((1.5, 2.5), ours, strict=True):
        empty = small([0.6 * backdrop(pan * t)])[0]
        share = (frame - empty)[..., 0] / (1 - empty[..., 0])
        here, *before_and_after = (
            share[ball(t + step, size * 2 // 3)[2::4, 2::4, 0] > 0.5].mean() for step in (0, -0.5, 0.5)
        )
        assert here > 0.75
        assert max(before_and_after) < 0.2


@models
def test_a_thin_overlay_stands_over_a_quick_pan(model):
    frame = matte(lambda m: cv2.rectangle(m, (162, 82), (282, 170), (255,), 3))
    ours, truth = new_frames(lambda t: over(0.7 * backdrop(8 * t), frame, 1), model)
    assert np.abs(ours - truth)[:, small([frame.repeat(3, 2)])[0, ..., 0] > 0.6].mean() < 10 / 255


@models
def test_thin_lettering_stands_over_a_quick_pan(model):
    text = matte(lambda m: cv2.putText(m, "REC 0:41", (90, 150), cv2.FONT_HERSHEY_SIMPLEX, 1.6, (255,), 4))
    ours, truth = new_frames(lambda t: over(backdrop(9 * t), text, 1), model)
    assert np.abs(ours - truth)[:, small([text.repeat(3, 2)])[0, ..., 0] > 0.7].mean() < 9 / 255


@models
def test_a_ticker_stays_legible(model):
    def scene(t):
        place, font = (round(20 - 24 * t), 232), cv2.FONT_HERSHEY_SIMPLEX
        text = matte(lambda m: cv2.putText(m, "RAIN DUE BY NOON, WEST WIND", place, font, 1.3, (255,), 4, cv2.LINE_AA))
        return over(np.vstack([backdrop()[:192], np.full((64, 448, 3), 0.1, np.float32)]), text, 0.95)

    ours, truth = (frames[:, 50:60, 8:-8] for frames in new_frames(scene, model))
    assert psnr(ours, truth) > 22


def test_aliased_blinds_move_with_their_wall():
    def scene(t):
        y, x = np.indices((256, 448)) + np.reshape([2 * t, 6 * t], (2, 1, 1))
        window, slats = (abs(x - 240) < 70) & (abs(y - 128) < 90), (y / 8.6 + x / 200) % 1 < 0.5
        return np.where(window[..., None], np.float32(0.2 + 0.7 * slats[..., None]), view(1.5 * t, 0.5 * t, SIZE))

    assert psnr(*new_frames(scene, "default")) > 26


@models
def test_a_strobe_does_not_melt_a_still_scene(model):
    ours, truth = new_frames(lambda t: backdrop() * float(np.interp(t, range(5), [0.3, 0.3, 1.2, 0.3, 0.3])), model)
    assert psnr(ours, truth) > 35


def snowing(length):
    def snow(seed):
        flakes = np.random.default_rng(seed).integers(0, (448, 256), (40, 2)).tolist()
        return matte(lambda m: [cv2.line(m, (x, y), (x - 4, y + 14), (255,), 5, cv2.LINE_AA) for x, y in flakes][-1])

    mattes = [snow(seed) for seed in range(length)]
    return filmed([over(0.6 * backdrop(), 0.5 * cover, 1) for cover in mattes]), mattes


@models
@pytest.mark.parametrize("arguments", [{}, {"repair": 1, "sigma": 4}], ids=["estimated", "repaired"])
def test_snow_is_picture(model, arguments, tmp_path):
    clip, mattes = snowing(5)
    source, flakes = read_back(video(clip), H264, tmp_path), mattes[2][::2, ::2, 0] > 0.9
    ours, plain = (
        (video(result[2].resize.Bicubic(format=vs.RGBS))[0] - 0.6 * view(0, size=SIZE, scale=2))[flakes].mean()
        for result in (core.davsr.STVSR(source, 2, 1, model=model, **arguments), source.resize.Spline36(224, 128))
    )
    assert ours > (0.75 if arguments else 0.9 if model == "default" else 0.85) * plain


def test_the_repair_follows_the_damage_and_does_not_jump(tmp_path):
    frames, repairs = small([backdrop(0.8 * i) for i in range(24)]), []
    for options in (H264, "-c:v mpeg4 -qmin 7 -qmax 7", "-c:v mpeg4 -qmin 24 -qmax 24"):
        result = core.davsr.STVSR(read_back(frames, options, tmp_path), 1, 1, model="fast", iterations=1)
        repairs.append(props(result, "DAVSRRepair"))
    assert max(repairs[0]) == 0
    assert min(repairs[2]) > 0.6
    assert np.abs(np.diff(repairs)).max() < 0.21


def test_repair_overrules_the_estimate_and_low_detail_applies_less(tmp_path):
    source = read_back(small([backdrop(i) for i in range(3)]), "-c:v mpeg4 -qmin 24 -qmax 24", tmp_path)
    usual, cautious, none, given = (
        core.davsr.STVSR(source, 2, 1, model="fast", **more)[1]
        for more in ({}, {"detail": 0}, {"repair": 0, "sigma": 20}, {"repair": 0.4})
    )
    assert [props(clip, "DAVSRRepair")[0] for clip in (none, given)] == [0, pytest.approx(0.4)]
    assert props(cautious, "DAVSRRepair")[0] < 0.4 * props(usual, "DAVSRRepair")[0]
    assert psnr(*(video(c.resize.Bicubic(*SIZE)) for c in (cautious, source[1])), 255) > 1 + psnr(
        *(video(c.resize.Bicubic(*SIZE)) for c in (usual, source[1])), 255
    )


@models
def test_clean_footage_takes_the_quick_path_by_itself(model, monkeypatch):
    monkeypatch.setattr(Stream, "anchor", None)
    clip, given = yuv(filmed([backdrop(2.5 * i) for i in range(4)])), {"align": "start", "model": model}
    found, told = (
        core.davsr.STVSR(clip, 1, 2, **given, **more) for more in ({}, {"shutter": 0, "sigma": 0, "blur": 0})
    )
    assert list(map(raw, found.frames())) == list(map(raw, told.frames()))


@pytest.mark.parametrize("tile", [0, 64])
def test_degraded_footage_at_its_own_size_is_still_restored(tile):
    truth = small([backdrop(1.5 * j) for j in range(7)])
    noisy = truth[::2] + np.random.default_rng(0).normal(0, 12 / 255, truth[::2].shape)
    result = video(core.davsr.STVSR(to_clip(noisy), 1, 2, align="start", model="fast", tile=tile)[2:4])
    assert min(psnr(result[k], truth[2 + k]) for k in (0, 1)) > psnr(noisy[1], truth[2]) + 4
