"""Stored weights keep giving the picture that they gave. The references were made by earlier releases."""

import json

import cv2
import numpy as np
import pytest

import pinned
import pinned_sizes
from helpers import ROOT

# A fortieth of an 8-bit code value: room for another order of summing, and for nothing else.
ALLOWED = 1e-4
# Tiles' anchor frames and format 2's flows are kept at half precision, so a rounding error can flip a last bit there.
ALLOWED_AT_HALF = 1e-3
# From format 3 on, searching and splatting pick a winner, so on another CPU this share of pixels may get the other one.
TIED, WITHOUT_TIES = 0.002, ("format-1", "format-2")


def each_case_of(module):
    folders = sorted((ROOT / "tests/stored").glob("format-*"))
    pairs = [(folder, case) for folder in folders for case in module.cases(folder)]
    return pytest.mark.parametrize(("folder", "case"), pairs, ids=lambda value: getattr(value, "name", value))


def assert_pinned(picture, settings, references, case, allowed, has_ties):
    assert settings == json.loads((references / "settings.json").read_text())[case]
    error = np.abs(picture - cv2.imread(str(references / f"{case}.png"), cv2.IMREAD_UNCHANGED) / 65535)
    assert np.quantile(error, 1 - TIED * has_ties) < allowed
    assert error.mean() < (3e-5 if has_ties else 1e-5)


@each_case_of(pinned)
def test_every_pixel_is_as_it_was(folder, case):
    allowed = ALLOWED if folder.name == "format-1" and case != "tiled" else ALLOWED_AT_HALF
    assert_pinned(*pinned.render(folder, case), folder, case, allowed, folder.name not in WITHOUT_TIES)


@pytest.mark.slow
@each_case_of(pinned_sizes)
def test_each_path_at_a_size_that_takes_it(folder, case):
    rendered = pinned_sizes.render(folder, case)
    assert_pinned(*rendered, folder / "sizes", case, ALLOWED_AT_HALF, folder.name not in WITHOUT_TIES)
