"""Optical flow by OpenCV's DIS between tensors, for weights of format 1."""

import numpy as np
import torch
from torch import Tensor

from .._analysis.flow import optical_flow
from .state import Sides


def both_ways(first: Tensor, second: Tensor, quality: str) -> Sides[Tensor]:
    """As `Flow.forward`."""
    early, late = (planes[:, 0].cpu().numpy() for planes in (first, second))
    flows = (
        np.stack([optical_flow(*pair, quality) for pair in zip(*way, strict=True)])
        for way in ((late, early), (early, late))
    )
    return Sides(*(torch.from_numpy(flow).to(first.device) for flow in flows))
