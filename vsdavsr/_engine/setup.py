"""What a filter has settled before its first frame."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .._model.repair import USUAL_DETAIL
from .._model.weights import Model
from .._options import Options
from .._prior.network import ImageNetwork
from .strategy import Strategy
from .transfers import to_device


@dataclass(frozen=True)
class Setup:
    model: Model
    options: Options
    strategy: Strategy
    device: torch.device
    dtype: torch.dtype  # of the networks
    output_scale: int  # `options.scale`, or the one that covers `width` and `height`
    prior: ImageNetwork | None = None

    @property
    def adds_detail(self) -> bool:
        return bool(self.options.prior or self.options.guide) and self.options.show in ("result", "detail")

    @property
    def scale(self) -> int:
        """Of finished anchor frames, and of the pictures between them."""
        return self.output_scale if self.adds_detail else self.model_scale

    @property
    def model_scale(self) -> int:
        """Of the pictures that the model makes."""
        return min(self.output_scale, self.model.config.detail_scale)

    @property
    def detail(self) -> float:
        return USUAL_DETAIL if self.options.detail is None else self.options.detail

    def values(self, *numbers: object) -> Tensor:
        return to_device(torch.tensor(numbers, dtype=torch.float32), self.device)
