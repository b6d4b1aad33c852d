"""Makes a whole frame of each field.

A field is one more sampling of space and time: every second row, at a phase that alternates. The first round fills in
the other rows from the fields around it as they stand. The second follows the motion, and takes each row from the
frames in which it was really recorded: both as they are, and by what their recorded rows say against this frame, which
is what undoes aliasing. A closing data step holds the result to the field's own rows.

Here a field is a picture [n, 4, h, w], and a frame is its recorded rows and its missing rows, each of that shape.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, shifted, smooth, squash, to_features, to_planes
from .aperture import Aperture, sharpen_lines
from .contrast import as_map, luma_of, luma_plane
from .layers import Conv, Halved, blocks, channel_sum, each
from .resampling import gaussian

STEPS = (-2, -1, 1, 2)  # from a field to the neighbours that a round looks at
_FAINT = 0.03  # the least contrast that is brought up to 1
_FLAT = 0.002  # at this contrast the networks have half of their reach, so that a flat colour passes through
_REACH = 0.4  # of the contrast
_STILL = 0.3 / 255  # a picture that changes by less than this is woven
_LIMIT = 4  # no output of a network counts for more than this
_SOFTENED = 1.0  # pixels: the Gaussian that keeps a field's aliasing from misleading the flow
_LEAST_REPAIR, _SLIGHT_CHANGE = 0.35, 2.2  # a share; and code values, beyond which each adds a whole share
_FALSE_BEAT = 0.6  # pixels: motion that alternates by more than this from field to field is real, as that of film is


class Rows(NamedTuple):
    recorded: Tensor
    missing: Tensor

    def weave(self, bottom: bool) -> Tensor:
        """The frame, as a picture [n, 4, 2 * h, w]."""
        pair = [part.permute(0, 2, 3, 1) for part in (self[::-1] if bottom else self)]
        return torch.stack(pair, 2).flatten(1, 2).permute(0, 3, 1, 2)

    @classmethod
    def of(cls, frame: Tensor, bottom: bool) -> "Rows":
        even, odd = frame.unflatten(2, (-1, 2)).unbind(3)
        return cls(odd, even) if bottom else cls(even, odd)


class Draft(NamedTuple):
    """A field's frame after a round."""

    rows: Rows
    hidden: Tensor  # features [n, channels, h, w], upside down for a bottom field
    levels: Tensor  # map [n, 3, h, w]: 1 / contrast, the reach of an output of 1, and how surely the picture is still


def _line_average(own: Tensor, down: int) -> Tensor:
    """The missing rows from the recorded ones alone, by a cubic. `down` points from a row to its missing one."""
    return (own + shifted(own, 0, down)) * (9 / 16) - (shifted(own, 0, -down) + shifted(own, 0, 2 * down)) * (1 / 16)


def _rgb(planes: Tensor) -> Tensor:
    return planes.narrow(1, 0, 3)


def _square(planes: Tensor) -> Tensor:
    return channel_sum(_rgb(planes) * _rgb(planes)) / 3


class _Measured(NamedTuple):
    average: Tensor  # map [n, 4, h, w]
    energies: Tensor  # map [n, 2, h, w]: of the detail that any of the fields shows, and of the change between them


@fused
def _measure(down: int, own: Tensor, before2: Tensor, before: Tensor, after: Tensor, after2: Tensor) -> _Measured:
    average = _line_average(own, down)
    # A thin line may lie wholly in the other fields, so they count too.
    detail = _square(own - smooth(own)) + 0.25 * _square(before - average).minimum(_square(after - average))
    change = _square(after - before) + _square(before2 - own) + _square(after2 - own)
    return _Measured(average, torch.cat([detail + 0.02 * change, change], 1))


@fused
def _levels(energies: Tensor, comparable: Tensor) -> Tensor:
    variance, change = (0.5 * (smooth(energies) + smooth(energies, 2))).split(1, 1)
    contrast, norm = variance.sqrt(), (variance + _FAINT**2).sqrt()
    ratio = change / _STILL**2
    return torch.cat([1 / norm, _REACH * norm * contrast / (contrast + _FLAT), comparable / (1 + ratio * ratio)], 1)


def _compress(x: Tensor) -> Tensor:
    return 4 * squash(x * 0.4)


@fused
def _first_inputs(
    dtype: torch.dtype, levels: Tensor, energies: Tensor, flags: Tensor, average: Tensor, own: Tensor, *others: Tensor
) -> Tensor:
    gain, mean = levels.narrow(1, 0, 1), smooth(own)
    bases = own, average, average, own
    differences = [
        own - mean,
        average - mean,
        own - smooth(own, 2),
        *(x - base for x, base in zip(others, bases, strict=True)),
    ]
    change = smooth(energies.narrow(1, 1, 1)).sqrt()
    sizes = [2 * squash(4 * change * gain), 2 * squash(change * 60), 2 * _FAINT * gain, 2 * luma_of(own) - 1]
    apart = 2 * squash(2 * luma_of(others[2] - others[1]).abs() * gain)
    flicker = 2 * squash(2 * luma_of(others[0] + others[3] - 2 * own).abs() * gain)
    return to_features([*(_compress(_rgb(x) * gain) for x in differences), *sizes, apart, flicker, flags], dtype)


