"""What a network declares of itself. The engine divides its work by this, and knows no more of the network's needs."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch


class Memory(NamedTuple):
    """In bytes for each source pixel."""

    held: int  # between frames
    work: int  # while one step runs
    result: int  # for each finished frame


@dataclass(frozen=True)
class Usage:
    """How the engine will run a network, as far as its memory depends on that."""

    dtype: torch.dtype
    scale: int
    rounds: int = 1
    temporal_radius: int = 0
    half_steps: bool = False  # steps wait at half precision
    half_pictures: bool = False  # and so do their pictures
    strip_share: float = 1.0  # of a frame that is worked on at once


class Prior(Protocol):
    @property
    def margin(self) -> int:
        """The source pixels of context that a tile needs on each side."""

    @property
    def temporal_radius(self) -> int:
        """How many frames each way one step looks."""

    def memory(self, usage: Usage) -> Memory: ...

    def precision(self, wanted: str, device: torch.device) -> torch.dtype:
        """What it runs in, for a value of the argument `precision`."""
