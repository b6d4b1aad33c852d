"""The command that says what footage is."""

from json import dumps
from pathlib import Path

from .._errors import InputError
from .._files import check_name


def inspect(source: Path, /, *, json: bool = False, track: int | None = None, layer: str | None = None) -> None:
    """Say what footage is: its scan, cadence, black bars, pixel shape, noise, softness, shutter and damage.

    Args:
        source: A movie, a picture, or a sequence such as shot.####.png. Samples from all through it are read.
        json: Print JSON in place of words.
        track: The index of a movie's video stream; what a player would show if not given.
        layer: The layer of an EXR, or the page of a TIFF; the finished picture if not given.
    """
    from vsdavsr_nodes._for_commands import as_data, in_words, inspect_footage

    check_name(source)
    if source.is_dir():
        raise InputError(f"{source}: inspect takes one movie or sequence, and not a folder")
    found = inspect_footage(source, track, layer=layer)
    from .._filter.estimates import median_estimates  # only now, since it loads torch

    estimates = median_estimates(found.probes)
    if json:
        print(dumps(as_data(found, estimates), indent=2))
        return
    for subject, words in in_words(found, estimates).items():
        print(f"{subject + ':':13}{words}")