@fused
def _second_inputs(
    dtype: torch.dtype, levels: Tensor, own: Tensor, motion: Tensor, recorded: Tensor, missing: Tensor, *others: Tensor
) -> Tensor:
    """`others` are the recorded and the missing rows of each neighbour in turn, and then the back-projections."""
    gain, rows = levels.narrow(1, 0, 1), [to_planes(x) for x in (recorded, missing)]
    others, projected = others[: 2 * len(STEPS)], others[2 * len(STEPS) :]
    differences = [
        2 * (own - rows[0]),
        rows[1] - rows[0],
        *(2 * (to_planes(x) - rows[k % 2]) for k, x in enumerate(others)),
        *(3 * to_planes(x) for x in projected),
    ]
    return to_features([*(_compress(_rgb(x) * gain) for x in differences), motion], dtype)


@fused
def _update(learned: Tensor, levels: Tensor, share: float, recorded: Tensor, missing: Tensor, *others: Tensor) -> Rows:
    """Moves each row towards those of `others` as far as its gates say, and adds detail. Alpha follows the gates.

    `others` are as for `_second_inputs`; the first round has no back-projections.
    """
    others, projected = others[: 2 * len(STEPS)], others[2 * len(STEPS) :]
    outputs, count = to_planes(learned).clamp(-_LIMIT, _LIMIT), len(others) // 2
    reach, results = levels.narrow(1, 1, 1), []
    for k, base in enumerate(map(to_planes, (recorded, missing))):
        gates, detail = outputs.narrow(1, k * (count + 3), count + 3).split([count, 3], 1)
        moves = [
            (to_planes(x) - base) * (0.5 * gate + share * k)
            for x, gate in zip(others[k::2], gates.split(1, 1), strict=True)
        ]
        moves += [to_planes(x) * outputs.narrow(1, 2 * (count + 3) + j, 1) for j, x in enumerate(projected) if k]
        mixed = sum(moves, base)
        results.append(to_features([_rgb(mixed) + detail * reach, mixed.narrow(1, 3, 1)], torch.float32))
    return Rows(*results)


@fused
def _hold(
    down: int,
    repair: Tensor,
    levels: Tensor,
    change: Tensor,
    own: Tensor,
    missing: Tensor,
    before: Tensor,
    after: Tensor,
) -> Rows:
    own, woven = to_planes(own), 0.5 * (to_planes(before) + to_planes(after))
    kept = repair * (1 - levels.narrow(1, 2, 1))
    # What is taken back from the recorded rows is taken from the rows between them too, or the frame would comb.
    between = to_planes(missing) - _line_average(change, down) * (1 - repair)
    between = between + (woven - between) * levels.narrow(1, 2, 1)
    return Rows(*(to_features([x], torch.float32) for x in (own + change * kept, between)))


def _back_project(ours: Tensor, other: Tensor, flow: Tensor, bottom: bool) -> Tensor:
    """Aᵀ(Y - AX) of a neighbouring field, whose A moves our frame to its time and takes every second row."""
    rows = (torch.arange(flow.shape[2], device=flow.device) % 2 == bottom).view(-1, 1)
    recorded = torch.ones_like(flow.narrow(1, 0, 1)) * rows
    residual = ops.blend([ours, other], -flow, torch.cat([-recorded, recorded], 1))
    return ops.blend([residual], flow, torch.ones_like(recorded))


class _Round(nn.Module):
    def __init__(self, inputs: int, channels: int, depth: int, outputs: int) -> None:
        super().__init__()
        self.extract = Conv(inputs, channels, 1)
        self.near, self.wide = blocks(channels, 1), Halved(channels, channels + 16, 1)
        self.trunk, self.out = blocks(channels, depth), Conv(channels, outputs, gain=0.0)

    def forward(self, bottom: bool, inputs: Tensor, *hidden: Tensor) -> tuple[Tensor, Tensor]:
        """A bottom field is turned upside down, so that the network has one geometry to learn."""
        features = self.trunk(self.wide(self.near(self.extract(inputs.flip(2) if bottom else inputs, *hidden))))
        learned = self.out(features)
        return learned.flip(2) if bottom else learned, features


