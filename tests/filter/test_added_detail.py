"""What becomes of a guide's detail. A guide stands for any prior here, since a test can say exactly what it draws."""

import cv2
import numpy as np
import pytest
import torch
import vapoursynth as vs

from helpers import blank, core, filmed, output_of, psnr, raw, to_clip, video, view, yuv
from vsdavsr._model.detail import carry, extract

SIZE = 40, 24
GIVEN = {"scale": 4, "fps_factor": 1, "model": "fast", "shutter": 0, "sigma": 2, "blur": 0, "device": "cpu"}
WEAVE = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 1, (400, 900)).astype(np.float32), (0, 0), 0.9)
WEAVE -= cv2.GaussianBlur(WEAVE, (0, 0), 1.2)
WEAVE *= 0.04 / WEAVE.std()


def weave(x, top=0):
    """A texture too fine for the source to hold, with the camera at x source pixels."""
    shift = np.array([[1, 0, -4.0 * x], [0, 1, -top]])
    return cv2.warpAffine(WEAVE, shift, (4 * SIZE[0], 4 * SIZE[1]), flags=cv2.INTER_LANCZOS4)[..., None]


def scene(places, seed=0):
    """The source, and a guide that shows the weave."""
    sharp = [view(x, size=SIZE, seed=seed) for x in places]
    return filmed(sharp), to_clip([picture + weave(x) for picture, x in zip(sharp, places, strict=True)])


def added(clip, guide, **changes):
    return video(core.davsr.STVSR(clip, guide=guide, **GIVEN | changes)) - video(
        core.davsr.STVSR(clip, **GIVEN | changes)
    )


def share_of(texture, detail):
    return float((detail * texture).mean() / (texture * texture).mean())


def watched(guide, asked):
    return guide.std.FrameEval(lambda n: asked.append(n) or guide)


@pytest.mark.parametrize("model", ["fast", pytest.param("default", marks=pytest.mark.slow)])
def test_detail_follows_the_motion_into_new_frames_and_does_not_beat(model):
    detail = added(*scene(1.3 * np.arange(9)), fps_factor=3, align="start", model=model)[:25]
    shares = np.array([share_of(weave(1.3 * j / 3), frame) for j, frame in enumerate(detail)])
    assert shares.min() > 0.55
    assert np.abs(np.diff(np.log(detail.std((1, 2, 3))))).max() < 0.15


def test_what_a_pan_uncovers_gets_detail():
    edge = added(*scene(3.0 * np.arange(8)))[:, :, -12:]
    assert edge.std((1, 2, 3)).min() > 0.6 * WEAVE.std()
    assert np.mean([share_of(weave(3.0 * i)[:, -12:], frame) for i, frame in enumerate(edge)]) > 0.4


def test_flow_that_bends_around_a_thing_fetches_none_of_its_outline():
    ours = torch.full((1, 4, 96, 160), 0.4).contiguous(memory_format=torch.channels_last)
    drawn, flow = ours.clone(), torch.zeros(1, 2, 24, 40)
    drawn[:, :3, :, 79:81] -= 0.2
    # In the lower half, the flow folds, and crosses the line twice more.
    flow[:, 0, 12:, 8:14] = torch.tensor([4.0, 8, 12, 12, 8, 4])
    carried = carry([extract(drawn, ours, 4)], [flow], torch.ones(1), ours, 4)[0, 1]
    assert carried[:40, 79:81].max() < -0.08
    assert carried[56:, 28:60].abs().max() < 0.02


def test_a_guide_that_flickers_is_steadied():
    clip, _ = scene([0] * 13)
    guide = to_clip([view(0, size=SIZE) + weave(0, 20 * i) for i in range(13)])
    detail = added(clip, guide)
    assert np.abs(np.diff(detail, axis=0)).mean() < 0.3 * np.abs(np.diff(video(guide), axis=0)).mean()
    assert detail.std((1, 2, 3)).min() > 0.5 * WEAVE.std()


def test_each_shot_gets_its_own_detail_and_only_used_frames_are_asked_for():
    (first, woven), (second, _), (third, _) = scene(np.arange(5)), scene([0, 1], 1), scene(np.arange(5), 2)
    cut = [shot[0].std.SetFrameProps(_SceneChangePrev=1) + shot[1:] for shot in (second, third)]
    short = to_clip([view(x, size=SIZE, seed=1) + weave(x, 200) for x in (0, 1)])
    asked = []
    detail = added(first + cut[0] + cut[1], watched(woven + short + third.resize.Bicubic(160, 96), asked))
    assert sorted(asked) == [0, 4, 5, 8, 11]
    assert min(share_of(weave(x, 200), detail[5 + x]) for x in (0, 1)) > 0.6
    assert max(abs(share_of(weave(x), detail[i])) for i in (5, 6, 7) for x in (4, 5, 6)) < 0.05


def test_a_seek_asks_the_guide_only_for_frames_within_reach():
    (clip, guide), asked = scene([0, 1]), []
    core.davsr.STVSR(clip * 20, guide=watched(guide * 20, asked), **GIVEN, scene_cuts="off").get_frame(21)
    assert sorted(asked) == [16, 20, 24]


def test_colours_and_shapes_stay_the_sources():
    clip, guide = scene([0, 1, 2])
    wrong = video(guide) * (1.15, 0.9, 1) + 0.05
    wrong[:, 40:52, 60:72] = 1  # a thing that is not there
    small = video(filmed(added(clip, to_clip(wrong)).astype(np.float32)))
    assert np.abs(small.mean((1, 2))).max() < 0.5 / 255
    assert np.abs(small[:, 10:13, 15:18]).max() < 0.05


