"""Reads a movie into a shot: BestSource for frames where it can, and PyAV for all else."""

import os
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import InputError, cause_of

from ..._colour.described import with_profile
from ..._colour.spaces import UNSPECIFIED
from ..._convert import upsample_chroma_for
from ..._shot import Shot, steady
from ..metadata.origin import Origin
from ..metadata.props import describe, is_opaque
from ..metadata.timecode import Timecode
from ..timing import (
    NTSC_FILM,
    final_pause,
    has_pulldown,
    set_times,
    steady_rate,
    with_holds,
    without_pulldown,
    without_repeats,
)
from .cache import cache_path
from .captions import Captions
from .decoder import Decoder
from .fallback import with_fallback
from .frames import Index, index_frames
from .headers import MovieTags, read_tags
from .notices import describe_damage
from .scan import Scan, choose_track, scan
from .timeline import Timeline, has_dropouts, place_frames
from .verify import Verdict, verify

USUAL_RATE = Fraction(25)  # as FFmpeg assumes
_CHANGES_NAMED = 3
_RATE_SLACK = Fraction(1, 50)


def best_source(path: Path, track: int, **options: bool) -> vs.VideoNode:
    cache = os.fsencode(cache_path(path))
    return vs.core.bs.VideoSource(os.fsencode(path), track, cachemode=3, cachepath=cache, showprogress=False, **options)


def _best_frames(path: Path, track: int, tags: MovieTags, as_fields: bool) -> vs.VideoNode | None:
    try:
        clip = None if tags.irregular else best_source(path, track, apply_rotation=False, rff=as_fields)
    except vs.Error:
        return None
    return _tag(clip, tags, tags.aspect) if clip is not None and clip.width and clip.format else None


def _own_frames(path: Path, track: int, tags: MovieTags, index: Index, wanted: slice) -> vs.VideoNode:
    """Of one size and format."""
    decoder = Decoder(path, track, index, wanted)
    clip = decoder.clip(tags.field_order)
    if changes := decoder.changes():
        places = [f"to {new.width}x{new.height} at frame {n + 1}" for n, new in changes[:_CHANGES_NAMED]]
        places += [f"{len(changes) - _CHANGES_NAMED} more times"] * (len(changes) > _CHANGES_NAMED)
        fitted = f"all frames are fitted into {clip.width}x{clip.height}"
        warnings.warn(f"the size of {path.name} changes {', and '.join(places)}: {fitted}", stacklevel=1)
    # The stream states the shape of its first frame.
    return _tag(clip, tags, tags.aspect if decoder.shape == decoder.first_shape else decoder.shape.aspect)


def _all_own_frames(path: Path, track: int, tags: MovieTags, wanted: slice) -> vs.VideoNode:
    return _own_frames(path, track, tags, index_frames(path, track, strict=False), wanted)


def _tag(clip: vs.VideoNode, tags: MovieTags, aspect: Fraction) -> vs.VideoNode:
    shape = {"_SARNum": aspect.numerator, "_SARDen": aspect.denominator} if aspect else {}
    return clip.std.SetFrameProps(**shape, **tags.colour_props).std.RemoveFrameProps(["Rotation", "FlipVertical"])


def _frames(
    path: Path, track: int, tags: MovieTags, packets: Scan, verdict: Verdict | None, wanted: slice, as_fields: bool
) -> tuple[vs.VideoNode, Timeline | None]:
    """As stored, and with a timeline if the movie is damaged. With no verdict, what is damaged is dropped."""
    if verdict is None or not (verdict.damaged or has_dropouts(packets)):
        clip = _best_frames(path, track, tags, as_fields)
        own = partial(_all_own_frames, path, track, tags, wanted)
        if clip is None:
            return own(), None
        if verdict is None or clip.num_frames >= verdict.frames - packets.lead:
            return with_fallback(clip, own), None
    index = index_frames(path, track, strict=True)
    timeline = place_frames(index.entries, packets, as_fields)
    shown = timeline.sources[wanted] or timeline.sources
    return timeline.arrange(_own_frames(path, track, tags, index, slice(min(shown), max(shown) + 1))), timeline


