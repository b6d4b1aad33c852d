"""The first guess of flow between source frames."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F

from .._model.contrast import luma_plane
from .._model.resampling import rescale
from .._model.state import Sides
from .._model.weights import Model
from .._ops import Recorder
from .cache import FrameCache
from .stages import stage
from .strategy import MotionSearch


def pad_to_multiple(picture: Tensor, factor: int) -> Tensor:
    down, across = (-side % factor for side in picture.shape[2:])
    return F.pad(picture, (0, across, 0, down), "replicate") if down or across else picture


class Flows:
    def __init__(
        self, model: Model, search: MotionSearch, picture: Callable[[int], Tensor], ahead: Callable[[int], int]
    ) -> None:
        """While a clip plays, the flow to frame j is found together with that of the `ahead(j)` pairs after it."""
        self._model, self.search, self._picture, self._ahead = model, search, picture, ahead
        self._reduced, self._flows = FrameCache[Tensor](3), FrameCache[Sides[Tensor]](4)
        self._pairs, self._recorded = 4, Recorder()

    def keep(self, pairs: int) -> None:
        self._pairs, self._flows, self._reduced = pairs, FrameCache(pairs), FrameCache(3)

    def padded_picture(self, i: int) -> Tensor:
        """With sides that the reduction divides."""
        return pad_to_multiple(self._picture(i), self.search.reduction)

    def reduced_picture(self, i: int) -> Tensor:
        """At the size at which motion is found."""
        if self.search.reduction == 1:
            return self._picture(i)
        return self._reduced.get(lambda i: rescale(self.padded_picture(i), self.search.reduction, 1), i)

    def between(self, i: int, j: int) -> Tensor:
        """At half precision, since a window of tiles holds dozens. It lies where the pictures do."""
        back, onward = self._flows.get(self._find, min(i, j), max(i, j))
        return onward if i <= j else back

    @stage("flow")
    def _find(self, i: int, j: int) -> Sides[Tensor]:
        known = self._flows.values
        more = self._ahead(j) if j == i + 1 and (i - 1, i) in known and (j, j + 1) not in known else 0
        self._flows.capacity = max(self._flows.capacity, self._pairs + more)
        self._reduced.capacity = max(self._reduced.capacity, 3 + more)
        pictures = [self.reduced_picture(k) for k in (i, *range(j, j + more + 1))]
        # DIS works on arrays, which a recording cannot follow.
        flows = self._search(pictures) if self._model.flow is None else self._recorded(self._search, pictures)
        first, *later = map(Sides, *(flow.split(1) for flow in flows))
        if later:
            self._flows.trim(j + more, self._flows.capacity - 1 - more)
            known.update({(k, k + 1): pair for k, pair in enumerate(later, j)})
        return first

    def _search(self, pictures: list[Tensor]) -> list[Tensor]:
        """The flows back, and those onward, between each picture and the next."""
        lumas = [luma_plane(picture) for picture in pictures]
        first, second = lumas if len(lumas) == 2 else (torch.cat(lumas[:-1]), torch.cat(lumas[1:]))
        flows = self._model.first_guess(first, second, self.search.skipped_levels, self.search.wide)
        return [flow.half().to(first.device) for flow in flows]
