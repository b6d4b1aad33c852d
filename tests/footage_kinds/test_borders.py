"""Black bars and a tape's last lines are found, and dark pictures are left whole."""

import numpy as np
import pytest

from helpers import read, to_clip
from kinds import MPEG2, pictures, write
from vsdavsr_nodes._advice.bars import find_crop


@pytest.fixture
def frames():
    return pictures(range(0, 24, 3), (192, 144))


@pytest.mark.parametrize("crop", [(0, 18, 0, 18), (24, 0, 24, 0), (10, 20, 6, 22), (0, 0, 0, 0)])
def test_bars_are_found_through_a_codec_and_a_fade(frames, crop):
    left, top, right, bottom = crop
    boxed = np.zeros_like(frames)
    inside = np.s_[1:, top : 144 - bottom, left : 192 - right]
    boxed[inside] = frames[inside]
    boxed += np.random.default_rng(0).normal(0, 2 / 255, boxed.shape)
    assert find_crop(read(write("a.mpg", boxed, f"{MPEG2} -q:v 6"))) == crop


def test_the_black_around_a_subject_is_picture(frames):
    rows, columns = np.mgrid[-72:72, -96:96]
    assert find_crop(to_clip(frames * (np.hypot(rows, columns) < 40)[..., None])) == (0, 0, 0, 0)
    assert find_crop(to_clip(frames * 0)) == (0, 0, 0, 0)


@pytest.mark.parametrize("fault", ["wedge", "shift", "noise", "banner"])
def test_the_last_lines_of_a_tape(frames, fault):
    for row in range(138, 144):
        if fault in ("wedge", "shift"):
            by = 3 * (row - 137) if fault == "wedge" else 9
            frames[:, row] = np.pad(frames[:, row, :-by], ((0, 0), (by, 0), (0, 0)))
        else:
            frames[:, row] = np.random.default_rng(row).random((8, 192, 1)) if fault == "noise" else 0.8
    assert find_crop(to_clip(frames)) == (0, 0, 0, 0 if fault == "banner" else 6)
