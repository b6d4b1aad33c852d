"""Each source frame's motion, for people to use."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from .footage import Footage
from .plan import MARGIN
from .setup import Setup
from .stream import Linked


@dataclass(frozen=True)
class Vectors:
    """Where each pixel of a source frame goes: [2, h, w], x then y, in source pixels. 0 where the shot ends."""

    forward: np.ndarray  # to the next frame
    backward: np.ndarray  # to the one before


def refined(setup: Setup, footage: Footage, tile_size: int, i: int) -> Vectors:
    """The flow as a refiner leaves it. The rounds bend theirs to suit the picture, so the interpolator's is truer."""
    whole, setup = footage.whole, replace(setup, rounds=0) if setup.model.interpolator else setup
    fields = {step: torch.zeros(1, 2, whole.height, whole.width) for step in (1, -1)}
    for tile in whole.tiles(tile_size):
        region = tile.grown(MARGIN, whole)
        linked = Linked(setup, footage, region)
        for step, field in fields.items():
            if (j := footage.shots.neighbour(i, step)) is not None:
                tile.crop(field).copy_(tile.within(region).crop(linked.link(i, j).flow))
    return Vectors(fields[1][0].numpy(), fields[-1][0].numpy())
