"""Reads a movie into a shot: BestSource for frames where it can, and PyAV for all else."""

import hashlib
import os
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import vapoursynth as vs
from platformdirs import user_cache_path

from vsdavsr._for_nodes import InputError, cause_of

from .._colour.described import with_profile
from .._colour.spaces import UNSPECIFIED
from .._convert import fitting
from .._shot import Shot, steady
from .captions import Captions
from .decoder import Decoder
from .movie_tags import MovieTags, read_tags
from .origin import Origin
from .scan import Scan, choose_track, scan
from .tags import describe, is_opaque
from .timecode import Timecode
from .timing import NTSC_FILM, clocked, final_pause, steady_rate, with_holds, without_pulldown

USUAL_RATE = Fraction(25)  # as FFmpeg assumes
_CHANGES_NAMED = 3


def _index_path(path: Path) -> Path:
    """BestSource checks an index against the file's size alone, so the name carries its date too."""
    folder = user_cache_path("vsdavsr", appauthor=False)
    return folder / hashlib.sha256(os.fsencode(f"{path} {path.stat().st_mtime_ns}")).hexdigest()[:32]


def best_source(path: Path, track: int, **options: bool) -> vs.VideoNode:
    cache = os.fsencode(_index_path(path))
    return vs.core.bs.VideoSource(os.fsencode(path), track, cachemode=3, cachepath=cache, showprogress=False, **options)


def _frames(path: Path, track: int, tags: MovieTags, wanted: slice, as_fields: bool) -> vs.VideoNode:
    """Of one size and format, as stored."""
    try:
        clip = None if tags.irregular else best_source(path, track, apply_rotation=False, rff=as_fields)
    except vs.Error:
        clip = None
    aspect = tags.aspect
    if clip is None or not clip.width or not clip.format:
        decoder = Decoder(path, track, wanted)
        clip, changes = decoder.clip(tags.field_order), decoder.changes()
        if decoder.shape != decoder.first_shape:  # which is the one that the stream states
            aspect = decoder.shape.aspect
        if changes:
            places = [f"to {new.width}x{new.height} at frame {n + 1}" for n, new in changes[:_CHANGES_NAMED]]
            places += [f"{len(changes) - _CHANGES_NAMED} more times"] * (len(changes) > _CHANGES_NAMED)
            fitted = f"all frames are fitted into {clip.width}x{clip.height}"
            warnings.warn(f"the size of {path.name} changes {', and '.join(places)}: {fitted}", stacklevel=1)
    shape = {"_SARNum": aspect.numerator, "_SARDen": aspect.denominator} if aspect else {}
    return clip.std.SetFrameProps(**shape, **tags.colour_props)


def _timed(shot: Shot, packets: Scan) -> Shot:
    count = shot.clip.num_frames
    times = packets.times_of(count)
    if len(times) < count and packets.fits(packets.decode_times, count):
        # MPEG program streams and AVI state only some frames' times, but decode at the pace that they show.
        times = [times[0] + time - packets.decode_times[-count] for time in packets.decode_times[-count:]]
    even, pause = without_pulldown(times), final_pause(times, packets.last_duration)
    stated = (len(times) > 1 and packets.rate) or shot.clip.fps or packets.rate or USUAL_RATE
    rate = steady_rate(even, stated if even == times else NTSC_FILM, packets.tick)
    return clocked(shot, even, None if pause else rate, pause)


@dataclass(frozen=True)
class Footage:
    """A movie's frames as they are stored, which is how fields must be taken apart."""

    stored: Shot
    tags: MovieTags

    def shown(self, shot: Shot) -> Shot:
        """A shot made from `stored`, as a player would show it."""
        left, right, top, bottom = crop = self.tags.crop
        if any(crop):
            shot = fitting(shot, [left, right], [top, bottom]).each(lambda clip: clip.std.Crop(*crop))
        return with_holds(self.tags.orientation.upright(shot))


def read_movie(path: Path, track: int | None, wanted: slice, as_fields: bool) -> Footage:
    """`wanted` are the frames that will be used. `as_fields` repeats the fields that a disc flags, as a player does."""
    tracks = choose_track(path, track)
    packets, tags = scan(path, tracks.film), read_tags(path, tracks.film)
    clip = _frames(path, tracks.film, tags, wanted, as_fields).std.RemoveFrameProps(["Rotation", "FlipVertical"])
    try:
        shot = describe(clip, steady(USUAL_RATE))
    except vs.Error as error:
        raise InputError(f"{path}: the video cannot be decoded ({cause_of(error)})") from error
    if as_fields and clip.num_frames > len(packets.decode_times) + 1 and clip.fps:
        shot = clocked(shot, packets.times_of(clip.num_frames), packets.rate or clip.fps)
    else:
        shot = _timed(shot, packets)
    colour = replace(shot.colour, hdr={**tags.hdr, **shot.colour.hdr})
    if tags.profile and UNSPECIFIED in (colour.transfer, colour.primaries):
        colour = with_profile(colour, tags.profile)
    # These formats decode with alpha whether or not they use it.
    blank_alpha = tags.plays is not None and shot.alpha is not None and is_opaque(shot.alpha)
    further = f"the closed captions of {path.name} in CEA-708, or in EIA-608's second field, are left out"
    origin = Origin(
        track=tracks.film,
        stills=tracks.stills,
        size=(clip.width, clip.height),
        captions=Captions.MAIN in packets.captions,
        tags=tags.tags,
        timecode=Timecode.parse(tags.timecode, shot.clip.fps or packets.rate),
        start=shot.clock(Fraction(0)),
        plays=tags.plays,
        unread=(*tags.unread, *packets.changes, *[further] * (Captions.OTHER in packets.captions)),
    )
    shot = replace(
        shot,
        clip=colour.tag(shot.clip),
        alpha=None if blank_alpha else shot.alpha,
        colour=colour,
        movie=path,
        interlaced=shot.interlaced or tags.interlaced,
        premultiplied=False,
        origin=origin,
    )
    return Footage(shot, tags)
