"""Finds which field of each frame comes first: from the motion, and else from the flags. It does not load torch."""

import itertools
from dataclasses import dataclass, field

import vapoursynth as vs

from .._analysis.fields import Fields, Vote, agreed_order, field_vote, split_fields
from .._analysis.scan import Scan, judge_scan, sample_runs
from .window import ENDLESS, is_missing, luma_of, map_windows

FIELD_BASED: dict[str, int] = {"bff": 1, "tff": 2}
_RUNS, _RUN_FRAMES = 8, 12  # that a survey reads
_REACH = 4  # frames each way that vote on a frame's order
_TO_DECIDE, _TO_OVERRULE = 2, 4  # votes: against the flags, and against the rest of the clip


def survey(clip: vs.VideoNode, runs: int = _RUNS) -> Scan:
    """Reads a few runs of frames, however long the clip is."""
    return judge_scan(
        [split_fields(luma_of(frame)) for frame in frames]
        for run in sample_runs(clip.num_frames, runs, _RUN_FRAMES)
        for missing, frames in itertools.groupby(map(clip.get_frame, run), is_missing)
        if not missing
    )


@dataclass
class _Voter:
    fields: Fields
    vote: list[Vote] = field(default_factory=list)  # with the frame before, once it is known


def tag_field_order(clip: vs.VideoNode, asked: str = "auto", scan: Scan | None = None) -> vs.VideoNode:
    """Gives every frame a `_FieldBased` of 1 or 2.

    With "auto", the motion around a frame decides, so the order may change at a splice. Where too little moves, it is
    the order of the clip's `scan`, which is surveyed if not given; then the frame's flag; and last, top field first.
    """
    if asked != "auto":
        return clip.std.SetFieldBased(FIELD_BASED[asked])
    usual = (scan or survey(clip)).order if clip.num_frames < ENDLESS else None

    def tag(n: int, source: vs.VideoFrame, held: dict[int, _Voter]) -> vs.VideoFrame:
        pairs = [(held[i - 1], held[i]) for i in held if i - 1 in held]
        for before, after in pairs:
            if not after.vote:
                after.vote.append(field_vote(before.fields, after.fields))
        order = agreed_order((after.vote[0] for _, after in pairs), _TO_OVERRULE if usual else _TO_DECIDE) or usual
        frame = source.copy()
        frame.props["_FieldBased"] = FIELD_BASED[order] if order else frame.props.get("_FieldBased") or 2
        return frame

    return map_windows(
        clip, clip, lambda n: range(n - _REACH, n + _REACH + 1), lambda f: _Voter(split_fields(luma_of(f))), tag
    )
