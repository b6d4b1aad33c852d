"""What samples of the pictures say that footage is."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import (
    Borders,
    Fields,
    Scan,
    count_repeats,
    deflicker,
    find_borders,
    find_pictures,
    judge_scan,
    luma_of,
    remove_dirt,
    split_fields,
)

from .._fields.frames import TALLEST_INTERLACED
from .._media.timing import NTSC_FILM
from .samples import Headers, Run, in_memory, sample

_PROBE = (512, 288)  # the middle of the frame, in which noise, flicker and dirt are judged
_PROBES, _PROBE_FRAMES = 3, 9
_BORDER_SAMPLES = 20


@dataclass(frozen=True)
class Findings:
    """Sizes and sides are as the picture is shown: upright."""

    width: int
    height: int
    aspect: Fraction  # of a pixel
    rate: Fraction
    seconds: float | None
    turned: bool
    flagged: str | None  # "tff" or "bff", if the flags say interlaced
    soft_pulldown: bool
    scan: Scan
    repeats: float  # the share of frames that repeat the one before
    brief_repeats: float  # and of those that do so for a frame or two, between new pictures
    borders: Borders
    flicker: float  # the usual change of brightness that `deflicker` would make, as a share
    dirt: float  # the share of frames that have specks
    cut_short: bool
    undecodable: bool  # whether the decoder met faults among the samples
    probes: list[vs.VideoNode] = field(repr=False)  # a few runs of whole frames, for the model's estimates


@dataclass
class _Stretch:
    """Consecutive frames."""

    rows: list[np.ndarray] = field(default_factory=list)  # uint8 luma, narrowed but with every row
    fields: list[Fields] = field(default_factory=list)


def _as_shown(luma: np.ndarray, headers: Headers) -> np.ndarray:
    left, right, top, bottom = headers.hidden
    shown = headers.orientation.upright_pixels(luma[top : headers.height - bottom, left : headers.width - right])
    return cv2.convertScaleAbs(np.ascontiguousarray(shown))


def _middle(run: Run) -> vs.VideoNode:
    clip = run.clip[:_PROBE_FRAMES]
    left, top = (max(side - most, 0) // 32 * 16 for side, most in zip((clip.width, clip.height), _PROBE, strict=True))
    middle = clip.std.CropAbs(min(clip.width, _PROBE[0]), min(clip.height, _PROBE[1]), left, top)
    return in_memory([middle.get_frame(n) for n in range(middle.num_frames)])


def _whole_frames(clip: vs.VideoNode, scan: Scan) -> vs.VideoNode:
    """Bwdif is enough for estimates, and quick."""
    usable = scan.combed and clip.format.bits_per_sample != 16 and clip.height % 4 == 0
    return clip.bwdif.Bwdif(field=int(scan.order != "bff")).std.SetFieldBased(0) if usable else clip


def _pictures(stretch: _Stretch, scan: Scan) -> list[np.ndarray]:
    """Of telecined film, the film's own frames."""
    if scan.kind != "telecined" or not scan.order or len(stretch.rows) < 2:
        return stretch.rows
    woven = []
    for picture in find_pictures(stretch.fields, scan.order):
        if picture.count > 1:
            frame, later = stretch.rows[picture.start // 2].copy(), int(scan.order == "bff")
            frame[later::2] = stretch.rows[(picture.start + 1) // 2][later::2]
            woven.append(frame)
    return woven


def _measure_flicker_and_dirt(probes: list[vs.VideoNode]) -> tuple[float, float]:
    """Flicker and dirt, by what removing them would change."""
    flickers, specked = [], []
    for clip in probes:
        steady = deflicker(clip, 1)
        before, after = ([luma_of(c.get_frame(n)) for n in range(clip.num_frames)] for c in (clip, steady))
        flickers.append(
            np.median([abs(b.mean() - a.mean()) / (a.mean() + 16) for a, b in zip(before, after, strict=True)])
        )
        clean = remove_dirt(steady, 0.5)
        specked += [(luma_of(clean.get_frame(n)) != after[n]).any() for n in range(2, clip.num_frames - 2)]
    return float(np.median(flickers)), float(np.mean(specked or [0]))


def _spread[T](items: list[T], count: int) -> list[T]:
    return items if len(items) <= count else [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def inspect_footage(
    path: Path, track: int | None = None, rate: Fraction | None = None, layer: str | None = None
) -> Findings:
    """The other arguments are as Read has them."""
    headers, runs = sample(path, track, rate, layer)
    stretches, by_run, shown, middles, flagged, pulled_down = list[_Stretch](), [], [], [], False, []
    for run in runs:
        if not (run.follows and stretches):
            stretches.append(_Stretch())
        fields = []
        for n in range(run.clip.num_frames):
            luma = luma_of(run.clip.get_frame(n))
            fields.append(split_fields(luma))
            if n % 5 == 0 or n == run.clip.num_frames - 1:
                shown.append(_as_shown(luma, headers))
        stretches[-1].fields += fields
        stretches[-1].rows += [one.rows for one in fields]
        by_run.append(fields)
        middles.append(_middle(run))
        pulled_down.append(run.pulled_down)
        flagged, damaged = flagged or run.flagged, run.damaged
    scan = judge_scan(by_run) if headers.height <= TALLEST_INTERLACED else Scan("progressive", None)
    pairs, repeats, brief = np.sum([count_repeats(_pictures(stretch, scan)) for stretch in stretches], 0).tolist()
    full = [clip for clip in middles if clip.num_frames == middles[0].num_frames]
    probes = [_whole_frames(clip, scan) for clip in _spread(full, _PROBES)]
    soft, transposed = sum(pulled_down) > len(pulled_down) / 2, headers.orientation.transpose
    flicker, dirt = _measure_flicker_and_dirt(probes)
    return Findings(
        width=shown[0].shape[1],
        height=shown[0].shape[0],
        aspect=1 / headers.aspect if transposed else headers.aspect,
        rate=NTSC_FILM if soft and not scan.combed else headers.rate,
        seconds=headers.seconds,
        turned=transposed or headers.orientation.flip or headers.orientation.flop,
        flagged=headers.flagged or ("tff" if flagged else None),
        soft_pulldown=soft,
        scan=scan,
        repeats=repeats / max(pairs, 1),
        brief_repeats=brief / max(pairs, 1) if brief > 1 else 0.0,
        borders=find_borders(_spread(shown, _BORDER_SAMPLES)),
        flicker=flicker,
        dirt=dirt,
        cut_short=headers.cut_short,
        undecodable=damaged,
        probes=probes,
    )
