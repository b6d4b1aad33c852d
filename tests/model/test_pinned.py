"""Stored weights keep giving the picture that they gave. The references of format 1 were made by release 1.0.0."""

import json

import cv2
import numpy as np
import pytest

from helpers import ROOT
from pinned import cases, render

# A fortieth of an 8-bit code value: room for another order of summing, and for nothing else.
ALLOWED = 1e-4
# Tiles' key frames and format 2's flows are kept at half precision, so a rounding error can flip a last bit there.
ALLOWED_AT_HALF = 1e-3


@pytest.mark.parametrize(
    ("folder", "case"),
    [(folder, case) for folder in sorted((ROOT / "tests/stored").glob("format-*")) for case in cases(folder)],
    ids=lambda value: getattr(value, "name", value),
)
def test_every_pixel_is_as_it_was(folder, case):
    column, settings = render(folder, case)
    assert settings == json.loads((folder / "settings.json").read_text())[case]
    error = np.abs(column - cv2.imread(str(folder / f"{case}.png"), cv2.IMREAD_UNCHANGED) / 65535)
    assert error.max() < (ALLOWED if folder.name == "format-1" and case != "tiled" else ALLOWED_AT_HALF)
    assert error.mean() < 1e-5
