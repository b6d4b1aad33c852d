"""`davsr eval`: scores against ground truth."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import vapoursynth as vs

from vsdavsr_nodes import Read
from vsdavsr_nodes._for_commands import MOVIE_SUFFIXES, Compiler, clips_in, convert_format

from .._errors import InputError
from .measures import PerceptualDistance, flicker, psnr, ssim
from .pictures import pixels
from .tasks import attempt

_LUMA = np.array([65.481, 128.553, 24.966]) / 255  # BT.601 in limited range, as the field reports it
_ENDS = 2  # frames left out at each end, where there are enough


def _clips(path: Path) -> dict[str, Path]:
    if not path.is_dir():
        return {path.stem: path}
    folders = [folder for folder in sorted(path.iterdir()) if folder.is_dir() and not folder.name.startswith(".")]
    movies = {file.stem: file for file in sorted(path.iterdir()) if file.suffix.lower() in MOVIE_SUFFIXES}
    return movies | {folder.name: clips_in(folder)[0] for folder in folders} or {path.name: clips_in(path)[0]}


def _read(path: Path) -> vs.VideoNode:
    return convert_format(Compiler({"Read": Read(file=path)}, names_nodes=False).shot("Read"), vs.RGB24).clip


def _score(
    name: str, sharp: vs.VideoNode, restored: vs.VideoNode, exact: bool, distance: PerceptualDistance | None
) -> dict[str, float]:
    shapes = [(clip.width, clip.height, clip.num_frames) for clip in (sharp, restored)]
    if exact and not all(0 <= ours - theirs < 16 for ours, theirs in zip(*shapes, strict=True)):
        raise InputError(
            "{}: the truth is {}x{} with {} frames, and the result {}x{} with {}".format(name, *shapes[0], *shapes[1])
        )
    if min(restored.width, restored.height) < 11:
        raise InputError(f"{name}: SSIM needs a picture of 11x11 or more")
    ends = _ENDS if restored.num_frames > 2 * _ENDS else 0
    figures, before = defaultdict[str, list[float]](list), None
    for n in range(ends, restored.num_frames - ends):
        a, b = (
            pixels(clip.get_frame(n))[: restored.height, : restored.width].astype(np.float64)
            for clip in (sharp, restored)
        )
        luma = a @ _LUMA + 16, b @ _LUMA + 16
        row = {"psnr_rgb": psnr(a, b), "psnr_y": psnr(*luma), "ssim_rgb": ssim(a, b), "ssim_y": ssim(*luma)}
        if distance:
            row["perceptual"] = distance(a, b)
        if before:
            row["flicker"] = flicker((before[0], a), (before[1], b))
        before = a, b
        for measure, value in row.items():
            figures[measure].append(value)
    return {measure: float(np.mean(values)) for measure, values in figures.items()}


def evaluate(
    truth: Path,
    result: Path | None,
    task: str,
    arguments: dict[str, Any],
    plain: bool = False,
    perceptual: bool = False,
) -> dict[str, dict[str, float]]:
    """By clip, and then the mean of the clips."""
    if result and (arguments or plain):
        raise InputError("--plain and the filter's flags have no effect when a result is given")
    clips, scores, distance = _clips(truth), {}, PerceptualDistance() if perceptual else None
    results = _clips(result) if result else {}
    if len(clips) == len(results) == 1:
        results = dict(zip(clips, results.values(), strict=True))
    for name, path in clips.items():
        if result and name not in results:
            raise InputError(f"{result}: there is no result named {name}")
        sharp = _read(path)
        # On Windows, a reader that has not let go of its file yet keeps it from being deleted.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                made = _read(results[name]) if result else attempt(sharp, task, arguments, plain, Path(folder))
            except vs.Error as error:
                raise InputError(f"{name}: {error}") from error
            scores[name] = _score(name, sharp, made.resize.Bicubic(format=vs.RGB24), result is not None, distance)
    keys = dict.fromkeys(key for row in scores.values() for key in row)  # a single picture has no flicker
    return scores | {"mean": {key: float(np.mean([row[key] for row in scores.values() if key in row])) for key in keys}}
