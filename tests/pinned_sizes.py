"""The cases that pin each path through the engine at a size that takes it, and the script that made their references.

    python tests/pinned_sizes.py tests/stored/format-N

Run it once, with the release that brings the format. Those of formats 1 and 2 were both made by release 1.1.0.
"""

import json
import sys
from pathlib import Path

import cv2
import numpy as np
import vapoursynth as vs

from helpers import core, to_clip
from pinned import LENGTH, SOURCE, plain_opencv

CROP = 40, 56
NOTHING_TO_UNDO = {"scale": 1, "fps_factor": 2, "align": "start", "shutter": 0, "sigma": 0, "blur": 0}
ONE_ROUND = {"scale": 1, "fps_factor": 1, "iterations": 1}
GIVEN = ONE_ROUND | {"shutter": 0, "sigma": 2, "blur": 0}
DOUBLED = {"scale": 2, "fps_factor": 2, "iterations": 1}
# The model, the width, the height, the number of source frames, the arguments, and the output frame.
# Each size lies just past the threshold of the path that it is named for.
FORMAT_1 = {
    "whole": ("default", 528, 400, 2, ONE_ROUND, 0),
    "tiles": ("fast", 528, 400, 2, DOUBLED | {"tile": 272}, 1),
    "never-half-precision": ("fast", 1024, 592, 1, GIVEN, 0),
}
FORMAT_2 = {
    "whole": ("default", 520, 384, 2, ONE_ROUND, 0),
    "half-precision": ("default", 512, 392, 2, DOUBLED | {"iterations": 2, "sigma": 8}, 1),
    "tiles": ("default", 512, 392, 2, GIVEN | {"fps_factor": 2, "tile": 256}, 1),
    "strips": ("default", 768, 592, 2, ONE_ROUND, 0),
    "fast-half-precision": ("fast", 1024, 592, 2, ONE_ROUND, 0),
    "shorter-reach": ("default", 1280, 784, 3, GIVEN, 0),
    "quick-at-half-size": ("default", 400, 376, 2, NOTHING_TO_UNDO, 1),
    "quick-at-quarter-size": ("default", 2000, 1504, 2, NOTHING_TO_UNDO, 1),
    "ensemble": ("default", 640, 472, 2, NOTHING_TO_UNDO | {"iterations": 1}, 1),
}
# Format 3 reduces from a larger size. Its strips and tiles are those of format 2, and would only add time.
FORMAT_3 = {name: FORMAT_2[name] for name in ("half-precision", "ensemble")} | {
    "quick-at-half-size": ("default", 640, 472, 2, NOTHING_TO_UNDO, 1),
    "quick-at-a-third": ("default", 1280, 944, 2, NOTHING_TO_UNDO, 1),
}


def cases(folder):
    return {"format-1": FORMAT_1, "format-2": FORMAT_2}.get(folder.name, FORMAT_3)


def large_source(width, height, length):
    """The small pinned source, repeated. Its brightness varies, so that no two parts are alike."""
    frames = np.array(np.vsplit(cv2.imread(str(SOURCE)), LENGTH)[4 : 4 + length], np.float32)
    frames = np.pad(frames, ((0, 0), (0, height - frames.shape[1]), (0, width - frames.shape[2]), (0, 0)), "wrap")
    y, x = np.ogrid[:height, :width]
    gain = (128 + abs((x + 2 * y) % 256 - 128)).astype(np.float32) / (256 * 255)
    return to_clip(frames * gain[..., None], vs.RGBS)


@plain_opencv()
def render(folder, case):
    """Crops of two corners and of the middle, where strips and tiles meet, from 0 to 1; and the estimates."""
    model, width, height, length, arguments, number = cases(folder)[case]
    fixed = {"model": str(folder / f"{model}.safetensors"), "device": "cpu", "precision": "fp32", "tile": 0}
    fixed["scene_cuts"] = "off"  # two frames of so fine a pattern pass for two shots, and no motion would be pinned
    frame = core.davsr.STVSR(large_source(width, height, length), **fixed | arguments).get_frame(number)
    picture, (rows, columns) = np.dstack([np.array(plane) for plane in frame]), CROP
    places = [(k * (frame.height - rows) // 6, k * (frame.width - columns) // 6) for k in (0, 2, 3, 6)]
    crops = np.hstack([picture[top : top + rows, left : left + columns] for top, left in places])
    return crops.clip(0, 1), [frame.props[f"DAVSR{name}"] for name in ("Shutter", "Sigma", "Blur", "Repair")]


if __name__ == "__main__":
    folder, used = Path(sys.argv[1]), {}
    (folder / "sizes").mkdir()
    for name in cases(folder):
        crops, used[name] = render(folder, name)
        cv2.imwrite(str(folder / f"sizes/{name}.png"), (65535 * crops).round().astype(np.uint16))
    (folder / "sizes/settings.json").write_text(json.dumps(used) + "\n")
