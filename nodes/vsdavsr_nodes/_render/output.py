"""What a Write node makes: a movie, an animated picture or a sequence."""

from dataclasses import replace
from pathlib import Path

from .._behaviours import Behaviours
from .._media.images.sequence import DATATYPES, Pattern
from .._media.writing.animation import ANIMATIONS
from .._media.writing.codecs import CONTAINERS
from .._nodes.files import Write
from .._shot import Shot
from .guard import literal_path
from .images import Images
from .movies import Animation, Movie

__all__ = ["Images", "Output", "open_output"]

# Each has the `shot` in the format that is written, and takes frames by their index in it. `losses` has a line for
# each thing that will not be kept. A part's file exists only once all its frames are safely written.
Output = Movie | Animation | Images


def _is_animation(path: Path, shot: Shot) -> bool:
    """Without a frame number, WebP moves; and so does PNG, if it is made from an animated picture."""
    suffix = path.suffix.lower()
    if suffix in DATATYPES and (Pattern.of(path).digits is not None or shot.clip.num_frames == 1):
        return False
    return suffix in ANIMATIONS or (suffix == ".png" and shot.origin.plays is not None)


def open_output(path: Path, shot: Shot, node: Write, behaviours: Behaviours) -> Output:
    if node.channels == "rgb":
        shot = replace(shot, alpha=None)
    if path.suffix.lower() in CONTAINERS:
        return Movie(path, shot, node, behaviours)
    return (
        Animation(literal_path(path), shot, node) if _is_animation(path, shot) else Images(path, shot, node, behaviours)
    )
