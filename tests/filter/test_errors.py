"""Errors in a frame, and callers in unusual states."""

import os

import pytest
import torch
import vapoursynth as vs

import vsdavsr
from helpers import blank, pan, python, raw
from hosts import HOSTS
from vsdavsr._engine.stream import Stream
from vsdavsr._errors import InputError, cause_of
from vsdavsr._filter import networks


@pytest.mark.parametrize("text", ["a kernel\nbroke", "a kernel broke " + "and so on " * 1000], ids=["lines", "long"])
def test_an_error_deep_in_a_frame_keeps_its_cause_and_type(monkeypatch, text):
    def ping(depth):
        return pong(depth)

    def pong(depth):
        if not depth:
            raise ZeroDivisionError(text)
        return ping(depth - 1)

    monkeypatch.setattr(Stream, "anchor", lambda self, i: ping(50))
    with pytest.raises(vs.Error) as caught:
        vsdavsr.stvsr(blank(length=1), model="fast").get_frame(0)
    last = str(caught.value).strip().splitlines()[-1]
    assert "STVSR: ZeroDivisionError in test_errors.py" in last
    assert "a kernel broke" in last
    assert isinstance(cause_of(caught.value), ZeroDivisionError)


def test_bad_footage_is_an_input_error_and_other_errors_are_not():
    with pytest.raises(vs.Error) as caught:
        vsdavsr.stvsr(blank().std.SetFieldBased(2), model="fast").get_frame(0)
    assert isinstance(cause_of(caught.value), InputError)
    assert repr(cause_of(vs.Error("Traceback\nInputError: not ours"))) == "RuntimeError('InputError: not ours')"


def test_the_filter_can_be_made_in_inference_mode():
    clip, arguments = pan(length=2, size=(32, 32)), {"scale": 1, "model": "fast"}
    expected = raw(vsdavsr.stvsr(clip, **arguments).get_frame(3))
    networks._model.cache_clear()
    with torch.inference_mode():
        inside = vsdavsr.stvsr(clip, **arguments)
    assert raw(inside.get_frame(3)) == raw(vsdavsr.stvsr(clip, **arguments).get_frame(3)) == expected


@pytest.mark.hosts
def test_a_clip_may_live_on_the_vulkan_device():
    loader, drivers = HOSTS / "lib/libvulkan.so.1", sorted(HOSTS.glob("share/vulkan/icd.d/lvp_icd.*.json"))
    if not drivers:
        pytest.skip("no lavapipe: run scripts/install-hosts")
    code = """
from helpers import *
import vsdavsr
clip = pan(length=2, size=(32, 32))
there = clip.std.GPUUpload()
results = [call(c, 1, model="fast") for call in (vsdavsr.stvsr, core.davsr.STVSR) for c in (clip, there)]
print(there.gpu_resident, len({raw(result.get_frame(3)) for result in results}))
"""
    result = python(code, env=os.environ | {"LD_PRELOAD": str(loader), "VK_DRIVER_FILES": str(drivers[0])})
    assert result.stdout == "True 1\n", result.stderr