def test_tiles_have_no_seams_and_show_draws_the_detail():
    clip, guide = (core.std.StackHorizontal([c, c.std.FlipHorizontal(), c]) for c in scene([0, 1, 2]))
    whole, tiled = (video(core.davsr.STVSR(clip, guide=guide, **GIVEN, tile=tile)) for tile in (0, 48))
    assert psnr(tiled, whole) > 50
    assert psnr(video(core.davsr.STVSR(clip, guide=guide, **GIVEN, show="detail")) - 0.5, added(clip, guide)) > 60


@pytest.mark.parametrize("format_", [vs.YUV420P10, vs.GRAY8, vs.RGBH])
def test_a_guide_may_have_any_size_and_format(format_):
    clip, guide = scene([0, 1])
    other = guide.resize.Lanczos(230, 110, format_, matrix=None if format_ == vs.RGBH else 1)
    assert share_of(weave(0), added(clip, other)[0]) > 0.5


def test_highlights_alpha_and_grey_keep_their_own():
    clip, guide = scene([0, 1])
    bright = clip.std.Expr("x 8 *").std.SetFrameProps(_Transfer=8)
    ours, plain = (video(core.davsr.STVSR(bright, **GIVEN, **more)) for more in ({"guide": guide}, {}))
    assert ours.mean() == pytest.approx(plain.mean(), rel=0.02)
    matte = clip.std.ClipToProp(yuv(clip, vs.GRAY8))
    assert (
        len(
            {
                raw(core.davsr.STVSR(matte, **GIVEN, **more).std.PropToClip().get_frame(1))
                for more in ({"guide": guide}, {})
            }
        )
        == 1
    )
    grey = added(
        to_clip(video(clip).mean(3, keepdims=True).repeat(3, 3)), to_clip(video(guide) + weave(0, 99) * (1, 0, -1))
    )
    assert np.ptp(grey, axis=3).max() < 0.5 / 255 < grey.std()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"guide": 5}, "a frame for each frame of the clip: 12, not 5"),
        ({"guide": 12, "deinterlace": True}, "a frame for each field of the clip: 24, not 12"),
        ({"guide": 12, "prior": "photo"}, "not both"),
        ({"show": "detail"}, "give one of them"),
        ({"prior_every": 0}, "prior_every must be"),
    ],
)
def test_bad_arguments(arguments, message):
    if "guide" in arguments:
        arguments = arguments | {"guide": blank(length=arguments["guide"])}
    with pytest.raises(vs.Error, match=message):
        core.davsr.STVSR(blank(), **arguments)


@pytest.mark.long
def test_what_is_held_does_not_grow_with_length():
    code = """
import gc, torch
from helpers import *
there = yuv(pan(length=7, size=(16, 8)))
clip = (there + there[-2:0:-1]) * 8
result = core.davsr.STVSR(clip, 1, 1, model="fast", guide=clip, shutter=0, sigma=2, blur=0)
for n in range(result.num_frames - 30):
    result.get_frame(n).close()
    if n in (36, 60):
        gc.collect()
        print(sum(type(x) is torch.Tensor or type(x).__name__ == "Frame" for x in gc.get_objects()))
"""
    early, late = map(int, output_of(code).split())
    assert late <= early


class TestGrain:
    @staticmethod
    def grain(clip, **changes):
        given = {"scale": 2, "fps_factor": 2, "model": "fast", "shutter": 0, "sigma": 8, "blur": 0} | changes
        return video(core.davsr.STVSR(clip, **given)) - video(core.davsr.STVSR(clip, **given | {"grain": 0}))

    @pytest.fixture
    def grainy(self):
        """Dark with strong grain on the left, and bright with little on the right."""
        left = (np.arange(64) < 32)[:, None]
        noise = np.random.default_rng(0).normal(0, 1 / 255, (5, 32, 64, 1))
        return to_clip(np.broadcast_to(np.where(left, 0.25 + 8 * noise, 0.75 + 2 * noise), (5, 32, 64, 3)))

    def test_it_follows_brightness_as_the_removed_grain_did(self, grainy):
        grain = 255 * self.grain(grainy, grain=1)[4]
        assert 5.5 < grain[:, :56].std() < 9
        assert 1 < grain[:, 72:].std() < 3
        assert 255 * self.grain(grainy, grain=0.5)[4] == pytest.approx(grain / 2, abs=1e-3)

    def test_each_frame_has_its_own_at_the_outputs_size(self, grainy):
        grain = self.grain(grainy, grain=1, width=400)[..., :150, 0]
        assert abs(np.corrcoef(grain[4].ravel(), grain[5].ravel())[0, 1]) < 0.05
        assert np.corrcoef(grain[4, :, 2:].ravel(), grain[4, :, :-2].ravel())[0, 1] < 0.1
        assert (self.grain(grainy, grain=1, width=400)[5, :, :150, 0] == grain[5]).all()

    def test_clean_footage_and_black_bars_get_none(self, grainy):
        assert not self.grain(blank(length=2, width=16, height=16, color=[120, 128, 128]), grain=2).any()
        grain = self.grain(yuv(grainy).std.AddBorders(top=8), grain=1)
        assert not grain[:, :12].any()
        assert grain[:, 20:].std() > 2
