"""examples/mpv.vpy in the real mpv. If a script fails, mpv plays on without it and exits 0, so only frames can tell."""

import os
import shlex
import subprocess

import pytest

from helpers import ROOT, checksums, core, make, packet_times, raw, read
from hosts import HOSTS


@pytest.mark.hosts
@pytest.mark.parametrize(("length", "pixels"), [(3, "yuv420p10le"), (70, "yuv420p")], ids=["short", "past its buffer"])
def test_mpv_shows_every_frame_as_the_filter_makes_it(tmp_path, length, pixels):
    if not (HOSTS / "pip-vapoursynth.so").exists():
        pytest.skip("no mpv: run scripts/install-hosts")
    black_start = f"testsrc2=s=48x32:r=25,drawbox=c=black:t=fill:enable='eq(n,0)',trim=end_frame={length}"
    tags = ("-colorspace", "bt709", "-color_range", "tv", "-chroma_sample_location", "left", "-pix_fmt", pixels)
    source, shown = make(tmp_path / "in.mkv", black_start, *tags), tmp_path / "out.mkv"
    _, _, filters, _ = shlex.split((ROOT / "examples/mpv.vpy").read_text().splitlines()[0])
    played = subprocess.run(
        [HOSTS / "bin/mpv", "--no-config", filters, "--ovc=ffv1", f"--o={shown}", source],
        cwd=ROOT / "examples",
        env=os.environ | {"LD_PRELOAD": str(HOSTS / "pip-vapoursynth.so")},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (played.returncode, len(checksums(shown))) == (0, 2 * length), played.stdout + played.stderr
    assert "error" not in (played.stdout + played.stderr).lower()
    expected = core.davsr.STVSR(read(source), scale=2, fps_factor=2, model="fast")
    assert [
        n for n, (a, b) in enumerate(zip(read(shown).frames(), expected.frames(), strict=True)) if raw(a) != raw(b)
    ] == []
    assert packet_times(shown, "v") == pytest.approx([n / 50 for n in range(2 * length)], abs=1e-3)
