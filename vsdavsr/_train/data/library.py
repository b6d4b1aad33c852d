"""The photographs and footage that scenes are made from."""

import zlib
from collections.abc import Iterator, Sequence, Set
from functools import lru_cache
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np
from numpy.random import Generator

from ..._errors import InputError
from ..._suffixes import MOVIE_SUFFIXES

_IMAGES = {".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".bmp"}
_HELD_OUT = 8  # one photograph in this many, and this share of each clip's end, is for validation


def _files(roots: Sequence[Path], suffixes: Set[str]) -> list[Path]:
    for root in roots:
        if not root.exists():
            raise InputError(f"{root}: no such folder")
    found = (path for root in roots for path in (root.rglob("*") if root.is_dir() else [root]))
    return sorted(path for path in found if path.suffix.lower() in suffixes)


def _by_folder(files: list[Path]) -> list[list[Path]]:
    folders: dict[Path, list[Path]] = {}
    for file in files:
        folders.setdefault(file.parent, []).append(file)
    return list(folders.values())


@lru_cache(maxsize=400)
def _image(path: Path) -> np.ndarray:
    image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR_RGB) if path.stat().st_size else None
    if image is None:
        raise InputError(f"{path}: not an image that can be read")
    return image


def detail(image: np.ndarray) -> float:
    return float(np.abs(cv2.Laplacian(image[..., 1], cv2.CV_16S)).mean())


def _focus(image: np.ndarray) -> float:
    """Fine detail as a share of coarser detail."""
    return detail(image) / (detail(cv2.blur(image, (3, 3))) + 0.5)


def _split(files: list[Path], validation: bool) -> list[Path]:
    held_out = {f for f in files if zlib.crc32(f.name.encode()) % _HELD_OUT == 0} or set(files[-1:])
    return [f for f in files if (f in held_out) == validation] or files


class Photographs:
    def __init__(self, roots: Sequence[Path], validation: bool) -> None:
        files = _files(roots, _IMAGES)
        self.folders = _by_folder(_split(files, validation))
        if roots and not files:
            raise InputError(f"{roots[0]}: no photographs ({', '.join(sorted(_IMAGES))})")

    def crop(self, rng: Generator, side: int) -> np.ndarray:
        """A square with some detail. A folder counts by the root of its size, so none rules."""
        shares = np.sqrt([min(len(folder), 40) for folder in self.folders])
        crops = []
        for _ in range(rng.integers(1, 5)):
            folder = self.folders[rng.choice(len(shares), p=shares / shares.sum())]
            image = _image(folder[rng.integers(len(folder))])
            # Scaling down buries the JPEG blocks.
            span = min(int(side * np.exp(rng.uniform(0.15, 1.1))), *image.shape[:2])
            top, left = (rng.integers(length - span + 1) for length in image.shape[:2])
            crops.append(
                cv2.resize(image[top : top + span, left : left + span], (side, side), interpolation=cv2.INTER_AREA)
            )
        best = max(crops, key=detail)
        if rng.random() < 0.3:  # as cameras sharpen
            amount = rng.uniform(0.2, 0.9)
            best = cv2.addWeighted(best, 1 + amount, cv2.GaussianBlur(best, (0, 0), rng.uniform(0.7, 1.5)), -amount, 0)
        return best

    def small(self, rng: Generator, side: int) -> np.ndarray:
        """Any square, by a quick resize."""
        folder = self.folders[rng.integers(len(self.folders))]
        image = _image(folder[rng.integers(len(folder))])
        span = min(side * int(rng.integers(1, 3)), *image.shape[:2])
        top, left = (rng.integers(length - span + 1) for length in image.shape[:2])
        return cv2.resize(image[top : top + span, left : left + span], (side, side))

    def crisp(self, rng: Generator, side: int) -> np.ndarray:
        """A square that is in focus, so that a model learns to remove softness and not to copy it."""
        return max((self.crop(rng, side) for _ in range(2)), key=_focus)

    def out_of_focus(self, rng: Generator, side: int) -> np.ndarray:
        """An enlarged, soft square, often dim: the smooth areas in which blocks and bands show."""
        small = self.crop(rng, max(int(side / (rng.uniform(1, 4) if rng.random() < 0.85 else 100)), 2))
        picture = cv2.resize(small.astype(np.float32), (side, side), interpolation=cv2.INTER_CUBIC)
        picture = cv2.GaussianBlur(picture, (0, 0), side * np.exp(rng.uniform(np.log(0.008), np.log(0.06))))
        contrast = min(rng.uniform(0.3, 3), 1)
        return cv2.convertScaleAbs(picture, alpha=contrast, beta=rng.uniform(0, 200) * (1 - contrast))


