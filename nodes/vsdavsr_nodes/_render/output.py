"""What a Write node makes: a movie, an animated picture or a sequence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import vapoursynth as vs

from .._media.animation import ANIMATIONS
from .._media.codecs import CONTAINERS
from .._media.sequence import DATATYPES, Pattern
from .._nodes.files import Write
from .._shot import Shot
from .images import Images
from .movies import Animation, Movie

__all__ = ["Images", "Output", "open_output"]


class Output(Protocol):
    """Frames are given by their index in the shot."""

    path: Path
    shot: Shot  # in the format that is written

    def losses(self) -> list[str]:
        """A line for each thing that will not be kept."""

    def files(self, frames: range) -> list[Path]: ...

    def write_part(self, pictures: Iterable[vs.VideoFrame], frames: range, part: Path) -> None:
        """`part` exists only once all the frames are safely written."""

    def has_part(self, frames: range, part: Path) -> bool: ...

    def finish(self, parts: Sequence[tuple[Path, range]]) -> None: ...


def _is_animation(path: Path, shot: Shot) -> bool:
    """Without a frame number, WebP moves; and so does PNG, if it is made from an animated picture."""
    suffix = path.suffix.lower()
    if suffix in DATATYPES and (Pattern.of(path).digits is not None or shot.clip.num_frames == 1):
        return False
    return suffix in ANIMATIONS or (suffix == ".png" and shot.origin.plays is not None)


def open_output(path: Path, shot: Shot, node: Write, legacy: bool = False) -> Output:
    """With `legacy`, it writes as release 1.0.0 did."""
    if node.channels == "rgb":
        shot = replace(shot, alpha=None)
    if path.suffix.lower() in CONTAINERS:
        return Movie(path, shot, node, legacy)
    return Animation(path, shot, node) if _is_animation(path, shot) else Images(path, shot, node, legacy)