class Deinterlacer(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first, self.second = _Round(32, channels, 1, 10), _Round(58 + channels, channels, 2, 18)
        self.aperture = Aperture()

    def draft(self, own: Tensor, others: Sequence[Tensor], flags: Tensor, bottom: bool, dtype: torch.dtype) -> Draft:
        """The first round. `others` are the fields at STEPS; where the shot lacks one, see `substitute`.

        `flags` [n, 5] are 1 for each of those that is there, and then for chroma that had half of the rows.
        """
        own, *others = (as_map(field) for field in (own, *others))
        average, energies = _measure(-1 if bottom else 1, own, *others)
        # Only a field of the same parity can show that nothing moves.
        levels = _levels(energies, each(flags.narrow(1, 0, 1).maximum(flags.narrow(1, 3, 1))))
        inputs = _first_inputs(dtype, levels, energies, each(flags - 0.5), average, own, *others)
        learned, hidden = self.first(bottom, inputs)
        candidates = others[0], others[1], others[3], others[2]
        return Draft(_update(learned, levels, 0.15, own, average, *candidates), hidden, levels)

    def refine(
        self, own: Tensor, draft: Draft, frames: Sequence[Tensor], flows: Sequence[Tensor], bottom: bool
    ) -> Draft:
        """The second round, from the first round's frames at STEPS, and the flows [n, 2, 2 * h, w] to them."""
        ones, others, motion = torch.ones_like(flows[0].narrow(1, 0, 1)), list[Tensor](), []
        ours, projected = draft.rows.weave(bottom).detach(), []
        for step, frame, flow in zip(STEPS, frames, flows, strict=True):
            others += Rows.of(ops.blend([frame], flow, ones), bottom)
            projected.append(Rows.of(_back_project(ours, frame.detach(), flow, bottom != step % 2), bottom).missing)
            recorded, missing = Rows.of(flow, bottom)
            # 1 where a row lands on one that the neighbour recorded, and -1 where on one that it made up.
            motion += [
                (math.pi * x.narrow(1, 1, 1)).cos() * (-1) ** (step + k) for k, x in enumerate((recorded, missing))
            ]
            motion.append(2 * F.softsign(missing.abs().sum(1, keepdim=True) / 2))
            motion.append((math.pi * missing.narrow(1, 1, 1)).sin() * (-1) ** (step + bottom))
        others += projected
        inputs = _second_inputs(draft.hidden.dtype, draft.levels, own, torch.cat(motion, 1), *draft.rows, *others)
        learned, hidden = self.second(bottom, inputs, draft.hidden)
        return Draft(_update(learned, draft.levels, 0.1, *draft.rows, *others), hidden, draft.levels)

    def correct_aperture(self, draft: Draft, bands: Tensor) -> Draft:
        """`bands` is the mean `spectrum` of the fields around."""
        gains = self.aperture(bands)
        return draft._replace(rows=Rows(*(sharpen_lines(rows, gains) for rows in draft.rows)))


def for_flow(field: Tensor, bottom: bool) -> Tensor:
    """The luma plane on which motion is found: a soft bob. The first round's errors on fine lines would mislead it."""
    return luma_plane(gaussian(Rows(field, line_average(field, bottom)).weave(bottom), _SOFTENED))


def without_beat(flows: Sequence[Tensor]) -> list[Tensor]:
    """The flows at STEPS, less a small part that alternates from field to field.

    Aliasing, and any offset between a recorder's two fields, read as such motion. Two fields of one parity agree.
    """
    # The third difference of the four steps, which an even acceleration lacks.
    beat = smooth(smooth((4 * (flows[1] + flows[2]) - flows[0] - flows[3]) / 8, 2), 4)
    beat = beat * (-(beat.square().sum(1, keepdim=True) / _FALSE_BEAT**2).square()).exp()
    return [flows[0], flows[1] - beat, flows[2] - beat, flows[3]]


def hold_to_field(draft: Draft, own: Tensor, adjacent: Sequence[Tensor], repair: Tensor, bottom: bool) -> Rows:
    """The data step. With a `repair` [n] of 0, the recorded rows are the field's own. A still picture is woven."""
    change = as_map(draft.rows.recorded) - as_map(own)
    return _hold(-1 if bottom else 1, each(repair), draft.levels, change, own, draft.rows.missing, *adjacent)


def wanted_repair(draft: Draft, own: Tensor) -> Tensor:
    """[n]. Where the rounds would hardly change the recorded rows, most of that change is their own error."""
    change = 255 * (draft.rows.recorded - own).narrow(1, 0, 3).square().mean((1, 2, 3)).sqrt()
    return (_LEAST_REPAIR + (change - _SLIGHT_CHANGE).clamp(min=0)).clamp(max=1)


def substitute(step: int, present: Sequence[int]) -> int | None:
    """The step to take in place of one that leaves the shot: that to a field of the same parity, if there is one."""
    return next((s for s in (step, -step) if s in present), 0 if step % 2 == 0 else None)


def line_average(field: Tensor, bottom: bool) -> Tensor:
    """A field of the other parity, for a shot that has only one."""
    return to_features([_line_average(to_planes(field), -1 if bottom else 1)], torch.float32)
