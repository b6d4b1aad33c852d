"""Still pictures that commands write."""

from pathlib import Path

import cv2
import numpy as np
import vapoursynth as vs

from .._errors import InputError
from .._files import write_whole


def check_target(path: Path, overwrite: bool, source: Path | None = None) -> None:
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the picture's name must end in .png")
    if source and path.resolve() == source.resolve():
        raise InputError(f"{path}: the output is the input itself")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: it exists already: give --overwrite to replace it")


def save_picture(rgb: np.ndarray, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, cv2.imencode(".png", rgb[..., ::-1])[1].tobytes())
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"{path}: cannot write in {path.parent} ({error.strerror})") from error


def pixels(frame: vs.VideoFrame) -> np.ndarray:
    """[h, w, 3], of an RGB frame."""
    return np.dstack([frame[plane] for plane in range(3)])


def add_caption(rgb: np.ndarray, *lines: str) -> np.ndarray:
    """With a strip of text above."""
    strip = np.full((20 * len(lines) + 8, rgb.shape[1], 3), 24, np.uint8)
    for index, line in enumerate(lines, 1):
        cv2.putText(strip, line, (6, 20 * index), cv2.FONT_HERSHEY_SIMPLEX, 0.5, (235, 235, 235), 1, cv2.LINE_AA)
    return np.vstack([strip, rgb])


def clip_of(video: list[np.ndarray], length: int | None = None, fps: int = 24) -> vs.VideoNode:
    """An RGB24 clip. If it is longer than `video`, that plays forwards and backwards."""
    height, width, _ = video[0].shape
    blank = vs.core.std.BlankClip(
        width=width, height=height, format=vs.RGB24, length=length or len(video), fpsnum=fps, keep=True
    )

    def fill(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
        frame, last = f.copy(), len(video) - 1
        for plane in range(3):
            np.copyto(np.asarray(frame[plane]), video[last - abs(n % max(2 * last, 1) - last)][..., plane])
        return frame

    return blank.std.ModifyFrame(blank, fill)
