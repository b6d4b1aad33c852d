"""Each source frame's motion, for people to use."""

from dataclasses import dataclass

import numpy as np
import torch

from .footage import Footage
from .neighbours import Neighbourhood
from .setup import Setup


@dataclass(frozen=True)
class Vectors:
    """Where each pixel of a source frame goes: [2, h, w], x then y, in source pixels. 0 where the shot ends."""

    forward: np.ndarray  # to the next frame
    backward: np.ndarray  # to the one before


def refine_vectors(setup: Setup, footage: Footage, tile_size: int, i: int) -> Vectors:
    """The flow as a refiner leaves it. The rounds bend theirs to suit the picture, so the interpolator's is truer."""
    whole, refiner = footage.whole, (setup.model.interpolator or setup.model.restorer).refiner
    maps = {step: torch.zeros(1, 2, whole.height, whole.width) for step in (1, -1)}
    for tile in whole.tiles(tile_size):
        region = tile.with_margin(setup.model.restorer.margin, whole)
        around = Neighbourhood(setup, footage, footage.flows, region, refiner, 1, 1)
        for step, motion in maps.items():
            if (j := footage.shots.neighbour(i, step)) is not None:
                tile.crop(motion).copy_(tile.within(region).crop(around.flow(i, j).flow))
    return Vectors(maps[1][0].numpy(), maps[-1][0].numpy())
