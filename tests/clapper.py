"""Movies whose picture and sound mark the same moments, and ways to damage and to time them."""

import subprocess
from pathlib import Path

import av
import numpy as np

from helpers import ffmpeg

MARKS = (0.4, 1.4, 2.4)  # seconds: the top left corner flashes, and there is a beep
SECONDS = 3


def clapper(path, options="", rate=25, size="64x48", sound=True):
    flash = "drawbox=0:0:16:16:black:fill,drawbox=0:0:16:16:white:fill:enable='between(mod(t,1),0.399,0.59)'"
    picture = f"testsrc2=s={size}:r={rate}:d={SECONDS},lutyuv=y=val/2,{flash}"
    beep = f"aevalsrc='0.7*sin(5000*t)*between(mod(t,1),0.4,0.6)':s=48000:d={SECONDS}"
    ffmpeg("-f", "lavfi", "-i", picture, *("-f", "lavfi", "-i", beep) * sound, "-threads", 1, *options.split(), path)
    return Path(path)


def flashes(path):
    """When each begins, and when the picture starts and ends."""
    with av.open(f"file:{path}") as movie:
        frames = [(f.time, f.to_ndarray(format="gray")[4:12, 4:12].mean() > 150) for f in movie.decode(video=0)]
    times, lit = np.array(frames).T
    return times[np.diff(lit, prepend=0) > 0], times[0], times[-1] + np.median(np.diff(times) if len(times) > 1 else 0)


def beeps(path, by_stamps=True):
    """When each begins: by the time stamps, or else by counting samples from the first, as some players do."""
    timed = f"aresample=8000:async=1:min_hard_comp={0.005 if by_stamps else 1000}:first_pts=0"
    command = ["ffmpeg", "-v", "fatal", "-copyts", "-i", path, "-af", timed, "-ac", "1", "-f", "f32le", "-"]
    loud = np.flatnonzero(np.abs(np.frombuffer(subprocess.check_output(command), np.float32)) > 0.2) / 8000
    return loud[np.diff(loud, prepend=-1) > 0.1]


def places(path, kind="video"):
    """Where each packet starts in the file."""
    with av.open(f"file:{path}") as movie:
        return [packet.pos for packet in movie.demux({kind: 0}) if packet.size]


def blot(path, start, length):
    """With zeros, as a bad sector does."""
    with Path(path).open("r+b") as file:
        file.seek(start)
        file.write(bytes(length))


def cut(path, share):
    data = Path(path).read_bytes()
    Path(path).write_bytes(data[: int(len(data) * share)])
