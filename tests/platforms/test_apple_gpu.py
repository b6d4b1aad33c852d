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
    yield
    trial.fault.cache_clear()


def test_a_gpu_that_matches_the_cpu_is_taken():
    assert trial.with_tried_device(AUTO).device == "cpu:0"
    assert trial.with_tried_device(Options(device="cpu")).device == "cpu"


def test_one_that_cannot_run_is_not(monkeypatch):
    monkeypatch.setattr(trial, "_APPLE_GPU", "meta")
    with pytest.warns(UserWarning, match="uses the CPU.*torch cannot use it"):
        assert trial.with_tried_device(AUTO).device == "auto"


@pytest.mark.parametrize("spoil", [lambda picture: np.roll(picture, 1, 2), lambda picture: picture * np.nan])
def test_nor_one_whose_picture_is_wrong(monkeypatch, spoil):
    picture = trial._picture("cpu", "fast")
    monkeypatch.setattr(trial, "_picture", lambda device, _: picture if device == "cpu" else spoil(picture))
    with pytest.warns(UserWarning, match="is off by"):
        assert trial.with_tried_device(AUTO).device == "auto"
