"""Faults of other machines, as mocks."""

import importlib
import sys

import pytest
import torch
import vapoursynth as vs

from simulated_device import needs_simulated_device, plugged_in
from vsdavsr import __version__
from vsdavsr._tools import doctor, system, thorough


@pytest.mark.parametrize(("platform", "cure"), [("win32", "Visual C++"), ("darwin", "Rosetta"), ("linux", "glibc")])
def test_a_torch_that_does_not_load_still_gives_a_report(monkeypatch, platform, cure):
    def load(name):
        if name == "torch":
            raise OSError("Error loading c10")
        return importlib.import_module(name)

    monkeypatch.setattr(doctor, "import_module", load)
    monkeypatch.setattr(doctor, "_vspipe", lambda: doctor.Finding("vspipe", "runs"))
    monkeypatch.setattr(system, "cures", lambda: system._CURES[platform])
    monkeypatch.setenv("VSDAVSR_CUDA", "0")
    monkeypatch.setenv("SOME_TOKEN", "secret")
    found = {finding.subject: finding for finding in doctor.findings()}
    assert "c10" in found["torch"].state
    assert cure in found["torch"].remedy
    assert f"vsdavsr {__version__}" in found["packages"].state
    assert "vapoursynth " in found["packages"].state
    assert sys.executable in found["python"].state
    assert "VSDAVSR_CUDA=0" in found["settings"].state
    assert "secret" not in repr(found)


@pytest.mark.parametrize(("cuda", "cure"), [(None, "install a CUDA build"), ("13.0", "driver to one for CUDA 13.0")])
def test_an_idle_gpu(monkeypatch, cuda, cure):
    monkeypatch.setattr(system, "nvidia_gpus", lambda: "RTX 3060, 12288 MiB, 535.1")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert cure in list(doctor._devices())[-1].remedy
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert list(doctor._devices())[-1].remedy is None


def test_a_plugin_that_is_there_but_does_not_load(monkeypatch, tmp_path):
    monkeypatch.setattr(vs, "get_plugin_dir", lambda: str(tmp_path))
    assert doctor._plugin("other", "other", "plugin", "install it").remedy == "install it"
    (tmp_path / "other.so").write_text("no library")
    assert "other.so does not load" in doctor._plugin("other", "other", "plugin", "install it").state


def test_editors_that_use_another_vapoursynth(monkeypatch, tmp_path):
    monkeypatch.setenv("VSSCRIPT_PATH", vs.get_vsscript())
    assert list(doctor._hosts()) == []
    monkeypatch.setenv("VSSCRIPT_PATH", str(tmp_path / "vsscript.dll"))
    assert vs.get_vsscript() in next(doctor._hosts()).remedy


@pytest.fixture
def brief(monkeypatch):
    """The thorough check, on small frames."""
    sizes = {"_CHECKED": (5, 7), "_TIMED": (4, 4), "_PATH_SIZE": (32, 16), "_PATH_FRAMES": 2}
    for name, value in (sizes | {"_KERNEL_SECONDS": 0, "_PLAY_SECONDS": 0}).items():
        monkeypatch.setattr(thorough, name, value)
    monkeypatch.setattr(thorough, "_JOBS", {"a job": ((32, 16), {"scale": 2, "model": "fast"})})


@pytest.mark.slow
def test_the_thorough_check_writes_its_report(brief, davsr, monkeypatch, tmp_path):
    monkeypatch.setattr(doctor, "_vspipe", lambda: doctor.Finding("vspipe", "runs"))
    out = davsr("doctor", "--thorough").out
    (report,) = tmp_path.glob("davsr-report-*.txt")
    assert report.read_text("utf-8") == out
    assert all(f"ok   path {name}: " in out for name in thorough._PATHS)
    assert "ok   kernel blend: matches" in out


@needs_simulated_device
@pytest.mark.slow
def test_the_thorough_check_names_what_a_card_gets_wrong(brief, monkeypatch):
    def spoil(func, args, _):
        if func.overloadpacket is torch.ops.vsdavsr.unpack:
            args[-2].mul_(0.9)

    paths = {name: thorough._PATHS[name] for name in ("the fast model", "interpolation only")}
    monkeypatch.setattr(thorough, "_PATHS", paths)
    monkeypatch.setattr(thorough, "chosen_device", lambda: torch.device("cuda:4"))  # with no first-use check done
    with plugged_in() as card:
        card.fault = spoil
        found = {finding.subject: finding for finding in thorough.thorough_findings()}
    assert [name for name in found if found[name].remedy] == ["kernel unpack", "path the fast model"]
    assert "dB against the CPU" in found["path interpolation only"].state
    assert "frames a second" in found["speed of a job"].state
    assert "matches" in found["kernel convolution 3x3, bfloat16"].state


def test_the_thorough_check_keeps_to_its_time(brief, monkeypatch):
    monkeypatch.setattr(thorough, "_SECONDS", -1)
    assert {finding.state for finding in thorough.thorough_findings()} == {"not run, for lack of time"}
