import json
import os
import subprocess
import time
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest

from helpers import BIN, checksums, ffmpeg, python, stream, view
from vsdavsr import _ops as ops
from vsdavsr._tools.measures import ssim


def test_help_does_not_load_torch():
    code = "import sys; from vsdavsr._cli import main; main(['--help']); main(['run', '--help']); "
    code += "print('torch' in sys.modules)"
    out = python(code).stdout
    assert "--fps-factor" in out
    assert out.endswith("False\n")


@pytest.mark.slow
def test_demo(davsr):
    davsr("demo", "here")
    sizes = {
        name: (stream(f"here/{name}")["width"], stream(f"here/{name}")["r_frame_rate"])
        for name in ("input.mkv", "restored.mp4", "side-by-side.mp4")
    }
    assert sizes == {"input.mkv": (160, "12/1"), "restored.mp4": (640, "60/1"), "side-by-side.mp4": (1280, "60/1")}
    before, after = (
        cv2.Laplacian(half[40:], cv2.CV_32F).std() for half in np.hsplit(cv2.imread("here/side-by-side.png"), 2)
    )
    assert after > 1.5 * before
    assert "--overwrite" in davsr("demo", "here", status=2).err


@pytest.mark.slow
def test_doctor(davsr, tmp_path):
    subprocess.run([BIN / "vapoursynth", "config"], check=True, capture_output=True)
    assert [line.split(":")[0].split() for line in davsr("doctor").out.splitlines()][:4] == [
        ["ok", "plugin"],
        ["ok", "movie", "reader"],
        ["ok", "vspipe"],
        ["ok", "kernels"],
    ]
    broken = os.environ | {"XDG_CONFIG_HOME": str(tmp_path), "HOME": str(tmp_path), "VSDAVSR_KERNELS": "reference"}
    result = subprocess.run([BIN / "davsr", "doctor"], env=broken, capture_output=True, text=True)
    assert result.returncode == 1
    assert "FAIL kernels" in result.stdout


def test_explain(davsr, card):
    davsr("explain", card, "three.png", "--frame", 4)
    davsr("explain", card, "one.png", "--iterations", 1)
    three, one = cv2.imread("three.png"), cv2.imread("one.png")
    assert (three.shape[1], three.shape[0] * 2) == (one.shape[1], one.shape[0] * 3)  # nine panes, and five
    assert "1 to 12" in davsr("explain", card, "x.png", "--frame", 13, status=2).err


@pytest.fixture
def truth(tmp_path):
    """A set of two clips: a folder of frames, and a movie."""
    (tmp_path / "set/frames").mkdir(parents=True)
    for i in range(20):
        cv2.imwrite(str(tmp_path / f"set/frames/{i:05}.png"), (255 * view(0.3 * i, 0.1 * i, (32, 24))).astype(np.uint8))
    ffmpeg("-i", tmp_path / "set/frames/%05d.png", "-vf", "hflip", "-c:v", "ffv1", tmp_path / "set/movie.mkv")
    return tmp_path / "set"


@pytest.mark.parametrize("task", ["paper", "upscale", "everyday"])
@pytest.mark.slow
def test_eval_scores_each_clip(davsr, truth, task):
    flags = truth, "--task", task, "--json", "--blur", 0  # this truth is soft itself, and must be left so
    result, guess = (json.loads(davsr("eval", *flags, "--show", show).out) for show in ("result", "x0"))
    assert list(result) == ["movie", "frames", "mean"]
    assert all(result["mean"][name] > guess["mean"][name] for name in ("psnr_rgb", "psnr_y", "ssim_rgb", "ssim_y"))


@pytest.mark.parametrize(("task", "beaten"), [("paper", True), ("worn", False)])
def test_eval_scores_a_plain_resize(davsr, truth, task, beaten):
    flags = truth / "movie.mkv", "--task", task, "--json"
    plain, guess = (
        json.loads(davsr("eval", *flags, *more).out)["mean"]["psnr_rgb"] for more in (["--plain"], ["--show", "x0"])
    )
    assert guess - plain > 0.5 if beaten else abs(guess - plain) < 0.3  # the first guess differs by following motion


def test_degrade_then_run_then_eval_agrees_with_eval_alone(davsr, truth):
    davsr("degrade", truth / "movie.mkv", "small.mkv")
    assert (stream("small.mkv")["width"], stream("small.mkv")["codec_name"], len(checksums("small.mkv"))) == (
        32,
        "ffv1",
        4,
    )
    davsr("run", "small.mkv", "big.mkv", "--shutter", 360, "--codec", "ffv1")
    assert davsr("eval", truth / "movie.mkv", "big.mkv").out == davsr("eval", truth / "movie.mkv").out
    assert "128x96 with 20 frames" in davsr("eval", truth / "movie.mkv", "small.mkv", status=2).err


def test_the_measures_on_known_errors(davsr):
    for name, level in (("a.png", 100), ("b.png", 110)):
        cv2.imwrite(name, np.full((16, 16, 3), level, np.uint8))
    scores = json.loads(davsr("eval", "a.png", "b.png", "--json").out)["mean"]
    assert scores["psnr_rgb"] == pytest.approx(20 * np.log10(25.5))
    assert scores["psnr_y"] == pytest.approx(20 * np.log10(25.5 * 255 / 219))
    assert scores["ssim_rgb"] == pytest.approx((22000 + 6.5025) / (22100 + 6.5025))
    noise = np.random.default_rng(0).normal(0, 50, (64, 64))
    assert ssim(128 + noise, 128 - noise) < -0.9


@pytest.mark.slow
def test_bench_accounts_for_its_time(davsr, monkeypatch):
    """A delay that is planted in FDT must show there: once, and under no other name."""
    # The clock jumps, by so much that a busy machine cannot matter.
    delay_ms, solve, clock, delays = 1e6, ops.solve, time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(delays) / 1e3)
    monkeypatch.setattr("vsdavsr._ops.recorder._ATTEMPTS", ())  # a recorded step would play without the delay
    monkeypatch.setattr(ops, "solve", lambda *arguments: delays.append(delay_ms) or solve(*arguments))
    flags = "--size", "64x48", "--frames", 4, "--repeats", 1, "--model", "fast", "--device", "cpu"
    figures = json.loads(davsr("bench", *flags, "--json").out)
    speed, stages, solves = figures["speed"], figures["ms per source frame"], figures["microseconds per FDT solve"]
    assert all(stages[name] > 0 for name in ("conversion", "flow", "RVE", "output frames"))
    assert stages["FDT"] >= delay_ms
    # The last is the remainder, which time that is counted twice makes negative.
    assert all(0 <= stages[name] < delay_ms / 10 for name in ("conversion", "flow", "RVE", "output frames", "other"))
    assert speed["ratio"] == pytest.approx(speed["fps"] / speed["baseline fps"])
    assert 0.5 < speed["peak memory, MiB"] / (psutil.Process().memory_info().rss / 2**20) < 100
    assert list(solves) == ["our kernels", "with torch.fft", "torch.fft alone"]
    assert min(solves.values()) > 0
    assert not list(Path().iterdir())
