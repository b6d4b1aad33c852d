"""A render that release 1.1.0 began ends as it would have, though fields and damage are now treated otherwise.

tests/stored/render-2-files has that release's first part of each, and its whole result.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from helpers import ROOT, read, video
from vsdavsr_nodes._render import fingerprint

STORED = ROOT / "tests/stored/render-2-files"
FLAGS = ("--codec", "ffv1", "--precision", "fp32", "--fps-factor", 1, "--resume")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "model", "flags"),
    [
        ("clean.mkv", "default", ("--scale", 2)),
        ("tape.mkv", "fast", ("--model", "fast", "--scale", 2, "--deinterlace")),
        ("disc.mkv", "fast", ("--model", "fast", "--scale", 1, "--ivtc")),
        ("damaged.mov", "fast", ("--model", "fast", "--scale", 1)),
    ],
)
def test_a_begun_render_keeps_its_pictures(davsr, source, model, flags):
    target = Path(source).with_suffix(".mkv")
    parts = shutil.copytree(STORED / f"begun/{target}.parts", Path(f"{target}.parts"))
    weights = ROOT / f"tests/stored/format-2/{model}.safetensors"  # the same file that the render kept
    shutil.copy(weights, fingerprint.kept_weights(parts, fingerprint.digest(weights)))
    assert f"resuming {target}: 1 of" in davsr("run", STORED / source, target, *flags, *FLAGS).err
    errors = np.abs(video(read(target)) - video(read(STORED / "whole" / target)))
    assert errors.max() <= 1  # another kind of processor rounds a few pixels the other way
    assert errors.mean() < 0.02
