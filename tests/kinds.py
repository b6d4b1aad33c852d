"""Pans as tapes, discs and cartoons store them, and a way to tell what moment a frame shows."""

import itertools
import subprocess

import numpy as np

from helpers import displacement, video, view

NTSC = "30000/1001"
LOSSLESS = "-c:v ffv1 -pix_fmt yuv420p -colorspace bt709"
MPEG2 = "-c:v mpeg2video -q:v 2 -flags +ilme+ildct -colorspace bt709"
H264 = "-c:v libx264 -preset veryfast -threads 1 -crf 18 -pix_fmt yuv420p -colorspace bt709"


def pictures(places, size=(96, 64), seed=0):
    """Float RGB, with the camera at each place, in pixels to the right."""
    made = {x: view(x, 0.0, size, 1, seed) for x in set(places)}
    return np.array([made[x] for x in places])


def weave(fields, order="tff"):
    frames, later = fields[0:-1:2].copy(), int(order == "tff")
    frames[:, later::2] = fields[1::2, later::2]
    return frames


def pull_down(places, cadence=(3, 2)):
    """The place that each field shows."""
    return [x for x, count in zip(places, itertools.cycle(cadence)) for _ in range(count)]


def write(name, frames, options=LOSSLESS, rate=NTSC):
    height, width = frames.shape[1:3]
    command = f"ffmpeg -v error -y -f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {rate} -i - {options}"
    data = (frames * 255).round().clip(0, 255).astype(np.uint8).tobytes()
    subprocess.run([*command.split(), name], input=data, check=True)
    return name


def steps(clip):
    """How far the camera moves from each frame to the next, in the clip's pixels."""
    frames = video(clip)
    frames = frames.repeat(3 // frames.shape[3], 3)
    return np.array([-displacement(b, a, 8) for a, b in itertools.pairwise(frames)])
