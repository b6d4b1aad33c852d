"""A render that release 1.0.0 began ends as it would have, though these files are now read and written otherwise.

tests/stored/render-1-files has that release's first part of each, and its whole result.
"""

import os
import shutil

import av
import numpy as np
import pytest

from footage import frames
from helpers import ROOT
from vsdavsr_nodes import Graph, Read, Write

STORED = ROOT / "tests/stored/render-1-files"
BEGUN_AT = 1798010429764775359  # a record knows a sequence by its dates, which a checkout loses


def described(path):
    with av.open(str(path)) as movie:
        stream = movie.streams.video[0]
        return stream.name, stream.codec_context.pix_fmt, stream.sample_aspect_ratio


@pytest.mark.parametrize(
    ("source", "target", "knobs"),
    [
        ("turned.mp4", "turned.mp4", {}),
        ("clear.webm", "clear.mkv", {}),
        ("layers.exr", "layers.#.png", {"first": 1, "last": 8}),
    ],
)
def test_a_begun_render_keeps_its_pictures_and_encoding(davsr, source, target, knobs):
    shutil.copytree(STORED / "begun", ".", dirs_exist_ok=True)
    source = shutil.copy(STORED / source, f"source-{source}" if source == target else source)
    os.utime(source, ns=(BEGUN_AT, BEGUN_AT))
    Graph({"Read": Read(file=source, **knobs), "Write": Write(input="Read", file=target)}).save("graph.yaml")
    result = target.replace("#", "8")
    assert "1 of 2 parts are finished" in davsr("render", "graph.yaml", "--resume").err
    assert described(result) == described(STORED / "whole" / result)
    np.testing.assert_allclose(frames(result), frames(STORED / "whole" / result), atol=0.03)
    davsr("render", "graph.yaml", "--overwrite")
    assert described(result) != described(STORED / "whole" / result)
