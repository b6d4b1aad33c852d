"""Finds the clips in a folder."""

import re
from pathlib import Path

from vsdavsr._for_nodes import InputError

from .movie_in import MOVIE_SUFFIXES
from .sequence import is_image


def clips_in(folder: Path) -> list[Path]:
    """Its movies, and its numbered pictures as patterns. A picture that stands alone, such as a cover, is no clip."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    sequences: dict[tuple[str, str], list[str]] = {}
    for path in filter(is_image, files):
        if numbered := re.fullmatch(r"(.*?)(\d+)", path.stem):
            sequences.setdefault((numbered[1], path.suffix), []).append(numbered[2])
    clips = [path for path in files if path.suffix.lower() in MOVIE_SUFFIXES]
    clips += [
        folder / f"{head}{'#' * min(map(len, numbers))}{suffix}"
        for (head, suffix), numbers in sequences.items()
        if len(numbers) > 1
    ]
    if not clips:
        raise InputError(f"{folder}: there are no movies or image sequences in the folder")
    return clips
