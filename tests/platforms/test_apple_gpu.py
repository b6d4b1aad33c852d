"""The first-use check of MPS. Another name for the CPU stands in for that GPU."""

import numpy as np
import pytest
import torch

from vsdavsr._filter import trial
from vsdavsr._options import Options

AUTO = Options(model="fast")


@pytest.fixture(autouse=True)
def a_mac(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(trial, "_APPLE_GPU", "cpu:0")
    monkeypatch.setattr(trial, "_TIMED_SIZE", (32, 16))
    yield
    trial.fault.cache_clear()
    trial.is_quicker.cache_clear()


@pytest.mark.parametrize(("slow", "chosen"), [("cpu", "cpu:0"), ("cpu:0", "auto")])
def test_a_gpu_that_matches_the_cpu_is_taken_if_it_is_quicker(monkeypatch, slow, chosen):
    seconds = trial._seconds
    monkeypatch.setattr(trial, "_seconds", lambda device, model: seconds(device, model) + 100 * (device == slow))
    assert trial.with_tried_device(AUTO).device == chosen
    assert trial.with_tried_device(Options(device="cpu")).device == "cpu"


def test_one_that_cannot_run_is_not(monkeypatch):
    monkeypatch.setattr(trial, "_APPLE_GPU", "meta")
    with pytest.warns(UserWarning, match="uses the CPU.*torch cannot use it"):
        assert trial.with_tried_device(AUTO).device == "auto"


@pytest.mark.parametrize("spoil", [lambda picture: np.roll(picture, 1), lambda picture: picture * np.nan])
@pytest.mark.parametrize("job", range(len(trial._JOBS)))
def test_nor_one_whose_picture_is_wrong_in_any_job(monkeypatch, spoil, job):
    right = [trial.code_values(trial.drifting_waves(48, 32, 1, format_).get_frame(0)) for format_, _ in trial._JOBS]
    wrong = [spoil(picture) if n == job else picture for n, picture in enumerate(right)]
    monkeypatch.setattr(trial, "_pictures", lambda device, _: right if device == "cpu" else wrong)
    with pytest.warns(UserWarning, match="is off by"):
        assert trial.with_tried_device(AUTO).device == "auto"
