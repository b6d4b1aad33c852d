"""Motion vectors stay true of the picture through later nodes."""

import numpy as np
import pytest

from footage import convert, load, save
from helpers import view
from vsdavsr_nodes import STVSR, Degrade, Reformat, Retime, VectorGenerator

PLAIN = {"input": "1", "model": "fast", "shutter": 0, "sigma": 0, "blur": 0, "iterations": 1}
VECTORS = VectorGenerator(input="0", model="fast")


@pytest.fixture(autouse=True)
def pictures(tmp_path, monkeypatch):
    """The scene moves two pixels to the left and one upwards in each frame."""
    monkeypatch.chdir(tmp_path)
    for n in range(3):
        save(f"a{n + 1}.png", view(2.0 * n, n, (64, 48), scale=1))


@pytest.mark.parametrize(
    ("node", "forward"),
    [
        (Reformat(input="1", turn=True), (-1, -2)),
        (Reformat(input="1", turn=True, flop=True, scale=2), (2, -4)),
        (Reformat(input="1", flip=True), (-2, -1)),
        (Retime(**PLAIN, speed=1, reverse=True), (2, -1)),
        (STVSR(**PLAIN, scale=2, fps_factor=1), (-4, 2)),
        (STVSR(**PLAIN, scale=1, fps_factor=2, align="start"), (-1, 0.5)),
    ],
)
def test_vectors_follow(node, forward):
    assert convert("a#.png", "o#.exr", VECTORS, node, first=2, last=2) == ""
    spec, pixels = load("o2.exr")
    found = dict(zip(spec.channelnames, np.median(pixels, (0, 1)), strict=True))
    for direction, sign in (("forward", 1), ("backward", -1)):
        assert [sign * found[f"{direction}.{axis}"] for axis in "uv"] == pytest.approx(forward, abs=0.3)


def test_vectors_that_cannot_follow_are_named():
    assert "forward.u, forward.v" in convert("a#.png", "o#.exr", VECTORS, Degrade(input="1", fps_factor=1))
