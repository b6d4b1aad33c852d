"""`davsr eval`: PSNR and SSIM against ground truth."""

import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import vapoursynth as vs

from vsdavsr_nodes import STVSR, Degrade, Node, Read
from vsdavsr_nodes._for_commands import MOVIE_SUFFIXES, Compiler, Shot, choose_encoder, clips_in, converted, encode_part

from .._errors import InputError
from .pictures import pixels

_TASKS: dict[str, dict[str, Any]] = {
    "paper": {"scale": 4, "fps_factor": 5, "shutter": 360},
    "upscale": {"scale": 4, "fps_factor": 1, "shutter": 0},
    "everyday": {"scale": 2, "fps_factor": 2, "align": "start"},
}
_LUMA = np.array([65.481, 128.553, 24.966]) / 255  # BT.601 in limited range, as the field reports it
_ENDS = 2  # frames left out at each end, where there are enough


def psnr(a: np.ndarray, b: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / max(float(np.mean((a - b) ** 2)), 1e-10)))


def ssim(a: np.ndarray, b: np.ndarray) -> float:
    """Wang et al. (2004): an 11x11 Gaussian window, where it fits inside the picture."""

    def mean(x: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(x, (11, 11), 1.5)[5:-5, 5:-5]

    mean_a, mean_b, c1, c2 = mean(a), mean(b), (0.01 * 255) ** 2, (0.03 * 255) ** 2
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    return float(
        np.mean(
            (2 * product + c1)
            * (2 * (mean(a * b) - product) + c2)
            / ((squares + c1) * (mean(a * a + b * b) - squares + c2))
        )
    )


def _clips(path: Path) -> dict[str, Path]:
    if not path.is_dir():
        return {path.stem: path}
    folders = [folder for folder in sorted(path.iterdir()) if folder.is_dir() and not folder.name.startswith(".")]
    movies = {file.stem: file for file in sorted(path.iterdir()) if file.suffix.lower() in MOVIE_SUFFIXES}
    return movies | {folder.name: clips_in(folder)[0] for folder in folders} or {path.name: clips_in(path)[0]}


def _shot(*nodes: Node) -> Shot:
    graph = Compiler({str(index): node for index, node in enumerate(nodes)}, names_nodes=False)
    return graph.shot(str(len(nodes) - 1))


def _restored(truth: Path, task: str, arguments: dict[str, Any], scratch: Path) -> Shot:
    knobs = _TASKS[task] | arguments
    if knobs["fps_factor"] % 1 or "fps_num" in knobs:
        raise InputError("eval needs a whole --fps-factor, since it makes its input by dropping frames")
    shared = {name: knobs[name] for name in ("scale", "fps_factor", "align", "blur") if name in knobs}
    nodes: list[Node] = [Read(file=truth), Degrade(input="0", shutter=knobs.get("shutter", 0), **shared)]
    if task == "everyday":
        small = _shot(*nodes)
        encoder = choose_encoder(".mkv", small, "h264", 23)
        small = converted(small, encoder.layout.format)
        encode_part(small.clip.frames(), scratch, small, encoder)
        nodes = [Read(file=scratch)]
    return _shot(*nodes, STVSR(input=str(len(nodes) - 1), **knobs))


def _score(name: str, truth: Shot, result: Shot, exact: bool) -> dict[str, float]:
    sharp, restored = (converted(shot, vs.RGB24).clip for shot in (truth, result))
    shapes = [(clip.width, clip.height, clip.num_frames) for clip in (sharp, restored)]
    if exact and not all(0 <= ours - theirs < 16 for ours, theirs in zip(*shapes, strict=True)):
        raise InputError(
            "{}: the truth is {}x{} with {} frames, and the result {}x{} with {}".format(name, *shapes[0], *shapes[1])
        )
    if min(restored.width, restored.height) < 11:
        raise InputError(f"{name}: SSIM needs a picture of 11x11 or more")
    ends = _ENDS if restored.num_frames > 2 * _ENDS else 0
    rows = []
    for n in range(ends, restored.num_frames - ends):
        a, b = (
            pixels(clip.get_frame(n))[: restored.height, : restored.width].astype(np.float64)
            for clip in (sharp, restored)
        )
        luma = a @ _LUMA + 16, b @ _LUMA + 16
        rows.append((psnr(a, b), psnr(*luma), ssim(a, b), ssim(*luma)))
    return dict(zip(("psnr_rgb", "psnr_y", "ssim_rgb", "ssim_y"), np.mean(rows, 0).tolist(), strict=True))


def evaluate(truth: Path, result: Path | None, task: str, arguments: dict[str, Any]) -> dict[str, dict[str, float]]:
    """By clip, and then the mean of the clips."""
    if result and arguments:
        raise InputError("the filter's flags have no effect when a result is given")
    clips, scores = _clips(truth), {}
    results = _clips(result) if result else {}
    if len(clips) == len(results) == 1:
        results = dict(zip(clips, results.values(), strict=True))
    for name, path in clips.items():
        if result and name not in results:
            raise InputError(f"{result}: there is no result named {name}")
        with nullcontext("") if result else tempfile.TemporaryDirectory() as folder:
            made = (
                _shot(Read(file=results[name]))
                if result
                else _restored(path, task, arguments, Path(folder, "small.mkv"))
            )
            scores[name] = _score(name, _shot(Read(file=path)), made, exact=result is not None)
    return scores | {"mean": {key: float(np.mean([row[key] for row in scores.values()])) for key in scores[name]}}
