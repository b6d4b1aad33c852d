"""Counts the launches for each source frame on the simulated device: python tests/launches.py [MODEL]

The count follows from the strategy, the plan and the longer side. So each job runs on a few rows of its frame, with the
strategy of the whole, and on a card whose 8 GiB are cut down to match.
"""

import sys
from dataclasses import replace

import torch

from helpers import blank, pan, yuv
from simulated_device import GIB, plugged_in
from vsdavsr._filter.node import make_filter
from vsdavsr._filter.setup import make_setup, prepare
from vsdavsr._options import Options

JOBS = {
    "320x180, 4x size, 5x rate": (320, 180, {"scale": 4, "fps_factor": 5}),
    "A worn DVD, 2x both": (720, 480, {"scale": 2, "fps_factor": 2, "repair": 1}),
    "1080p, 2x both": (1920, 1080, {"scale": 2, "fps_factor": 2}),
    "1080p, twice the rate alone": (
        1920,
        1080,
        {"scale": 1, "fps_factor": 2, "align": "start", "shutter": 0, "sigma": 0, "blur": 0},
    ),
}
ROWS = 6
SETTLED = 8  # source frames, by when every step is recorded


def count(job, has_kernels, model="default"):
    width, height, arguments = JOBS[job]
    options, factor = Options(device="cuda", model=model, **arguments), arguments["fps_factor"]
    with plugged_in() as card:
        card.has_kernels = has_kernels
        whole = make_setup(blank(width=width, height=height), options).strategy
        # Only for the plan: not all memory shrinks with the rows.
        card.total, card.spills = card.used + 8 * GIB * ROWS // height, True
        torch.cuda.empty_cache()
        clip = yuv(pan(length=40, size=(32, 16)).resize.Bicubic(width, ROWS))
        strategy = replace(whole, strip_pixels=whole.strip_pixels * ROWS // height)
        period = 1 + prepare(clip, options, strategy)[0].plan.look_ahead  # flow is found for so many frames at once
        settled = SETTLED if has_kernels else 3  # plain torch records nothing
        result, counts = make_filter(clip, options, strategy=strategy), []
        while len(counts) < settled + period:
            for n in range(len(counts) * factor, (len(counts) + 1) * factor):
                result.get_frame(n)
            counts.append(card.counted().operations)
    return sum(counts[settled:]) / period


if __name__ == "__main__":
    for name in JOBS:
        print(name, *(round(count(name, kernels, *sys.argv[1:])) for kernels in (True, False)), sep=" | ", flush=True)
