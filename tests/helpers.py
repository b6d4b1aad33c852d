"""Clips and files that tests make, and ways to look at them."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
import torch
import vapoursynth as vs

core = vs.core
ROOT = Path(__file__).parents[1]
FORMAT_1 = str(ROOT / "tests/stored/format-1/default.safetensors")
BIN = Path(sys.executable).parent
SIZE = "s=96x64:r=24:d=0.5"
TEST_CARD = f"testsrc2={SIZE}"
QUICK = ("--model", "fast", "--scale", "2", "--fps-factor", "2")


def needs_gpu(test):
    present = torch.cuda.is_available() or os.environ.get("VSDAVSR_REQUIRE_GPU")
    return pytest.mark.gpu(pytest.mark.skipif(not present, reason="no GPU")(test))


@cache
def texture(seed=0):
    """Stands in for a photograph: overlapping discs of every size, in muted colours. Float RGB, 1024 x 2048."""
    rng = np.random.default_rng(seed)
    canvas = np.full((1024, 2048, 3), 128, np.uint8)
    for radius in np.sort(5 * rng.uniform(0.002, 1, 9000) ** -0.5)[::-1]:
        colour = (rng.uniform(50, 200) + rng.normal(0, 12, 3)).tolist()
        cv2.circle(canvas, (int(rng.uniform(0, 2048)), int(rng.uniform(0, 1024))), int(radius), colour, -1, cv2.LINE_AA)
    return cv2.GaussianBlur(canvas.astype(np.float32) / 255, (0, 0), 0.9)


def view(x, y=0.0, size=(96, 64), scale=4, seed=0):
    """The sharp picture, with the camera at (x, y) source pixels."""
    matrix = np.array([[1, 0, -64 - 4 * x], [0, 1, -64 - 4 * y]])
    picture = cv2.warpAffine(
        texture(seed), matrix, (4 * size[0], 4 * size[1]), flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT
    )
    return (
        picture if scale == 4 else cv2.resize(picture, None, fx=scale / 4, fy=scale / 4, interpolation=cv2.INTER_AREA)
    )


def to_clip(pictures, format_=vs.RGBS, fps=24):
    """From arrays [h, w, planes] that are already in the format's units."""
    height, width = pictures[0].shape[:2]
    blank = core.std.BlankClip(width=width, height=height, format=format_, length=len(pictures), fpsnum=fps)

    def fill(n, f):
        frame = f.copy()
        for plane in range(frame.format.num_planes):
            np.copyto(np.asarray(frame[plane]), np.atleast_3d(pictures[n])[..., plane], casting="unsafe")
        return frame

    return blank.std.ModifyFrame(blank, fill)


def filmed(pictures, scale=4):
    """Sharp pictures, made small as the model assumes."""
    return to_clip(pictures).resize.Bicubic(pictures[0].shape[1] // scale, pictures[0].shape[0] // scale)


def pan(speed=1.3, length=8, size=(96, 64), seed=0):
    return filmed([view(speed * i, 0.2 * speed * i, size, seed=seed) for i in range(length)])


def yuv(clip, format_=vs.YUV420P8):
    return clip.resize.Bicubic(format=format_, matrix=1)


def blank(**changes):
    return core.std.BlankClip(
        **{"width": 96, "height": 64, "length": 12, "format": vs.YUV420P8, "fpsnum": 24} | changes
    )


def planes(frame):
    return [np.array(plane) for plane in frame]


def with_strategy(clip, changes, **arguments):
    """The filter, with these changes to the strategy that it would choose."""
    from vsdavsr._filter import node, setup
    from vsdavsr._options import Options

    options = Options(**arguments)
    return node.make_filter(clip, options, None, replace(setup.make_setup(clip, options).strategy, **changes))


def raw(frame):
    return b"".join(plane.tobytes() for plane in planes(frame))


def video(clip):
    """[frames, h, w, planes] as float; of subsampled YUV, the luma alone."""
    count = 1 if clip.format.subsampling_w or clip.format.subsampling_h else 3
    return np.array([np.dstack(planes(frame)[:count]) for frame in clip.frames()], np.float64)


def props(clip, name):
    return [frame.props.get(name) for frame in clip.frames()]


def psnr(a, b, peak=1.0):
    return 10 * np.log10(peak**2 / max(np.mean((np.asarray(a) - b) ** 2), 1e-20))


def displacement(picture, reference, border=32):
    """How many pixels to the right the picture lies, to a small fraction."""
    a, b = (np.ascontiguousarray(p[border:-border, border:-border, 1], np.float32) for p in (reference, picture))
    window = cv2.createHanningWindow(a.shape[::-1], cv2.CV_32F)
    start = np.array([[1, 0, cv2.phaseCorrelate(a * window, b * window)[0][0]], [0, 1, 0]], np.float32)
    return float(cv2.findTransformECC(a, b, start, cv2.MOTION_TRANSLATION)[1][0, 2])


def ffmpeg(*arguments):
    subprocess.run(["ffmpeg", "-v", "error", "-y", *map(str, arguments)], check=True, stdin=subprocess.DEVNULL)


def make(path, source=TEST_CARD, *options, codec=("-c:v", "ffv1")):
    ffmpeg("-f", "lavfi", "-i", source, *options, *codec, f"file:{path}")
    return path


def copy_turned(path, target):
    """The same packets, tagged to be shown a quarter turn round."""
    with av.open(path) as source, av.open(target, "w") as movie:
        track = movie.add_stream_from_template(source.streams[0], opaque=True)
        track.set_display_rotation(90)
        for packet in source.demux():
            if packet.size:
                packet.stream = track
                movie.mux(packet)


def probe(path, *extra):
    command = [
        "ffprobe",
        "-v",
        "error",
        "-of",
        "json",
        "-show_streams",
        "-show_chapters",
        "-show_format",
        "-count_packets",
        *extra,
    ]
    return json.loads(subprocess.check_output([*command, f"file:{path}"]))


def stream(path, index=0):
    return probe(path)["streams"][index]


def packet_times(path, which):
    return sorted(float(p["pts_time"]) for p in probe(path, "-select_streams", which, "-show_packets")["packets"])


def checksums(path):
    """Of each decoded frame."""
    command = [
        "ffmpeg",
        "-v",
        "error",
        "-i",
        f"file:{path}",
        "-map",
        "0:v",
        "-fps_mode",
        "passthrough",
        "-f",
        "framemd5",
        "-",
    ]
    return [line.split()[-1] for line in subprocess.check_output(command, text=True).splitlines() if line[0] != "#"]


def read(path):
    return core.bs.VideoSource(str(path), cachemode=0)


def output_of(code, **options):
    """What `python` prints. If it fails, its error is shown."""
    result = python(code, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def python(code, **options):
    """In a process of its own, which can import these helpers."""
    return subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT / "tests", capture_output=True, text=True, timeout=300, **options
    )
