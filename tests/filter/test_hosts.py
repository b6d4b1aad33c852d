"""Seeks, threads, tiles, memory, and the programs that run scripts."""

import os
import runpy
import subprocess
from fractions import Fraction

import pytest
import torch
import vapoursynth as vs

from helpers import ROOT, core, output_of, pan, probe, props, psnr, python, raw, video, yuv
from vsdavsr._engine.stream import Stream


def watched(clip, fetched):
    return clip.std.ModifyFrame(clip, lambda n, f: fetched.append(n) or f)


@pytest.mark.parametrize("arguments", [{}, {"dedup": True}, {"tile": 16, "model": "fast"}], ids=str)
@pytest.mark.slow
def test_a_seek_reads_one_window_and_gives_the_pixels_of_a_linear_run(arguments):
    there = yuv(pan(length=10, size=(32, 24)))
    clip, fetched = (there + there[::-1][1:]) * 13, []
    result = core.davsr.STVSR(watched(clip, fetched), 2, **arguments)
    first = raw(result.get_frame(1000))
    assert 0 < len(fetched) < 100
    sought = {n: raw(result.get_frame(n)) for n in (3, 1199, 1000, 995, 994, 989)}
    assert sought[1000] == first
    for start, end in ((0, 4), (900, 1001), (1190, 1200)):
        linear = dict(enumerate(map(raw, core.davsr.STVSR(clip, 2, **arguments)[start:end].frames()), start))
        assert all(linear[n] == sought[n] for n in sought if n in linear)


def test_playing_computes_each_step_once(monkeypatch):
    calls, propose = [], Stream.proposal
    monkeypatch.setattr(Stream, "proposal", lambda self, k, i: calls.append((k, i)) or propose(self, k, i))
    fetched = []
    list(core.davsr.STVSR(watched(yuv(pan(0.5, 30, (32, 24))), fetched), 2, 2).frames(prefetch=1))
    assert sorted(calls) == [(k, i) for k in range(3) for i in range(30)]
    assert sorted(fetched) == list(range(30))


THREADS = """
import hashlib, torch
from helpers import *
torch.set_num_threads({torch_threads})
core.num_threads, core.max_cache_size = {threads}, 100
result = core.davsr.STVSR(core.davsr.STVSR(yuv(pan(length=5, size=(150, 110))), 1, 2), 2, 2, model="fast")
futures = {{n: result.get_frame_async(n) for n in range(result.num_frames)[::{step}]}}
print(hashlib.sha256(b"".join(raw(futures[n].result()) for n in sorted(futures))).hexdigest())
"""


@pytest.mark.long
def test_chained_filters_give_the_same_pixels_on_any_threads():
    runs = [
        python(THREADS.format(threads=threads, torch_threads=own, step=step))
        for threads, own, step in ((1, 1, 1), (2, 2, -1), (16, 3, 1))
    ]
    assert [run.returncode for run in runs] == [0] * 3, runs[0].stderr
    assert len({run.stdout for run in runs}) == 1


@pytest.mark.parametrize(("size", "tile"), [((200, 136), 64), ((200, 136), 96), ((130, 66), 32)])
@pytest.mark.slow
def test_tiles_have_no_seams(size, tile):
    clip = yuv(pan(2.6, 3, size))
    tiled, whole = (core.davsr.STVSR(clip, shutter=360, tile=side)[5:8] for side in (tile, 0))
    assert props(tiled, "DAVSRTile") == [tile] * 3
    assert psnr(video(tiled.resize.Point(format=vs.YUV444P8)), video(whole.resize.Point(format=vs.YUV444P8)), 255) > 50


@pytest.mark.slow
def test_running_out_of_memory_retries_with_smaller_tiles(monkeypatch):
    clip, key = yuv(pan(length=2, size=(200, 136))), Stream.anchor
    expected = video(core.davsr.STVSR(clip, 2, 2, model="fast"))

    def small_device(self, i):
        if self.region.width > 150:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return key(self, i)

    monkeypatch.setattr(Stream, "anchor", small_device)
    with pytest.warns(UserWarning, match="goes on with tile="):
        assert psnr(video(core.davsr.STVSR(clip, 2, 2, model="fast")), expected, 255) > 45


@pytest.mark.long
def test_what_is_held_does_not_grow_with_length():
    code = """
import gc, torch
from helpers import *
there = yuv(pan(length=10, size=(16, 16)))
result = core.davsr.STVSR((there + there[::-1][1:]) * 20, 1, 1, model="fast")
for n in range(result.num_frames):
    result.get_frame(n).close()  # one at a time: gc.get_objects() must not meet a tuple that a thread is still filling
    if n in (170, 360):
        gc.collect()
        print(sum(type(x) is torch.Tensor or type(x).__name__ == "Frame" for x in gc.get_objects()))
"""
    early, late = map(int, output_of(code).split())
    assert late < 1.1 * early


