"""Restores one clip on two machines, for scripts/check-arm, and says how far apart the results are.

    python compare.py write RESULT.npz [MOVIE]      on the one
    python compare.py check RESULT.npz              on the other

Weights of format 1 take their flow from OpenCV. They run again with its vector code off, which tells its share of the
difference from ours.
"""

import sys
from pathlib import Path

import cv2
import numpy as np
import vapoursynth as vs

sys.path.insert(0, str(Path(__file__).parents[1]))
from helpers import FORMAT_1, core, pan, psnr, read, to_clip, video
from vsdavsr._ops.library import kernels

LEAST_DB = 50
RUNS = {"default": ("default", True), "format 1": (FORMAT_1, True), "format 1, plain OpenCV": (FORMAT_1, False)}


def source(movie=None):
    clip = read(movie)[:4].resize.Bicubic(96, 64, format=vs.RGBS, matrix_in_s="709") if movie else pan(length=4)
    return video(clip)


def restored(pictures):
    results = {}
    for name, (model, optimized) in RUNS.items():
        cv2.setUseOptimized(optimized)
        results[name] = video(core.davsr.STVSR(to_clip(pictures), 2, 2, model=model, precision="fp32"))
    return results


verb, path, *movie = sys.argv[1:]
assert kernels().level, kernels().problem
if verb == "write":
    pictures = source(*movie)
    np.savez(path, source=pictures, **restored(pictures))
else:
    theirs = np.load(path)
    scores = {name: psnr(ours, theirs[name]) for name, ours in restored(theirs["source"]).items()}
    print(*(f"{name}: {score:.1f} dB" for name, score in scores.items()), sep="\n")
    sys.exit(int(not min(scores.values()) > LEAST_DB))
