"""What flows along a graph's edges."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import vapoursynth as vs

from vsdavsr._for_nodes import Scan

from ._media.metadata.origin import Origin

# Seconds at a position, which counts frames from the start of a clip.
Clock = Callable[[Fraction], Fraction]


def steady(rate: Fraction) -> Clock:
    return lambda position: position / rate


@dataclass(frozen=True)
class Colour:
    """H.273 codes; 2 is unspecified. They travel with a shot, so that nothing has to render a frame to learn them."""

    matrix: int
    full_range: bool
    transfer: int = 2
    primaries: int = 2
    # Where the codes are unspecified, these two describe the colours instead.
    profile: bytes | None = None  # ICC
    chromaticities: tuple[float, ...] | None = None  # x and y of red, green, blue and white
    log: str | None = None  # DPX's name for a logarithmic curve, which H.273 has no code for
    hdr: Mapping[str, Any] = field(default_factory=dict)  # HDR10's mastering data, as frame props

    def tag(self, clip: vs.VideoNode) -> vs.VideoNode:
        return clip.std.SetFrameProps(
            _Matrix=self.matrix,
            _Range=int(self.full_range),
            _Transfer=self.transfer,
            _Primaries=self.primaries,
            **self.hdr,
        )


@dataclass(frozen=True)
class Shot:
    """A clip, and what its frames alone do not say."""

    clip: vs.VideoNode
    alpha: vs.VideoNode | None
    colour: Colour
    clock: Clock
    first: int = 1  # the number of its first frame
    movie: Path | None = None  # the file that its other streams come from
    in_step: bool = True  # whether `clock` is still that file's time
    whole: tuple[bool, bool] = (True, True)  # whether it starts, and ends, where that file's picture does
    pace: Fraction = Fraction(1)  # its frames for each frame that the model reads
    interlaced: bool = False  # by its flags
    from_fields: bool = False  # each frame was a field, and is still to be restored
    scan: Callable[[], Scan] | None = None  # surveys the pictures as they were read, unless Read has dealt with fields
    premultiplied: bool | None = None  # whether colour is multiplied by alpha; None if nobody says
    source_alpha: vs.VideoNode | None = None  # as it was read: cheap to look through, unlike `alpha`
    as_read: vs.VideoNode | None = None  # likewise the pictures, before any filter
    layers: tuple[tuple[str, vs.VideoNode], ...] = ()  # further float channels, by name, which only EXR holds
    speed: Fraction = Fraction(1)  # how much faster than `movie` it plays: `clock` is that file's time over this
    origin: Origin = field(default_factory=Origin)

    @property
    def last(self) -> int:
        return self.first + int(self.clip.num_frames) - 1

    def each(self, function: Callable[[vs.VideoNode], vs.VideoNode]) -> "Shot":
        """With `function` applied to the picture, the alpha and each layer."""
        return replace(
            self,
            clip=function(self.clip),
            alpha=None if self.alpha is None else function(self.alpha),
            layers=tuple((name, function(layer)) for name, layer in self.layers),
        )

    def clip_with_alpha(self) -> vs.VideoNode:
        """With the alpha in `_Alpha`."""
        return self.clip if self.alpha is None else self.clip.std.ClipToProp(self.alpha)

    def with_clip(self, clip: vs.VideoNode) -> "Shot":
        """For a clip made from `clip_with_alpha()`. Unlike PropToClip, this asks for no frame."""
        shot = self if _extent(clip) == _extent(self.clip) else self.without_layers()
        if self.alpha is None:
            return replace(shot, clip=clip)
        alpha = clip.std.BlankClip(format=gray_like(clip), keep=True).std.ModifyFrame(
            clip, lambda n, f: f.props["_Alpha"]
        )
        return replace(shot, clip=clip.std.RemoveFrameProps("_Alpha"), alpha=alpha)

    def without_layers(self) -> "Shot":
        """For a node that would make them wrong. The output names the loss."""
        if not self.layers:
            return self
        lost = f"the channels {', '.join(dict(self.layers))} are left out: put the VectorGenerator last"
        return replace(self, layers=(), origin=replace(self.origin, unread=(*self.origin.unread, lost)))

    def over(self, other: "Shot") -> "Shot":
        """On the frame numbers of `other`, holding its own first and last frames as Nuke does."""

        def align(clip: vs.VideoNode) -> vs.VideoNode:
            count, start = other.clip.num_frames, other.first - self.first
            clip = clip[0] * -start + clip if start < 0 else clip[min(start, clip.num_frames - 1) :]
            return clip[:count] if clip.num_frames >= count else clip + clip[-1] * (count - clip.num_frames)

        return self.each(align)


def _extent(clip: vs.VideoNode) -> tuple[int, int, int]:
    return clip.width, clip.height, clip.num_frames


def gray_like(clip: vs.VideoNode) -> vs.VideoFormat:
    return clip.format.replace(color_family=vs.GRAY, subsampling_w=0, subsampling_h=0)
