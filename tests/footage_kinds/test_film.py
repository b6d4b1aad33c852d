"""Flicker and dirt go, and what only resembles them stays."""

import cv2
import numpy as np
import pytest
import vapoursynth as vs

from helpers import core, props, raw, to_clip, video, yuv
from kinds import pictures
from vsdavsr._filter.deflicker import deflicker
from vsdavsr._filter.dirt import remove_dirt

SIZE = (160, 96)


def scene(length=7, seed=0, speed=1.5):
    return pictures([speed * i for i in range(length)], SIZE, seed) * np.float32(0.8)


def lit(frames, gains):
    return frames * np.float32(gains)[:, None, None, None]


def flickering(frames, seed=1):
    """Each frame has a gain of its own, which tilts across it."""
    gain, tilt = np.random.default_rng(seed).normal(0, 0.06, (2, len(frames), 1, 1, 1))
    return frames * (1 + gain + tilt * np.linspace(-0.5, 0.5, SIZE[0])[:, None])


def specked(frames):
    frames, random = frames.copy(), np.random.default_rng(2)
    for frame in frames:
        for x, y, wide, tall in random.integers((8, 8, 1, 1), (150, 88, 4, 4), (4, 4)).tolist():
            cv2.ellipse(frame, (x, y), (wide, tall), 0, 0, 360, [x % 2] * 3, -1)
    return frames


def error(frames, truth):
    return np.sqrt(np.mean((frames - truth) ** 2)) * 255


class TestDeflicker:
    @pytest.mark.parametrize("light", [np.ones(20), np.linspace(1, 0.4, 20)], ids=["steady", "fade"])
    def test_flicker_goes(self, light):
        truth = lit(scene(20), light)
        source = flickering(truth)
        assert error(video(deflicker(to_clip(source), 1)), truth) < error(source, truth) / 2.5

    def test_strength_is_the_share_removed(self):
        source = to_clip(lit(truth := scene(13), [1] * 6 + [0.88] + [1] * 6))
        left = [1 - video(deflicker(source, s)[6]).mean() / truth[6].mean() for s in (0, 0.5, 1)]
        np.testing.assert_allclose(left, [0.12, 0.06, 0], atol=0.01)

    @pytest.mark.parametrize(
        "light",
        [np.linspace(1.3, -0.2, 12).clip(0, 1), [0.5] * 5 + [1.1] + [0.5] * 6, [0.8] * 6 + [1] * 6],
        ids=["fade to black", "flash", "a lamp comes on"],
    )
    def test_meant_changes_of_light_stay(self, light):
        source = lit(scene(12), light)
        assert np.abs(video(deflicker(to_clip(source), 1)) - source).mean((1, 2, 3)).max() < 1 / 255


class TestDirt:
    def test_specks_go_up_to_the_ends_of_a_shot(self):
        truth = scene()
        cleaned = video(remove_dirt(to_clip(specked(truth)), 0.5))
        assert all(error(*pair) < error(specked(truth), truth) / 2.5 for pair in zip(cleaned, truth, strict=True))

    def test_a_dropout_goes(self):
        truth, source = scene(), scene()
        source[3, 40, 30:110] = 0.95
        assert error(video(remove_dirt(to_clip(source), 0.5))[3], truth[3]) < error(source[3], truth[3]) / 4

    @pytest.mark.parametrize("kind", ["bird", "ball", "hand", "rain", "flash"])
    def test_what_belongs_to_the_picture_stays(self, kind):
        source, random = scene(), np.random.default_rng(0)
        for t, frame in enumerate(source):
            if kind == "bird":
                cv2.ellipse(frame, (10 + 13 * t, 20 + t * t // 2), (3, 1 + t % 2), 0, 0, 360, (0, 0, 0), -1)
            elif kind == "ball":
                cv2.circle(frame, (8 + 24 * t, 50), 3, (1, 1, 1), -1)
            elif kind == "hand":
                cv2.line(frame, (80, 96), (int(random.integers(30, 130)), 40), (0.95, 0.8, 0.7), 7)
            elif kind == "rain":
                for x, y in random.integers(0, SIZE, (30, 2)).tolist():
                    cv2.line(frame, (x, y), (x + 2, y + 9), (0.8, 0.8, 0.8))
        source[3] += 0.3 * (kind == "flash")
        assert error(video(remove_dirt(to_clip(source), 0.5)), source) < error(source, scene()) / 10


@pytest.mark.parametrize("step", [deflicker, remove_dirt])
class TestBoth:
    @pytest.mark.parametrize("marked", [False, True])
    def test_shots_do_not_touch(self, step, marked):
        first, second = (to_clip(specked(flickering(scene(4, seed), seed))) for seed in (0, int(not marked)))
        second = second[0].std.SetFrameProps(_SceneChangePrev=marked) + second[1:]
        assert (video(step(first + second, 1)) == video(step(first, 1) + step(second, 1))).all()

    def test_the_order_of_requests_changes_nothing(self, step):
        clip = yuv(to_clip(specked(flickering(scene()))))
        played, jumping = list(map(raw, step(clip, 1).frames())), step(clip, 1)
        assert [raw(jumping.get_frame(n)) for n in (6, 2, 3)] == [played[n] for n in (6, 2, 3)]

    @pytest.mark.parametrize("format_", [vs.YUV420P10, vs.YUV411P8, vs.GRAY16, vs.RGB24, vs.RGBH, vs.YUV444PS])
    def test_every_format_is_mended_and_keeps_its_props(self, step, format_):
        def stored(frames):
            rgb = core.get_video_format(format_).color_family == vs.RGB
            return to_clip(frames).resize.Bicubic(format=format_, matrix=0 if rgb else 1)

        truth = stored(scene(5))
        source = stored(lit(scene(5), [1, 1, 0.85, 1, 1]) if step is deflicker else specked(scene(5)))
        source = source.std.ClipToProp(source.std.BlankClip(format=vs.GRAY8)).std.SetFrameProps(Own=7)
        result = step(source, 0.5 if step is remove_dirt else 1)
        assert error(video(result), video(truth)) < error(video(source), video(truth)) / 2
        assert set(props(result, "Own")) == {7}
        assert None not in props(result, "_Alpha")

    @pytest.mark.parametrize(("size", "length"), [((1, 1), 4), ((3, 50), 4), ((64, 48), 1), ((64, 48), 2)])
    def test_the_smallest_clips_and_nan_pass(self, step, size, length):
        frames = np.random.default_rng(0).random((length, size[1], size[0], 3), np.float32)
        frames[0, 0, 0] = np.nan
        assert np.isnan(video(step(to_clip(frames), 1))).sum() == 3
