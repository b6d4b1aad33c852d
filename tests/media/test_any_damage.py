"""Small files of each container, damaged at random places: nothing is lost unsaid, and nothing crashes."""

import os
from pathlib import Path

import numpy as np
import pytest

from clapper import SECONDS, beeps, clapper, flashes
from footage import convert
from vsdavsr._errors import InputError

H264, MPEG2 = "-c:v libx264 -pix_fmt yuv420p -g 12", "-c:v mpeg2video -bf 2 -q:v 2"
KINDS = {
    "h264.mkv": f"{H264} -c:a ac3 -cluster_time_limit 300",
    "vp8.webm": "-c:v libvpx -g 12 -c:a libopus -cluster_time_limit 300",
    "h264.mp4": f"{H264} -c:a aac -movflags faststart",
    "fragments.mp4": f"{H264} -c:a aac -movflags frag_keyframe+delay_moov",
    "prores.mov": "-c:v prores -c:a pcm_s16le -ar 8000",
    "mjpeg.avi": "-c:v mjpeg -c:a pcm_s16le -ar 8000",
    "mpeg4.avi": "-c:v mpeg4 -bf 2 -c:a mp2",
    "h264.ts": f"{H264} -c:a aac",
    "mpeg2.m2ts": f"{MPEG2} -c:a ac3",
    "mpeg2.vob": f"{MPEG2} -c:a ac3",
    "mpeg2.mxf": f"{MPEG2} -c:a pcm_s16le",
    "flv1.flv": "-c:v flv -c:a libmp3lame -ar 22050",
    "wmv2.wmv": "-c:v wmv2 -c:a wmav2",
    "theora.ogv": "-c:v libtheora -c:a libvorbis -page_duration 300000",
    "rv20.rm": "-c:v rv20 -c:a ac3",
    "raw.y4m": "-pix_fmt yuv420p",
    "a.gif": "",
    "a.apng": "",
}
SILENT = (".y4m", ".gif", ".apng")
LOSSES = ("damaged", "cut short", "lacks", "may be lost")
TRIES = int(os.environ.get("VSDAVSR_DAMAGE_TRIES", "4"))  # give more for a longer hunt


def damage(data, rng, kind):
    start, length = rng.integers(len(data)), int(2 ** rng.uniform(4, 13))
    length = min(length, len(data) - start)
    new = (None, bytes(length), rng.bytes(length), b"")[kind]
    return data[:start] if new is None else data[:start] + new + data[start + length :]


def measure(path, sound):
    """The length of the picture, and when each flash and beep comes after its start."""
    lit, start, end = flashes(path)
    return end - start, lit - start, beeps(path) - start if sound else lit - start


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_damage_anywhere(name):
    sound, rng = not name.endswith(SILENT), np.random.default_rng(list(KINDS).index(name))
    whole = clapper(name, KINDS[name], size="32x32", sound=sound).read_bytes()
    said = convert(name, "whole.mkv", codec="ffv1", part_frames=99)
    assert not any(word in said for word in LOSSES)
    length, lit, heard = measure("whole.mkv", sound)
    assert length == pytest.approx(SECONDS, abs=0.05) and len(lit) == len(heard) == 3
    for attempt in range(max(TRIES, 7 * (name == "a.gif"))):  # the seventh swallows frames, and ends on a block's edge
        Path(name := f"{attempt}-{name.rpartition('-')[2]}").write_bytes(damage(whole, rng, attempt % 4))
        try:
            said = convert(name, "out.mkv", codec="ffv1", part_frames=99)
        except InputError as error:
            assert name in str(error) and "\n" not in str(error)
            continue
        if not any(name in line and any(word in line for word in LOSSES) for line in said.splitlines()):
            found = measure("out.mkv", sound)
            assert found[0] == pytest.approx(length, abs=0.05), attempt
            for true, marks in zip((lit, heard), found[1:], strict=True):
                # Damage that no decoder can tell may put out one mark, but moves none.
                assert sum(np.abs(marks - time).min() < 0.05 for time in true) >= 2, attempt
