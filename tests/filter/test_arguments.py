import inspect
import re
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import vapoursynth as vs
from hypothesis import given, settings
from hypothesis import strategies as st

import vsdavsr
from helpers import ROOT, blank, core, pan, props, psnr, raw, video, yuv
from vsdavsr._files import locate_weights
from vsdavsr._options import Options, plugin_signature

BAD = [
    ("scale", [0, 5, 2.5], "1, 2, 3 or 4"),
    ("fps_factor", [0.5, 17, float("nan")], "1 to 16"),
    ("fps_num", [0, 59.94], "positive whole"),
    ("fps_num", [1000], "1/100 to 16 times"),
    ("fps_den", [1], "with fps_num"),
    ("shutter", [-1, 361], "0 to 360"),
    ("sigma", [-1, float("inf")], "0 to 50"),
    ("blur", [-0.1, 4], "0 to 3"),
    ("align", ["end"], '"center" or "start"'),
    ("model", ["best", "", __file__], ".safetensors"),
    ("iterations", [0, 4], "1 (up )?to"),
    ("scene_cuts", ["yes"], '"props"'),
    ("dedup", [2], "true or false"),
    ("matrix", ["rgb", 3], "709"),
    ("show", ["z0", "x4", "y1"], '"x0"'),
    ("device", ["gpu", "cuda:99", "meta"], "torch device"),
    ("precision", ["int8"], "fp32"),
    ("tile", [-1, 8], "16 or more"),
    ("detail", [-0.1, 1.1], "0 to 1"),
    ("width", [0, 16385, 100.5], "1 to 16384"),
    ("height", [-2], "1 to 16384"),
    ("height", [101], "multiple of 2"),
    ("times", [[0, float("nan")]], "source frames"),
    ("times", [[0, 12], [-1], 1e300], "-0.5 to 11.5"),
    ("motion_blur", [-1, 361], "0 to 360"),
    ("prior", ["", "best"], ".safetensors"),
    ("prior_every", [0, 2.5], "whole number from 1"),
    ("prior_mix", [-0.1, 1.1], "0 to 1"),
    ("repair", [-0.1, 1.1], "0 to 1"),
    ("grain", [-1, 2.1], "0 to 2"),
    ("deinterlace", [2], "true or false"),
    ("field_order", ["top"], '"tff"'),
    ("deflicker", [-0.1, 1.1], "0 to 1"),
    ("dirt", [-0.1, 1.1], "0 to 1"),
    ("dedup_threshold", [-1, 256], "0 to 255"),
    ("dedup_threshold", [3], "with dedup"),
    ("loop", [2], "true or false"),
]


@pytest.mark.parametrize(("name", "values", "accepts"), BAD)
@pytest.mark.parametrize("call", [lambda *a, **k: core.davsr.STVSR(*a, **k), vsdavsr.stvsr], ids=["plugin", "function"])
def test_a_bad_argument_is_named(call, name, values, accepts):
    for value in values:
        with pytest.raises(vs.Error, match=f"^STVSR: {name}.*{accepts}") as caught:
            call(blank(), **{name: value})
        assert "\n" not in str(caught.value)


def test_every_argument_has_a_bad_value_above():
    # A guide is a clip, and test_added_detail.py has its faults.
    assert {name for name, *_ in BAD} | {"guide"} == set(Options.model_fields)


@pytest.mark.parametrize(
    ("clip", "arguments", "message"),
    [
        (lambda: blank(), {"fps_num": 60, "fps_factor": 2}, "not both"),
        (lambda: blank(), {"times": [0], "fps_factor": 2}, "only one"),
        (lambda: blank(), {"fps_num": 1, "fps_den": 5}, "1/100 to 16 times"),
        (lambda: blank(), {"height": 16000}, "would be 24000x16000"),
        (lambda: blank(), {"detail": 0.5, "model": str(ROOT / "tests/stored/weights-1.safetensors")}, "format 1"),
        (lambda: blank(width=8200), {"scale": 1}, "8192"),
        (lambda: blank(width=4100), {}, "16384"),
        (lambda: blank(varsize=True), {}, "one size"),
        (lambda: blank(format=vs.GRAY32), {}, "8 to 16 bits"),
        (lambda: blank(fpsnum=0, length=2**27 - 1), {"fps_num": 60}, "AssumeFPS"),
    ],
)
def test_a_clip_that_cannot_work_is_refused_at_once(clip, arguments, message):
    with pytest.raises(vs.Error, match=message):
        core.davsr.STVSR(clip(), **arguments)


def test_the_function_and_the_plugin_follow_the_options():
    parameters = dict(inspect.signature(vsdavsr.stvsr).parameters)
    defaults = {name: field.default for name, field in Options.model_fields.items()}
    assert {name: p.default for name, p in parameters.items() if name != "clip"} == defaults
    assert all(f"{name}:" in vsdavsr.stvsr.__doc__ for name in parameters)
    assert core.davsr.STVSR.signature == plugin_signature(), "the plugin is out of date: reinstall"
    clip = yuv(pan(length=2))
    assert raw(clip.davsr.STVSR(2, 3).get_frame(2)) == raw(vsdavsr.stvsr(clip, 2, 3).get_frame(2))


