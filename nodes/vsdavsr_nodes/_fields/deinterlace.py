"""Makes a frame of each field."""

from dataclasses import replace

import vapoursynth as vs

from vsdavsr._for_nodes import Options, separate_fields

from .._media.timing import with_clock
from .._shot import Shot


def as_progressive(shot: Shot) -> Shot:
    return replace(shot.each(lambda clip: clip.std.SetFieldBased(0)), interlaced=False)


def in_field_time(doubled: Shot) -> Shot:
    """For a shot whose clips have come to have a frame for each field."""
    fields = replace(as_progressive(doubled), clock=lambda position: doubled.clock(position / 2), from_fields=True)
    return fields if fields.clip.fps else fields.each(lambda clip: with_clock(clip, fields.clock))


def deinterlace(shot: Shot, tagged: vs.VideoNode, options: Options) -> Shot:
    """`tagged` is the shot's clip with the right field order on each frame."""

    def separate(clip: vs.VideoNode) -> vs.VideoNode:
        if clip is shot.clip:
            return separate_fields(tagged, options)
        return separate_fields(clip.std.CopyFrameProps(tagged, "_FieldBased"), without_cleaning(options))

    return in_field_time(shot.each(separate))


def without_cleaning(options: Options) -> Options:
    """The recorded lines then stay as they are."""
    return options.model_copy(update={"sigma": 0, "repair": None})
