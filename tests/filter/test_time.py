"""Rates, lengths, cuts and repeats."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import vapoursynth as vs

from helpers import (
    SIZE,
    TEST_CARD,
    blank,
    core,
    displacement,
    filmed,
    make,
    pan,
    props,
    psnr,
    raw,
    read,
    to_clip,
    video,
    view,
    yuv,
)


def durations(clip):
    return [Fraction(frame.props["_DurationNum"], frame.props["_DurationDen"]) for frame in clip.frames()]


def positions(clip):
    """In source pixels, of a clip at scale 4."""
    pictures = video(clip)
    return np.cumsum([0] + [-displacement(b, a) / 4 for a, b in itertools.pairwise(pictures)])


def test_two_hours_do_not_drift():
    fetched = []
    clip = blank(length=172_800, fpsnum=24000, fpsden=1001)
    result = core.davsr.STVSR(clip.std.ModifyFrame(clip, lambda n, f: fetched.append(n) or f))
    assert (result.fps, result.num_frames, fetched) == (Fraction(120000, 1001), 864_000, [])
    assert result.get_frame(863_999).props["DAVSRSourceTime"] == 172_799.4


def test_an_exact_rate_is_evenly_timed():
    result = core.davsr.STVSR(filmed([view(2.0 * i) for i in range(5)]).std.AssumeFPS(fpsnum=25), fps_num=60)
    assert (result.fps, result.num_frames, set(durations(result))) == (60, 12, {Fraction(1, 60)})
    np.testing.assert_allclose(np.diff(positions(result)), 2 * 25 / 60, atol=0.08)


@pytest.mark.parametrize("length", [1, 2, 25, 51])
def test_the_tail_is_not_lost(length):
    result = core.davsr.STVSR(blank(length=length, color=[150, 128, 128]))
    assert result.num_frames == 5 * length
    assert (video(result[-1]) == 150).all()


class TestVariableRate:
    SECONDS = tuple(Fraction(n, 24) for n in (1, 1, 2, 2, 1, 3, 1, 1))

    def clip(self, lead, rate):
        starts = np.cumsum([0, *self.SECONDS[:-1]])
        clip = filmed(
            [view(30 * float(start + lead * seconds)) for start, seconds in zip(starts, self.SECONDS, strict=True)]
        )
        timed = core.std.Splice(
            [
                clip[i].std.SetFrameProps(_DurationNum=s.numerator, _DurationDen=s.denominator)
                for i, s in enumerate(self.SECONDS)
            ]
        )
        return clip.std.BlankClip(fpsnum=rate).std.ModifyFrame(timed, lambda n, f: f)

    @pytest.mark.parametrize(("align", "lead"), [("center", 0.5), ("start", 0)])
    def test_durations_are_shared_and_motion_follows_them(self, align, lead):
        result = core.davsr.STVSR(self.clip(lead, 0), fps_factor=3, align=align, shutter=0)
        shares = durations(result)
        assert (result.fps, shares) == (0, [seconds / 3 for seconds in self.SECONDS for _ in range(3)])
        times = np.array(np.cumsum([0, *shares[:-1]]) + lead * np.array(shares), float)
        np.testing.assert_allclose(positions(result), 30 * (times - times[0]), atol=0.2)

    @pytest.mark.parametrize("rate", [0, 24])
    def test_fps_num_makes_it_constant(self, rate):
        result = core.davsr.STVSR(self.clip(0.5, rate), fps_num=48, shutter=0)
        assert (result.fps, result.num_frames, set(durations(result))) == (48, 24, {Fraction(1, 48)})
        np.testing.assert_allclose(np.diff(positions(result)), 30 / 48, atol=0.08)


class TestCuts:
    @pytest.mark.parametrize("align", ["center", "start"])
    def test_shots_do_not_touch(self, tmp_path, align):
        clip = read(make(tmp_path / "a.mkv", f"{TEST_CARD}[a];smptebars={SIZE}[b];[a][b]concat"))[7:17]
        whole, first, second = (core.davsr.STVSR(part, 2, align=align) for part in (clip, clip[:5], clip[5:]))
        assert list(map(raw, whole.frames())) == list(map(raw, (first + second).frames()))
        assert np.flatnonzero(props(whole, "_SceneChangeNext")).tolist() == [24]
        assert np.flatnonzero(props(whole, "_SceneChangePrev")).tolist() == [25]

    @pytest.mark.parametrize("lengths", [(4, 4), (3, 2, 3), (1, 4)])
    def test_cuts_between_similar_moving_shots_are_found(self, lengths):
        clip = core.std.Splice([pan(length=length, seed=seed) for seed, length in enumerate(lengths)])
        assert (
            np.flatnonzero(props(core.davsr.STVSR(clip, 1, 1, model="fast"), "_SceneChangePrev")).tolist()
            == np.cumsum(lengths)[:-1].tolist()
        )

    @pytest.mark.parametrize(
        ("mode", "marked", "mixed"),
        [("auto", False, False), ("props", False, True), ("props", True, False), ("off", True, True)],
    )
    def test_modes(self, mode, marked, mixed):
        dark, light = (blank(length=3, color=[level, 128, 128]) for level in (40, 200))
        clip = dark + light[0].std.SetFrameProps(_SceneChangePrev=marked) + light
        means = video(core.davsr.STVSR(clip, 1, scene_cuts=mode, shutter=0)).mean((1, 2, 3))
        assert ((means > 50) & (means < 190)).any() == mixed

    @pytest.mark.parametrize("kind", ["fast pan", "flash", "white frame", "fade", "flat fade"])
    def test_false_cuts(self, kind):
        pictures = video(pan(14 if kind == "fast pan" else 1.5, 9))
        if kind == "flash":
            pictures[4] = np.minimum(pictures[4] + 0.45, 1)
        elif kind == "white frame":
            pictures[4] = 1
        elif "fade" in kind:
            pictures = (pictures if kind == "fade" else np.ones_like(pictures)) * np.clip(
                np.linspace(1.4, -0.2, 9), 0, 1
            )[:, None, None, None]
        result = core.davsr.STVSR(to_clip(pictures), model="fast")
        assert not any(props(result, "_SceneChangeNext"))
        if kind == "fast pan":
            np.testing.assert_allclose(np.diff(positions(result[5:-5])), 14 / 5, atol=0.3)


class TestRepeats:
    @pytest.mark.parametrize(("every", "noise"), [(2, 0), (3, 0), (2, 0.6)])
    def test_dedup_makes_animation_move_evenly(self, every, noise):
        drawings = video(filmed([view(3.0 * (i // every)) for i in range(4 * every)]))
        clip = to_clip(drawings + np.random.default_rng(0).normal(0, noise / 255, drawings.shape))
        even, jerky = (core.davsr.STVSR(clip, fps_factor=2, dedup=dedup, model="fast") for dedup in (True, False))
        assert even.num_frames == jerky.num_frames == 8 * every
        np.testing.assert_allclose(np.diff(positions(even)), 1.5 / every, atol=0.12)
        assert np.ptp(np.diff(positions(jerky))) > 1

    def test_a_long_hold_stays_still(self):
        result = core.davsr.STVSR(
            filmed([view(x) for x in (0, 0, 3, 3, 6, 6, 6, 6, 6, 6, 9, 9)]), fps_factor=3, dedup=True, model="fast"
        )
        assert np.ptp(positions(result[13:29])) < 0.1


@pytest.mark.parametrize("order", [1, 2])
def test_interlaced_footage_is_refused(order):
    with pytest.raises(vs.Error, match=r"interlaced: give deinterlace=True.*SetFieldBased"):
        core.davsr.STVSR(yuv(pan(length=2)).std.SetFieldBased(order)).get_frame(0)


@pytest.mark.parametrize(("factor", "align"), [(2, "start"), (2.5, "center")])
def test_a_loop_has_no_seam(factor, align):
    turn = filmed([view(8 + 2 * np.cos(a), 8 + 2 * np.sin(a), (24, 16)) for a in np.arange(8) * np.pi / 4])
    given = {"scale": 2, "fps_factor": factor, "align": align, "model": "fast", "shutter": 0, "sigma": 1, "blur": 0}
    looped, count = core.davsr.STVSR(turn, **given, loop=True), round(8 * factor)
    assert np.array_equal(video(looped), video(core.davsr.STVSR(turn * 3, **given)[count : 2 * count]))
    assert psnr(video(looped[-1]), video(core.davsr.STVSR(turn, **given)[-1])) < 50
    assert props(looped, "DAVSRSourceFrame")[:: count - 1] == [0, 7]
