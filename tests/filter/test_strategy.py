"""Which way frames are made, on both sides of each threshold. tests/pinned_sizes.py pins the pixels of each way."""

import re

import pytest
import torch

from helpers import ROOT
from vsdavsr._engine.strategy import MotionSearch, choose
from vsdavsr._model.weights import load_model
from vsdavsr._options import Options

NOTHING = {"shutter": 0, "sigma": 0, "blur": 0}
ROUNDS = NOTHING | {"iterations": 1}


def chosen(model, pixels, **arguments):
    folder, name = model.split()
    weights = load_model(str(ROOT / f"tests/stored/format-{folder}/{name}.safetensors"))
    return choose(weights, Options(scale=1, **arguments), pixels, 1, 1, torch.device("cpu"))


@pytest.mark.parametrize(
    ("model", "arguments", "last", "name", "below", "above"),
    [
        ("2 default", {}, 200_000, "half_steps", False, True),
        ("2 fast", {}, 600_000, "half_steps", False, True),
        ("2 default", {}, 1_000_000, "half_pictures", False, True),
        ("2 default", {}, 1_000_000, "temporal_radius", 2, 1),
        ("2 default", {"fps_factor": 1}, 1_000_000, "restores_slight_faults", True, False),
        ("2 default", {}, 300_000, "motion", MotionSearch(1, 0), MotionSearch(1, 1)),
        ("2 fast", {}, 1_200_000, "motion", MotionSearch(1, 1), MotionSearch(1, 2)),
        ("2 default", NOTHING, 149_999, "motion", MotionSearch(1, 0), MotionSearch(2, 0)),
        ("2 default", NOTHING, 2_999_999, "motion", MotionSearch(2, 2), MotionSearch(4, 1)),
        ("2 default", ROUNDS, 1_000_000, "path", "ensemble", "unrolled"),
        ("2 default", ROUNDS, 1_000_000, "motion", MotionSearch(1, 0), MotionSearch(1, 1)),
        ("2 default", {}, 442_368, "probe_has_own_flow", False, True),
        ("2 default", {}, 1920 * 1088, "worth_keeping_whole", True, False),
        ("1 default", {}, 1024 * 576, "worth_keeping_whole", True, False),
        ("2 default", {}, 2_000_000, "strip_pixels", 450_000, 450_000),
        ("3 default", {}, 2_000_000, "strip_pixels", 450_000, 260_000),
        ("2 default", {}, 19_999, "worth_collecting", False, True),
    ],
)
def test_thresholds(model, arguments, last, name, below, above):
    assert [getattr(chosen(model, pixels, **arguments), name) for pixels in (last, last + 1)] == [below, above]


@pytest.mark.parametrize(
    ("arguments", "path"),
    [({}, "adaptive"), (NOTHING, "interpolated"), ({"iterations": 1}, "unrolled"), ({"prior": "photo"}, "unrolled")],
)
def test_the_paths_of_the_shipped_weights(arguments, path):
    model, options = load_model("default"), Options(scale=1, **arguments)
    found = [choose(model, options, n, 1, 1, torch.device("cpu")) for n in (300_000, 300_001, 1920 * 1080)]
    assert [(one.path, one.adaptive_motion.reduction) for one in found] == [(path, 1), (path, 2), (path, 3)]


@pytest.mark.parametrize(
    ("model", "arguments", "rounds"),
    [
        ("default", {}, 3),
        ("default", {"deinterlace": True}, 2),
        ("default", {"deinterlace": True, "iterations": 3}, 3),
        ("default", {"deinterlace": True, "show": "x3"}, 3),
        ("fast", {}, 1),
        ("fast", {"iterations": 2}, 2),
        ("fast", {"show": "z2"}, 2),
        (str(ROOT / "tests/stored/format-2/fast.safetensors"), {}, 2),
        (str(ROOT / "tests/stored/format-2/default.safetensors"), {"deinterlace": True}, 3),
    ],
    ids=lambda value: str(value)[-28:],
)
def test_rounds(model, arguments, rounds):
    assert choose(load_model(model), Options(**arguments), 64, 64, 2, torch.device("cpu")).rounds == rounds


def test_fast_searches_widely_only_for_the_interpolator():
    found = [
        choose(load_model(name), Options(), 64, 64, scale, torch.device("cpu"))
        for name in ("default", "fast")
        for scale in (1, 2)
    ]
    assert [one.motion.wide for one in found] == [True, True, True, False]


def test_strips_and_probes():
    default, fast = (chosen(f"2 {name}", 1000) for name in ("default", "fast"))
    assert (default.strip_pixels, default.probe, fast.probe) == (450_000, (288, 512), (144, 256))


def test_format_1_takes_one_path_at_any_size():
    found = chosen("1 fast", 10**7, **NOTHING)
    assert (found.path, found.probe) == ("unrolled", (288, 512))
    assert not (found.half_steps or found.passes_through or found.probe_has_own_flow)


def test_only_the_record_of_formats_asks_for_a_format():
    asking = re.compile(r"(config|model|architecture)\.format *(==|!=|[<>]=?) *\d")
    assert [path.name for path in (ROOT / "vsdavsr").rglob("*.py") if asking.search(path.read_text("utf-8"))] == []
