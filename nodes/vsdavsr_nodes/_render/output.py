"""What a Write node makes: a movie or a sequence."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import vapoursynth as vs

from vsdavsr._for_nodes import write_whole

from .._convert import BT709, LINEAR, SRGB, converted, recoloured
from .._media.codecs import CONTAINERS, choose_encoder
from .._media.movie_out import encode_part, join
from .._media.sequence import DATATYPES, Pattern, storage, write_image
from .._media.streams import Companions
from .._nodes.files import Write
from .._shot import Shot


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


class Movie:
    def __init__(self, path: Path, shot: Shot, node: Write) -> None:
        self.path, self._had_alpha = path, shot.alpha is not None
        if shot.colour.transfer == LINEAR and not node.raw:
            shot = recoloured(shot, BT709)
        self._encoder = choose_encoder(path.suffix, shot, node.codec, node.quality)
        self.shot = converted(
            shot if self._encoder.layout.alpha else replace(shot, alpha=None), self._encoder.layout.format
        )

    def _companions(self) -> Companions:
        return Companions.plan(
            self.shot.movie, self._encoder.container, None if self.shot.in_step else "the picture was retimed"
        )

    def losses(self) -> list[str]:
        lost = self._had_alpha and self.shot.alpha is None
        alpha = [
            f"alpha is left out: {self._encoder.codec} in {self.path.suffix} cannot hold it; try .mov or .mkv"
        ] * lost
        return alpha + self._companions().lost

    def files(self, frames: range) -> list[Path]:
        return [self.path]

    def write_part(self, pictures: Iterable[vs.VideoFrame], frames: range, part: Path) -> None:
        encode_part(pictures, part, self.shot, self._encoder)

    def has_part(self, frames: range, part: Path) -> bool:
        return part.exists()

    def finish(self, parts: Sequence[tuple[Path, range]]) -> None:
        join(parts, self.path, self.shot, self._encoder, self._companions())


class Images:
    def __init__(self, path: Path, shot: Shot, node: Write) -> None:
        self.path, self.pattern, suffix, source = (path, Pattern.of(path), path.suffix.lower(), shot.clip.format)
        types, floating = DATATYPES[suffix], source.sample_type == vs.FLOAT
        enough = {"float", "half"} if not floating else {"float"} if source.bits_per_sample == 32 else {"half", "float"}
        self._datatype: str = node.datatype or next(
            (t for t in types if t in enough or (t.isdigit() and not floating and int(t) >= source.bits_per_sample)),
            types[-1],
        )
        if (
            not node.raw
            and suffix == ".exr"
            and shot.colour.transfer != LINEAR
            and not (floating and shot.colour.transfer == 2)
        ):
            shot = recoloured(shot, LINEAR)
        elif not node.raw and self._datatype.isdigit() and shot.colour.transfer == LINEAR:
            shot = recoloured(shot, SRGB)
        self.shot = converted(shot, storage(self._datatype))

    def losses(self) -> list[str]:
        return Companions.plan(self.shot.movie, None, "a sequence holds only pictures").lost

    def files(self, frames: range) -> list[Path]:
        return [self.pattern[self.shot.first + index] for index in frames]

    def write_part(self, pictures: Iterable[vs.VideoFrame], frames: range, part: Path) -> None:
        for picture, path in zip(pictures, self.files(frames), strict=True):
            write_image(picture, path, self._datatype, part.parent)
        write_whole(part, b"")

    def has_part(self, frames: range, part: Path) -> bool:
        return part.exists() and all(path.exists() for path in self.files(frames))

    def finish(self, parts: Sequence[tuple[Path, range]]) -> None:
        """Every frame already has its final name."""


def open_output(path: Path, shot: Shot, node: Write, legacy: bool = False) -> Output:
    if node.channels == "rgb":
        shot = replace(shot, alpha=None)
    return (Movie if path.suffix.lower() in CONTAINERS else Images)(path, shot, node)
