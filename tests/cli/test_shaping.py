"""--crop, --square-pixels, --speed and --compare."""

from fractions import Fraction

import numpy as np
import pytest

from footage import clip_of, frames, lavfi, timing
from helpers import probe, stream, video

PLAIN = ("--model", "fast", "--shutter", 0, "--sigma", 0, "--blur", 0, "--iterations", 1, "--codec", "ffv1")
SAME_RATE = (*PLAIN, "--fps-factor", 1)
WIDE = "testsrc2=s=36x24:r=25:d=0.08,setsar=32/27"


def size(path):
    found = stream(path)
    return found["width"], found["height"], found.get("sample_aspect_ratio", "1:1")


def test_crop_cuts_the_named_edges(davsr):
    lavfi("a.mkv", "testsrc2=s=48x32:d=0.08", "-c:v ffv1 -pix_fmt yuv420p")
    whole = video(clip_of("a.mkv"))[..., 0]
    for crop in ("3, 1, 6, 4", [3, 1, 6, 4]):
        np.testing.assert_array_equal(video(clip_of("a.mkv", crop=crop))[..., 0], whole[:, 1:-4, 3:-6])
    davsr("run", "a.mkv", "o.mkv", *SAME_RATE, "--scale", 2, "--crop", "2,4,6,8")
    assert size("o.mkv")[:2] == (80, 40)


@pytest.mark.parametrize(
    ("flags", "wanted"), [(("--height", 36), (64, 36)), (("--width", 32), (32, 18)), (("--scale", 2), (86, 48))]
)
def test_square_pixels_keep_the_shape(davsr, flags, wanted):
    davsr("run", lavfi("a.mkv", WIDE), "o.mkv", *SAME_RATE, "--square-pixels", *flags)
    assert size("o.mkv") == (*wanted, "1:1")


@pytest.mark.parametrize(
    ("uneven", "flags", "rate", "count"),
    [(False, (0.5,), 25, 20), (False, (2,), 25, 5), (False, (0.5, "--fps", 30), 30, 24), (True, (0.5,), 25, 22)],
)
def test_speed_stretches_picture_and_sound(davsr, uneven, flags, rate, count):
    late = ",setpts='PTS+gte(N,4)'" * uneven
    sound = f"-f lavfi -i sine=d={0.4 + 0.04 * uneven} -c:a pcm_s16le -c:v ffv1 -fps_mode passthrough"
    lavfi("a.mkv", f"testsrc2=s=32x24:r=25:d=0.4{late}", sound)
    davsr("run", "a.mkv", "o.mkv", *PLAIN, "--scale", 1, "--speed", *flags)
    assert timing("o.mkv") == pytest.approx(np.arange(count + 1) / rate, abs=2e-3)
    picture, heard = probe("o.mkv")["streams"]
    assert Fraction(picture["r_frame_rate"]) == rate
    assert float(heard["tags"]["DURATION"].rpartition(":")[2]) == pytest.approx(count / rate, abs=1 / rate)


def test_compare_puts_the_labelled_source_beside_the_result(davsr):
    lavfi("a.mkv", "color=s=48x32:r=25:d=0.12,geq=60+50*N:128:128", "-f lavfi -i sine=d=0.12 -c:v ffv1")
    davsr("run", "a.mkv", "o.mkv", *PLAIN, "--scale", 2, "--fps-factor", 2, "--compare", "--scene-cuts", "off")
    left, right = np.split(frames("o.mkv", "gray"), 2, axis=2)
    assert left.shape == (6, 64, 96) and len(probe("o.mkv")["streams"]) == 2
    np.testing.assert_allclose(left[:, 50, 40], np.repeat(frames("a.mkv", "gray")[:, 0, 0], 2), atol=0.01)
    assert right[2, 50, 40] < right[3, 50, 40] - 0.02  # the result has frames of its own in between
    labels = [side[0, :40] > 0.9 for side in (left, right)]
    assert labels[0].any() and labels[1].any() and (labels[0] != labels[1]).any()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--crop", "1,2,3"), "--crop: expected auto, or four whole numbers"),
        (("--crop", "20,0,16,0"), "--crop: 20,0,16,0 leaves nothing of 36x24"),
        (("--square-pixels", "--width", 40, "--height", 40), "--square-pixels: 40x40 would distort"),
        (("--speed", 0), "--speed: input should be greater"),
        (("--speed", 0.5, "--fps-factor", 2), "--speed cannot go with --fps-factor"),
    ],
)
def test_refusals_name_the_flag(davsr, flags, message):
    assert message in davsr("run", lavfi("a.mkv", WIDE), "o.mkv", *flags, status=2).err
