"""Names for outputs that the user has not named."""

import os
from dataclasses import replace
from pathlib import Path

from vsdavsr._for_nodes import InputError

from .._media.containers.packets import open_movie
from .._media.images.sequence import Pattern, is_image
from .._render.guard import LONGEST_NAME

# A lossy picture or a GIF is not written unless it is asked for.
_OWN_KIND = (".mkv", ".mp4", ".m4v", ".mov", ".webm", ".avi", ".png", ".tif", ".tiff", ".dpx", ".exr")
_PLAYABLE = (".mkv", ".mp4", ".m4v", ".webm")
_EDITING_CODECS = ("prores", "dnxhd", "cfhd", "qtrle", "png")
RESTORED = ".restored"
_DIGITS = 6  # of the frames made from a movie


def _shorten(text: str, rest: str) -> str:
    """So that a name with `rest` added still fits the file system."""
    while text and len(os.fsencode(text + rest)) > LONGEST_NAME:
        text = text[:-1]
    return text


def name_output(clip: Path, extension: str | None, mark: str = "") -> str:
    """A name that follows the clip's, with `mark` added. A # or %d in the clip's own name stays text."""
    pictures = is_image(clip)
    suffix = ".png" if pictures else ".mkv"
    if extension:
        suffix = f".{extension.lstrip('.')}"
    elif clip.suffix.lower() in _OWN_KIND and is_image(Path(f"a{clip.suffix}")) == pictures:
        suffix = clip.suffix
    pattern, to_pictures = (
        Pattern.of(clip) if pictures else Pattern(clip.parent, clip.name),
        is_image(Path(f"a{suffix}")),
    )
    if pattern.digits is None:
        numbered = to_pictures and not pictures and suffix.lower() != ".webp"  # which can hold a whole movie
        stem = _shorten(Path(pattern.head).stem, mark + "." * (_DIGITS + 1) * numbered + suffix) + mark
        if numbered:
            return Pattern(Path(), f"{stem}.", _DIGITS, suffix).path.name
        return Pattern(Path(), stem + suffix).path.name if to_pictures else stem + suffix
    tail = pattern.tail.removesuffix(clip.suffix)
    if to_pictures:
        tail += mark + suffix
        return replace(pattern, head=_shorten(pattern.head, "0" * pattern.digits + tail), tail=tail).path.name
    unnumbered = pattern.head.rstrip("._( ") + tail.lstrip(")").rstrip("._ ")
    return _shorten(unnumbered or clip.absolute().parent.name, mark + suffix) + mark + suffix


def _is_for_editing(movie: Path) -> bool:
    try:
        with open_movie(movie, decoding=False) as opened:
            return any(s.codec_context and s.codec_context.name in _EDITING_CODECS for s in opened.streams.video)
    except InputError:
        return False  # reading it will say why


def restored_name(clip: Path, extension: str | None = None, mark: str = "") -> str:
    """As `name_output`, but a capture or a disc becomes a movie that any player opens."""
    suffix = clip.suffix.lower()
    own_kind = is_image(clip) or suffix in _PLAYABLE or (suffix == ".mov" and _is_for_editing(clip))
    return name_output(clip, extension or (None if own_kind else ".mp4"), mark)


def restored_path(clip: Path, extension: str | None = None) -> Path:
    """Beside the footage."""
    return clip.with_name(restored_name(clip, extension, RESTORED))