def test_generated_stubs_have_the_signature(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "vsstubs", "--template", "-o", tmp_path / "vs.pyi"], check=True, capture_output=True
    )
    subprocess.run(
        [sys.executable, "-m", "vsstubs", "-i", tmp_path / "vs.pyi", "-o", tmp_path / "vs.pyi", "add", "davsr"],
        check=True,
        capture_output=True,
    )
    stub = re.search(r"def STVSR\(self, (/, )?clip: VideoNode(.*)\) -> VideoNode", (tmp_path / "vs.pyi").read_text())[2]
    assert re.findall(r"(\w+): ", stub) == list(Options.model_fields)


@pytest.mark.parametrize(
    "change",
    [
        {"shutter": 0},
        {"sigma": 20},
        {"blur": 0.7},
        {"align": "start"},
        {"motion_blur": 360},
        {"model": "fast"},
        {"iterations": 1},
        {"matrix": "2020ncl"},
        {"precision": "bf16"},
        {"precision": "fp16"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_no_argument_is_ignored(change):
    clip, base = (
        yuv(pan(length=3, size=(48, 32)), vs.YUV444P16),
        {"scale": 2, "shutter": 180, "sigma": 2, "precision": "fp32"},
    )
    plain, changed = (video(core.davsr.STVSR(clip, **arguments)[6]) for arguments in (base, base | change))
    assert 20 < psnr(plain, changed, 65535) < 120


def test_a_model_can_be_a_path():
    clip = yuv(pan(length=2, size=(32, 32)))
    assert raw(vsdavsr.stvsr(clip, model=locate_weights("fast")).get_frame(3)) == raw(
        vsdavsr.stvsr(clip, model="fast").get_frame(3)
    )


@pytest.mark.slow
def test_show_gives_every_step():
    clip, steps = (
        pan(length=3, size=(48, 32)),
        ["x0", "z1", "x1", "z2", "x2", "z3", "x3", "result", "residual", "flow"],
    )
    pictures = {step: video(core.davsr.STVSR(clip, show=step, shutter=0, sigma=0)[6])[0] for step in steps}
    assert len({picture.tobytes() for picture in pictures.values()}) == len(steps)
    assert np.abs(pictures["residual"] - 0.5).mean() < 0.004
    red, green, blue = pictures["flow"].mean((0, 1))
    assert red < 0.42 < 0.5 < min(green, blue)  # leftwards is cyan


def test_props_say_what_was_done_and_others_pass():
    clip = yuv(pan(length=3, size=(32, 32))).std.SetFrameProps(Mine="kept", _SARNum=32, _SARDen=27)
    result = core.davsr.STVSR(clip, 1, 2, shutter=90, sigma=1.5, blur=0.25)
    assert props(result, "DAVSRSourceTime") == [-0.25, 0.25, 0.75, 1.25, 1.75, 2.25]
    assert props(result, "DAVSRSourceFrame") == [0, 0, 1, 1, 2, 2]
    expected = {
        "DAVSRShutter": 90,
        "DAVSRSigma": 1.5,
        "DAVSRBlur": 0.25,
        "Mine": "kept",
        "_SARNum": 32,
        "_DurationNum": 1,
        "_DurationDen": 48,
    }
    assert expected.items() <= dict(result.get_frame(3).props).items()
    assert props(core.davsr.STVSR(clip, 1, 2, align="start"), "DAVSRSourceTime") == [0, 0.5, 1, 1.5, 2, 2.5]


FORMATS = [
    vs.YUV420P8,
    vs.YUV420P10,
    vs.YUV422P16,
    vs.YUV444PS,
    vs.YUV420PH,
    vs.YUV410P8,
    vs.YUV411P8,
    vs.YUV440P8,
    vs.RGB24,
    vs.RGB30,
    vs.RGBH,
    vs.RGBS,
    vs.GRAY8,
    vs.GRAY12,
    vs.GRAYS,
]


@settings(max_examples=40)
@given(
    st.sampled_from(FORMATS),
    st.integers(1, 18),
    st.integers(1, 18),
    st.integers(1, 7),
    st.integers(1, 4),
    st.fractions(1, 16, max_denominator=7),
    st.data(),
)
@pytest.mark.slow
def test_any_clip_gives_the_right_shape_in_any_order(format_, width, height, length, scale, factor, data):
    format_ = core.get_video_format(format_)
    size = width << format_.subsampling_w, height << format_.subsampling_h
    clip = pan(length=length, size=(32, 32)).resize.Bilinear(
        *size, format=format_.id, matrix=None if format_.color_family == vs.RGB else 1
    )
    choices = {
        "align": ["center", "start"],
        "model": ["default", "fast"],
        "dedup": [0, 1],
        "tile": [0, 16],
        "shutter": [None, 0, 360],
        "motion_blur": [0, 0, 200],
    }
    arguments = {name: data.draw(st.sampled_from(values)) for name, values in choices.items()}
    first, second = (core.davsr.STVSR(clip, scale, float(factor), **arguments) for _ in range(2))
    assert (first.num_frames, first.fps, first.format.id) == (round(length * factor), Fraction(24) * factor, format_.id)
    assert (first.width, first.height) == (size[0] * scale, size[1] * scale)
    order = [*data.draw(st.lists(st.integers(0, first.num_frames - 1), max_size=3)), first.num_frames - 1]
    frames = {n: first.get_frame(n) for n in order}
    assert all(np.isfinite(plane).all() for frame in frames.values() for plane in frame)
    assert all(raw(second.get_frame(n)) == raw(frames[n]) for n in sorted(order))
