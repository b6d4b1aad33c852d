"""The cases that pin a weights format, and the script that made their reference pictures.

    python tests/pinned.py tests/stored/format-N

Run it once, with the release that brings the format, in a folder that holds that release's weights. Never run it again.
"""

import json
import sys
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import vapoursynth as vs

from helpers import ROOT, core, filmed, to_clip, video, view, yuv

SOURCE = ROOT / "tests/stored/format-1/source.png"
HEIGHT, FIRST_SHOT, LENGTH = 32, 14, 17
# The model, whether the source is YUV, the arguments, and the output frames: shot ends, the cut, and mid shot.
CASES = {
    "paper": ("default", False, {"shutter": 360, "sigma": 0}, [0, 33, 69, 70]),
    "estimated": ("default", True, {"scale": 2, "fps_factor": 2}, [0, 13, 25, 27, 28, 33]),
    "lens": ("default", False, {"scale": 3, "fps_factor": 2.5, "shutter": 180, "sigma": 4, "blur": 0.7}, [17, 41]),
    "smooth": ("default", False, {"scale": 1, "fps_factor": 2, "align": "start", "shutter": 0, "sigma": 0}, [8, 9, 27]),
    "one-round": ("default", False, {"scale": 2, "fps_factor": 3, "iterations": 1, "shutter": 90}, [20, 41]),
    "step": ("default", False, {"scale": 2, "fps_factor": 2, "show": "z2"}, [13]),
    "tiled": ("default", False, {"scale": 2, "fps_factor": 2, "shutter": 360, "sigma": 1, "tile": 16}, [13]),
    "fast-paper": ("fast", True, {"shutter": 360, "sigma": 1}, [33, 69]),
    "fast-estimated": ("fast", False, {"scale": 2, "fps_factor": 3, "align": "start"}, [0, 19, 41, 42, 50]),
}
# What format 2 brought: the repair, whole and in part, and the interpolator.
LATER_CASES = {
    "worn": ("default", True, {"scale": 2, "fps_factor": 2, "sigma": 8, "blur": 0.6}, [0, 13, 27, 28]),
    "half-worn": ("default", False, {"fps_factor": 1, "sigma": 4, "blur": 0, "detail": 0.2}, [6]),
    "bold": ("default", False, {"scale": 3, "fps_factor": 1, "detail": 1}, [6]),
    "fast-worn": ("fast", False, {"scale": 2, "fps_factor": 2, "sigma": 8, "blur": 0.6}, [0, 13]),
    "quick": ("default", False, {"scale": 1, "fps_factor": 3, "shutter": 0, "sigma": 0, "blur": 0}, [0, 18, 20, 41]),
    "seconded": ("default", False, {"scale": 1, "shutter": 0, "sigma": 0, "blur": 0, "iterations": 3}, [33]),
}
# What format 3 brought: fields, the adaptive path, and rounds that run only on request.
FIELDS = {"fps_factor": 1, "deinterlace": True, "field_order": "tff"}
CASES_3 = {
    "fields": ("default", True, FIELDS | {"scale": 2}, [0, 11, 12, 28]),
    "fast-fields": ("fast", False, FIELDS | {"scale": 1}, [11, 12]),
    "adaptive": ("default", False, {"scale": 1, "fps_factor": 2, "align": "start", "sigma": 8}, [12, 13]),
    "fast-two-rounds": ("fast", False, {"scale": 2, "fps_factor": 2, "iterations": 2}, [13]),
}


def cases(folder):
    return {"format-1": CASES, "format-2": CASES | LATER_CASES}.get(folder.name, CASES | LATER_CASES | CASES_3)


def drawn_source():
    """A disc crosses a pan with motion blur and noise, and then there is a cut. The frames lie in one column."""

    def moment(time, seed):
        centre = round(16 * (20 + 15 * time)), round(16 * (64 + 20 * np.sin(time)))
        mask = cv2.circle(np.zeros((128, 256), np.uint8), centre, 16 * 30, (255,), -1, cv2.LINE_AA, 4)[..., None] / 255
        behind, disc = (view(speed * time, 0.3 * time, (64, 32), seed=seed) for speed in (1.4, -3.75))
        return behind * (1 - mask) + (1 - disc) * mask

    exposures = [[moment(i + t, int(i >= FIRST_SHOT)) for t in (-0.24, -0.12, 0, 0.12, 0.24)] for i in range(LENGTH)]
    small = 255 * video(filmed(np.mean(exposures, 1)))
    return np.vstack(small + np.random.default_rng(0).normal(0, 2, small.shape)).round().clip(0, 255).astype(np.uint8)


@contextmanager
def plain_opencv():
    """DIS rounds differently on each instruction set, which moves a few pixels by a quarter of a code value."""
    cv2.setUseOptimized(False)
    try:
        yield
    finally:
        cv2.setUseOptimized(True)


@plain_opencv()
def render(folder, case, **changes):
    """The case's frames in one column, from 0 to 1, and the shutter and sigma of each."""
    model, is_yuv, arguments, numbers = cases(folder)[case]
    frames = np.vsplit(cv2.imread(str(SOURCE)), LENGTH)
    clip = yuv(to_clip(frames, vs.RGB24), vs.YUV420P16) if is_yuv else to_clip(np.array(frames) / 255)
    fixed = {"model": str(folder / f"{model}.safetensors"), "device": "cpu", "precision": "fp32", "tile": 0}
    result = core.davsr.STVSR(clip, **fixed | arguments | changes)
    chosen = core.std.Splice([result[n] for n in numbers])
    pictures = video(chosen.resize.Point(format=vs.YUV444P16)) / 65535 if is_yuv else video(chosen)
    settings = [[frame.props["DAVSRShutter"], frame.props["DAVSRSigma"]] for frame in chosen.frames()]
    return np.vstack(pictures).clip(0, 1), settings


if __name__ == "__main__":
    target, used = Path(sys.argv[1]), {}
    if not SOURCE.exists():
        cv2.imwrite(str(SOURCE), drawn_source())
    for name in cases(target):
        column, used[name] = render(target, name)
        cv2.imwrite(str(target / f"{name}.png"), (65535 * column).round().astype(np.uint16))
    (target / "settings.json").write_text(json.dumps(used) + "\n")
