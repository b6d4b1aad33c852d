"""The Windows wheel, under Wine, beside this system's own results. `scripts/wine --install` sets it up."""

import json
import os
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest

from helpers import BIN, QUICK, ROOT, checksums, make, pan, probe, psnr, read, video, yuv
from through_driver import compile_driver
from vsdavsr._cli import main

pytestmark = pytest.mark.hosts
WINE = ROOT / "scripts/wine"
# No one code page of Windows has all of these letters.
NAME = "żółć 動画"
FLAGS = (*QUICK, "--precision", "fp32", "--codec", "ffv1", "--part-frames", "6")
SCRIPT = """import vapoursynth as vs
clip = vs.core.bs.VideoSource(source, cachemode=0)
vs.core.davsr.STVSR(clip, scale=3, fps_factor=2, precision="fp32")[:6].set_output()
"""


def drive(path):
    return f"Z:{path}".replace("/", "\\")


def start(*command):
    """Wine 8 gives Python no usable handle for anything but a pipe."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([WINE, *map(str, command)], **pipes)


def wine(*command, status=0):
    with start(*command) as process:
        try:
            out, err = process.communicate(timeout=600)
        finally:
            process.kill()
    assert process.returncode == status, (out + err)[-4000:].decode(errors="replace")
    return out, err.decode(errors="replace")


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """A pan with sound."""
    if not (ROOT / "build/wine/prefix/drive_c/env/Scripts/davsr.exe").exists():
        pytest.skip("run scripts/wine --install")
    folder = tmp_path_factory.mktemp("windows") / NAME
    folder.mkdir()
    with (folder / "pan.y4m").open("wb") as file:
        yuv(pan(length=48)).output(file, y4m=True)
    options = ("-i", folder / "pan.y4m", "-c:a", "flac", "-colorspace", "bt709", "-map", "1", "-map", "0")
    return make(folder / f"{NAME}.mkv", "sine=d=2", *options)


def test_vspipe(film, tmp_path):
    script = film.with_suffix(".vpy")
    script.write_text(SCRIPT)
    subprocess.run([BIN / "vapoursynth", "config"], check=True, capture_output=True)
    ours = subprocess.check_output([BIN / "vspipe", "-a", f"source={film}", script, "-"])
    theirs, _ = wine("vspipe", "-a", f"source={drive(film)}", drive(script), "-")
    assert len(theirs) == len(ours) == 6 * 288 * 192 * 3 // 2
    assert psnr(np.frombuffer(theirs, np.uint8).astype(float), np.frombuffer(ours, np.uint8), 255) > 50


@pytest.fixture(scope="module")
def through(film):
    """A render in one go, of an input given as a wildcard."""
    target = film.parent / "through" / film.name
    wine("davsr", "run", drive(film.parent / "*.mkv"), drive(target), *FLAGS)
    return target


def test_file_to_file(film, through, tmp_path):
    assert main(["run", str(film), str(tmp_path / "ours.mkv"), *FLAGS]) == 0
    ours, theirs = video(read(tmp_path / "ours.mkv")), video(read(through))
    assert theirs.shape == ours.shape == (96, 128, 192, 1)
    assert psnr(theirs, ours, 255) > 50
    assert [stream["codec_name"] for stream in probe(through)["streams"]] == ["ffv1", "flac"]
    assert list(through.parent.iterdir()) == [through]


def test_a_kill_and_a_resume(film, through, tmp_path):
    target, parts = tmp_path / "out.mkv", tmp_path / "out.mkv.parts"
    command = ("davsr", "run", drive(film), drive(target), *FLAGS)
    with start(*command) as process:
        try:
            deadline = time.monotonic() + 600
            while not any(parts.glob("[0-9]*.part")):
                assert process.poll() is None, process.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.01)
        finally:
            process.kill()  # Windows then ends the Python that davsr.exe has started
        process.communicate()
    assert not target.exists()
    first = min(parts.glob("[0-9]*.part"))
    os.link(first, tmp_path / "kept")
    with start(*command, "--resume") as process:
        reused = set()
        while process.poll() is None:
            with suppress(FileNotFoundError):
                reused.add(first.samefile(tmp_path / "kept"))
            time.sleep(0.05)
        assert process.returncode == 0, process.stderr.read()
    assert reused == {True}
    assert checksums(target) == checksums(through)
    assert not parts.exists()


def test_inside_python(film, tmp_path):
    out, _ = wine("python", drive(ROOT / "tests/platforms/on_windows.py"), drive(tmp_path / NAME))
    seen = json.loads(out)
    assert seen["kernels"] in ("baseline", "avx2", "avx512")
    assert ["expected the shape" in message for message in seen["bad shape"]] == [True] * 3
    assert "scale must be" in seen["bad scale"]
    assert "another process is rendering it" in seen["second lock"]
    assert "another program has it open" in seen["open file"]
    assert (tmp_path / NAME / "held").read_bytes() == b"old"
    assert (tmp_path / NAME / "let go").read_bytes() == b"new"
    assert sorted(path.name for path in (tmp_path / NAME).iterdir()) == ["held", "let go"]
    assert seen["doctor"] == 0, seen["report"]
    assert "Windows" in seen["report"]


def test_the_cuda_kernels_of_the_wheel_through_a_fake_driver(film, tmp_path):
    tools = ROOT / "build/wheels"
    headers = {"cuda": tools / "cuda/nvidia/cu13/include", "torch_home": tools / "win_amd64/torch"}
    compile_driver(tools / "win_amd64/gcc/bin/x86_64-w64-mingw32-g++", tmp_path / "nvcuda.dll", "-static", **headers)
    seen = json.loads(wine("python", drive(ROOT / "tests/through_driver.py"), drive(tmp_path))[0])
    assert seen["cuda"]
    assert seen["faults"] == {}
    likeness, shared = seen["filter"]
    assert likeness > 70
    assert shared > 20