class Drawings:
    """Figures for cartoons, best with a see-through background."""

    def __init__(self, roots: Sequence[Path], validation: bool) -> None:
        self.files = _split(_files(roots, _IMAGES), validation)
        if roots and not self.files:
            raise InputError(f"{roots[0]}: no drawings ({', '.join(sorted(_IMAGES))})")

    def figure(self, rng: Generator) -> np.ndarray:
        """RGBA."""
        path = self.files[rng.integers(len(self.files))]
        stored = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED) if path.stat().st_size else None
        if stored is not None and stored.shape[2:] == (4,) and stored.dtype == np.uint8:
            return cv2.cvtColor(stored, cv2.COLOR_BGRA2RGBA)
        return cv2.cvtColor(_image(path), cv2.COLOR_RGB2RGBA)


@lru_cache(maxsize=4096)
def _length(clip: Path) -> tuple[int, float]:
    """The frames of a movie, and its seconds."""
    try:
        with av.open(f"file:{clip}") as movie:
            stream = movie.streams.video[0]
            times = [float(p.pts * p.time_base) for p in movie.demux(stream) if p.pts is not None and p.time_base]
            return len(times), max(times, default=0.0)
    except (av.FFmpegError, IndexError) as error:
        raise InputError(f"{clip}: not a movie that can be read") from error


def _decode(clip: Path, seconds: float) -> Iterator[np.ndarray]:
    with av.open(f"file:{clip}") as movie:
        movie.seek(int(seconds * av.time_base))
        for frame in movie.decode(video=0):
            if (frame.time or 0) >= seconds:
                yield frame.to_ndarray(format="rgb24")


class Footage:
    """Movies, and folders of numbered images as REDS has them."""

    def __init__(self, roots: Sequence[Path], validation: bool, exclude: Sequence[str] = ()) -> None:
        self.validation = validation
        clips = [[movie] for movie in _files(roots, MOVIE_SUFFIXES)] + _by_folder(_files(roots, _IMAGES))
        self.clips = [
            clip for clip in clips if not {clip[0].stem if len(clip) == 1 else clip[0].parent.name} & set(exclude)
        ]
        if roots and not self.clips:
            raise InputError(f"{roots[0]}: no movies, and no folders of images")

    def excerpt(self, rng: Generator, count: int) -> Iterator[np.ndarray]:
        """Up to `count` frames in a row. A clip counts by the root of its length."""
        lengths = [
            _length(clip[0])[0] if clip[0].suffix.lower() in MOVIE_SUFFIXES else len(clip) for clip in self.clips
        ]
        shares = np.sqrt(lengths)
        index = rng.choice(len(shares), p=shares / shares.sum())
        clip, length = self.clips[index], lengths[index]
        border = length - max(length // _HELD_OUT, count)
        # A clip too short to split serves both purposes.
        low, high = (0, length) if border < count else (border, length) if self.validation else (0, border)
        start = int(rng.integers(low, max(low, high - count) + 1))
        if clip[0].suffix.lower() in MOVIE_SUFFIXES:
            return islice(
                _decode(clip[0], _length(clip[0])[1] * (start - 0.5) / max(length - 1, 1) if start else 0), count
            )
        return (_image.__wrapped__(path) for path in clip[start : start + count])
