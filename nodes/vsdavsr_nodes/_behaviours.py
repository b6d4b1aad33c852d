"""What earlier releases did otherwise. A render that one of them began must end as it began."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Behaviours:
    """The defaults are today's."""

    # Release 1.0.0 alone
    plain_reading: bool = False  # the first video stream or the first channels, as stored
    plain_writing: bool = False  # the pixel format nearest to the source's, and pictures with no colour description
    turn_keeps_aspect: bool = False  # Reformat's quarter turn does not invert the pixel aspect
    silent_retime: bool = False  # Retime leaves the sound out
    # Releases 1.0.0 and 1.1.0
    bwdif_fields: bool = False  # deinterlace with Bwdif, and use the old field order and inverse telecine
    drops_damage: bool = False  # frames that are lost or do not decode get no place, and time stamps are not mended
    full_range_png: bool = False  # the range in a PNG's cICP is ignored
    stale_vectors: bool = False  # later nodes drop motion vectors, or leave their values as they were
    resume_replaces: bool = False  # nothing notes what may be replaced, so a resume may replace any output


_RELEASE_1_1 = Behaviours(
    bwdif_fields=True, drops_damage=True, full_range_png=True, stale_vectors=True, resume_replaces=True
)
_RELEASE_1_0 = replace(_RELEASE_1_1, plain_reading=True, plain_writing=True, turn_keeps_aspect=True, silent_retime=True)


def behaviours_of(record_version: int) -> Behaviours:
    return {1: _RELEASE_1_0, 2: _RELEASE_1_1}.get(record_version, Behaviours())