def _set_times(shot: Shot, packets: Scan, verdict: Verdict | None) -> Shot:
    count = shot.clip.num_frames
    if verdict:
        skipped = {stamp * packets.tick for stamp in verdict.skipped}
        packets = replace(packets, stamps=[stamp for stamp in packets.stamps if stamp not in skipped])
    times = packets.times_of(count)
    if len(times) < count and packets.fits(packets.decode_times, count):
        # MPEG program streams and AVI state only some frames' times, but decode at the pace that they show.
        times = [times[0] + time - packets.decode_times[-count] for time in packets.decode_times[-count:]]
    elif len(times) < count and verdict:
        stamps = next((s[-count:] for s in (packets.stamps, packets.decode_stamps) if packets.fits(s, count)), None)
        if stamps and stamps[-1] > stamps[0]:
            usual = NTSC_FILM if has_pulldown(stamps) else packets.rate
            times = [times[0] + time - stamps[0] for time in without_repeats(stamps, usual)]
    even, pause = without_pulldown(times), final_pause(times, packets.last_duration)
    stated = (len(times) > 1 and packets.rate) or shot.clip.fps or packets.rate or USUAL_RATE
    if verdict and len(times) < count and len(known := packets.decode_times) > 1:
        # The rate is all that there is to go by, so it must give the right length.
        mean = (count - 1) / (known[-1] - known[0])
        rates = (stated, packets.rate, packets.rate / 2)
        stated = next((rate for rate in rates if abs(rate / mean - 1) < _RATE_SLACK + Fraction(2, count)), stated)
    rate = steady_rate(even, stated if even == times else NTSC_FILM, packets.tick)
    return set_times(shot, even, None if pause else rate, pause)


@dataclass(frozen=True)
class Footage:
    """A movie's frames as they are stored, which is how fields must be taken apart."""

    stored: Shot
    tags: MovieTags

    def apply_display(self, shot: Shot) -> Shot:
        """A shot made from `stored`, as a player would show it."""
        left, right, top, bottom = crop = self.tags.crop
        if any(crop):
            shot = upsample_chroma_for(shot, [left, right], [top, bottom]).each(lambda clip: clip.std.Crop(*crop))
        return with_holds(self.tags.orientation.upright(shot))


def read_movie(path: Path, track: int | None, wanted: slice, as_fields: bool, drops_damage: bool = False) -> Footage:
    """`wanted` are the frames that will be used. `as_fields` repeats the fields that a disc flags, as a player does."""
    tracks = choose_track(path, track)
    packets, tags = scan(path, tracks.film), read_tags(path, tracks.film)
    verdict = None if drops_damage else verify(path, tracks.film)
    clip, timeline = _frames(path, tracks.film, tags, packets, verdict, wanted, as_fields)
    try:
        shot = describe(clip, steady(USUAL_RATE))
    except vs.Error as error:
        raise InputError(f"{path}: the video cannot be decoded ({cause_of(error)})") from error
    if timeline:
        pause = None if packets.losses.cut_short else final_pause(timeline.times, packets.last_duration)
        rate = timeline.rate or (USUAL_RATE if len(timeline.times) == 1 else None)
        shot = set_times(shot, timeline.times, None if pause and tags.plays is not None else rate, pause)
    elif (
        as_fields and clip.num_frames > len(packets.decode_stamps if verdict else packets.decode_times) + 1 and clip.fps
    ):
        shot = set_times(shot, packets.times_of(clip.num_frames), packets.rate or clip.fps)
    else:
        shot = _set_times(shot, packets, verdict)
    span = shot.clock(Fraction(0)), shot.clock(Fraction(clip.num_frames))
    for notice in describe_damage(path.name, packets, verdict, timeline, *span) if verdict else ():
        warnings.warn(notice, stacklevel=1)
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
        broken_sound=frozenset({*packets.losses.sound_breaks, *(verdict.bad_sound if verdict else ())}),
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