RELOADS = """
import gc
import vapoursynth as vs

class Policy(vs.EnvironmentPolicy):
    current = None
    def on_policy_registered(self, api): self.api = api
    def on_policy_cleared(self): pass
    def get_current_environment(self): return self.current
    def set_environment(self, environment):
        old, self.current = self.current, environment
        return old

vs.register_policy(policy := Policy())
for reload in range(20):
    policy.current = policy.api.create_environment()
    clip = vs.core.davsr.STVSR(vs.core.std.BlankClip(width=96, height=64, length=3), model="fast")
    assert clip.get_frame(4).width == 384
    del clip
    policy.api.destroy_environment(policy.current)
    policy.current = None
    gc.collect()
print(sum(type(x).__name__ in ("Restorer", "Anchor", "VideoNode") for x in gc.get_objects()))
"""


@pytest.mark.long
def test_reloading_in_fresh_environments_frees_everything():
    result = python(RELOADS)
    assert (result.returncode, result.stdout.split(), result.stderr) == (0, ["0"], "")


@pytest.mark.slow
def test_vspipe_feeds_ffmpeg_and_the_pipe_is_clean(card, tmp_path):
    command = ["vspipe", "-c", "y4m", "-a", f"source={card}", ROOT / "examples/restore.vpy"]
    piped = subprocess.run([*command, "-"], capture_output=True, check=True, cwd=tmp_path).stdout
    subprocess.run([*command, tmp_path / "file.y4m"], capture_output=True, check=True, cwd=tmp_path)
    assert piped == (tmp_path / "file.y4m").read_bytes()
    subprocess.run(["ffmpeg", "-v", "error", "-i", "-", tmp_path / "out.mp4"], input=piped, check=True)
    (out,) = probe(tmp_path / "out.mp4")["streams"]
    assert (out["width"], out["height"], out["r_frame_rate"], out["nb_frames"], out["duration"]) == (
        384,
        256,
        "120/1",
        "60",
        "0.500000",
    )


def test_mpv_as_host():
    """An endless clip with no rate, whose frames can be had only once, in order, and not while the script loads."""
    pictures, state = yuv(pan(length=40, size=(32, 24))) * 3, {"loading": True, "newest": -1}
    frames = list(pictures.std.RemoveFrameProps(["_Matrix", "_Range"]).frames())

    def supply(n, f):
        assert not state["loading"]
        assert n > state["newest"] - 12, "in playback no frame is asked for again, so a short buffer must do"
        state["newest"], frame = max(state["newest"], n), frames[n].copy()
        frame.props.update(_ColorSpace=9, _DurationNum=41708, _DurationDen=1_000_000, _MP_IMAGE=bytes([n, 0, 255, 0]))
        return frame

    endless = pictures.std.BlankClip(length=134_217_727, fpsnum=0)
    video_in = endless.std.ModifyFrame(endless, supply)
    video_in.std.SetVideoCache(mode=0)
    assert core.davsr.STVSR(video_in, fps_factor=16).num_frames < 2**31
    runpy.run_path(ROOT / "examples/mpv.vpy", {"video_in": video_in, "container_fps": 23.976, "display_fps": 60.0})
    result, state["loading"] = vs.get_output().clip, False
    vs.clear_outputs()
    for n in range(50):
        frame = result.get_frame(n)
        assert (frame.props["_MP_IMAGE"], frame.props["_Matrix"]) == (bytes([n // 2, 0, 255, 0]), 9)
        assert Fraction(frame.props["_DurationNum"], frame.props["_DurationDen"]) == Fraction(20854, 1_000_000)


@pytest.mark.slow
def test_without_kernels_it_warns_once_and_works(tmp_path):
    package = tmp_path / "vsdavsr"
    package.mkdir()
    for path in (ROOT / "vsdavsr").iterdir():
        if path.suffix != ".so":
            (package / path.name).symlink_to(path)
    code = "from helpers import *; import vsdavsr; "
    code += "print([vsdavsr.stvsr(pan(length=2, size=(16, 16))).get_frame(3).width for _ in 'ab'])"
    result = python(code, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert result.stdout == "[64, 64]\n"
    assert result.stderr.count("UserWarning: vsdavsr runs without its native kernels") == 1
