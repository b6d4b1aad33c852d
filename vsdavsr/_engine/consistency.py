"""The closing data step: the paper's FDT in time and space, where a source frame is the mean of its output frames."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from .._model.degradation import Degradation, blur_floor
from .cache import FrameCache
from .footage import Footage, Moment
from .frames import Region
from .moments import Moments, Piece
from .setup import Setup
from .stages import stage
from .timeline import Timeline
from .transfers import to_device

_OPEN_SHUTTER = 0.8  # from here up, a source frame is ever more nearly the mean of its output frames
_CLEAN_ALPHA = 0.002  # for a clean source; it grows with the noise's variance


@dataclass(frozen=True)
class _Correction:
    """Of the output frames of one exposure."""

    solved: Tensor  # as `Degradation.solve` gives it
    blur: float
    pieces: dict[int, Piece]  # whole output frames before this step, by number, as far as there is room for them


class Consistency:
    def __init__(self, setup: Setup, footage: Footage, timeline: Timeline, moments: Moments) -> None:
        self._setup, self._footage, self._timeline, self._moments = setup, footage, timeline, moments
        self._corrections = FrameCache[_Correction | None](2)
        even = timeline.centred and timeline.starts is None and timeline.factor.denominator == 1 and timeline.factor > 1
        self._applies = even and setup.options.show == "result" and setup.model.config.data_step

    def pieces(self, j: int) -> Iterator[Piece]:
        """Of output frame j, corrected if its source frame's shutter was open."""
        owner, offset = self._timeline.locate(j)
        correction = self._corrections.get(self._solve, owner) if self._applies else None
        ready = correction.pieces.pop(j, None) if correction else None
        for tile, region, picture in [ready] if ready else self._moments.pieces(self._footage.locate(owner, offset)):
            if correction:
                with stage("FDT"):
                    solved = to_device(region.crop(correction.solved), picture.device)
                    picture = self._operator(region, correction.blur, picture.device).spread(solved, picture)
            yield Piece(tile, region, picture)

    def moments_for(self, j: int) -> list[Moment]:
        """All whose pictures output frame j may need."""
        owner, offset = self._timeline.locate(j)
        return list(self._outputs(owner).values()) if self._applies else [self._footage.locate(owner, offset)]

    def _outputs(self, i: int) -> dict[int, Moment]:
        count, own = int(self._timeline.factor), i - self._timeline.margin
        return {j: self._footage.locate(*self._timeline.locate(j)) for j in range(own * count, (own + 1) * count)}

    def _operator(self, region: Region, blur: float, device: torch.device) -> Degradation:
        return Degradation(region.height, region.width, self._setup.scale, blur, device)

    def _solve(self, i: int) -> _Correction | None:
        footage, moments = self._footage, self._moments
        if footage.shots.missing(i) or footage.shots.missing(i + 1) or footage.shots.shift(i):
            return None
        shutter, sigma, blur, repair = footage.analysis.conditions(i)
        if shutter <= _OPEN_SHUTTER or repair == 1:
            return None
        count, held, outputs = int(self._timeline.factor), {}, self._outputs(i)
        moments.anchors.prepare(sorted({k for moment in outputs.values() for k in moment.frames}))
        residual = to_device(footage.picture(i), moments.plan.store).clone()
        for j, moment in outputs.items():
            for piece in moments.pieces(moment):
                with stage("FDT"):
                    seen = self._operator(piece.region, blur, self._setup.device).shrink(piece.picture, gain=-1 / count)
                    piece.tile.crop(residual).add_(piece.tile.within(piece.region).crop(seen).to(residual.device))
                if count <= moments.plan.spare_pictures:
                    held[j] = piece
        with stage("FDT"):
            # Noise, damage, or a shutter not quite open, makes the source less exact as a measurement.
            trust = (1 - repair) * (shutter - _OPEN_SHUTTER) / (1 - _OPEN_SHUTTER)
            alpha = torch.tensor([_CLEAN_ALPHA + sigma**2 / 4 + blur_floor(blur) + (1 / trust - 1)])
            operator = self._operator(footage.whole, blur, residual.device)
            return _Correction(operator.solve(residual, to_device(alpha, residual.device)), blur, held)
