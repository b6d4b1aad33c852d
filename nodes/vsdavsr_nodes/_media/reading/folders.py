"""Finds the clips in a folder, by what its files hold."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from vsdavsr._for_nodes import MOVIE_SUFFIXES, InputError

from ..containers.packets import is_cover, open_movie
from ..images.sequence import Pattern, is_image

# FFmpeg shows text and single pictures as video too, and follows playlists to other files.
_NO_MOVIES = re.compile(r"tty|bin|xbin|adf|idf|image2.*|.*_pipe|ico|hls|dash|concat|imf")
_PLAYLISTS = (".m3u", ".m3u8", ".mpd", ".sdp", ".ffconcat")
_PHOTOGRAPHS = ("heic", "heix", "mif1", "avif", "crx ")  # brands of MP4 that hold a still
_GUESS = 25  # FFmpeg's score for a format that it is unsure of
_NAMED = 10  # of the files that are passed over


def is_movie(path: Path) -> bool:
    """One that is named as a movie counts even if it is damaged, so that its fault is reported."""
    if path.suffix.lower() in MOVIE_SUFFIXES:
        return True
    if path.suffix.lower() in _PLAYLISTS:
        return False
    try:
        with open_movie(path, decoding=False) as movie:
            photograph = movie.metadata.get("major_brand") in _PHOTOGRAPHS
            known = movie.probe_score > _GUESS and not (photograph or _NO_MOVIES.fullmatch(movie.format.name))
            return known and not all(map(is_cover, movie.streams.video))
    except InputError:
        return False


def sequences_among(pictures: list[Path]) -> Iterator[tuple[str, list[Path]]]:
    """Patterns and their files. Of several numbers in a name, the last one that varies counts the frames."""
    left = {path: re.split(r"([0-9]+)", path.stem) for path in pictures}  # text and numbers in turn
    for place in range(-2, -max(map(len, left.values()), default=0), -2):
        groups: dict[tuple[str, str], list[Path]] = {}
        for path, pieces in left.items():
            if len(pieces) > -place:
                around = "".join(pieces[:place]), "".join(pieces[place + 1 :]) + path.suffix
                groups.setdefault(around, []).append(path)
        for (head, tail), files in groups.items():
            if len(files) > 1:
                digits = min(len(left.pop(file)[place]) for file in files)
                yield Pattern(Path(), head, digits, tail).path.name, files


def clips_in(folder: Path) -> list[Path]:
    """Its movies, and its numbered pictures as patterns. A warning names the rest, such as a cover."""
    entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    pictures = {path: None for path in entries if path.is_file() and is_image(path)}
    clips = [path for path in entries if path.is_file() and path not in pictures and is_movie(path)]
    used = set(clips)
    for pattern, files in sequences_among(list(pictures)):
        clips.append(folder / pattern)
        used.update(files)
    rest = [path.name + "/" * path.is_dir() for path in entries if path not in used]
    names = ", ".join(rest[:_NAMED]) + f" and {len(rest) - _NAMED} more" * (len(rest) > _NAMED)
    if not clips:
        raise InputError(
            f"{folder}: there are no movies or image sequences in the folder" + f", only {names}" * bool(rest)
        )
    if rest:
        warnings.warn(
            f"in {folder}, these are neither movies nor sequences, and are passed over: {names}", stacklevel=1
        )
    return clips
