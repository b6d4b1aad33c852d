"""Banded matrices: one axis of a separable resampling."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

_BLOCK = 16  # rows


@dataclass(frozen=True, eq=False)
class Band:
    """Row i holds `weight[i]` from column `start[i]` on, in a matrix of `columns` columns."""

    start: Tensor
    weight: Tensor
    columns: int
    entries: tuple[np.ndarray, np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls, row: np.ndarray, column: np.ndarray, value: np.ndarray, shape: tuple[int, int], device: torch.device
    ) -> "Band":
        """The matrix with these entries; entries in one place add up."""
        kept = np.abs(value) > 1e-9
        row, column, value = row[kept], column[kept], value[kept]
        first = np.full(shape[0], shape[1] - 1)
        np.minimum.at(first, row, column)
        taps = int((column - first[row]).max()) + 1
        first = np.minimum(first, shape[1] - taps)
        weight = np.zeros((shape[0], taps))
        np.add.at(weight, (row, column - first[row]), value)
        # Bands are cached, and one made during inference must still serve training.
        with torch.inference_mode(False):
            return cls(
                torch.from_numpy(first.astype(np.int32)).to(device),
                torch.from_numpy(weight.astype(np.float32)).to(device),
                shape[1],
                (row, column, value),
            )

    @property
    def rows(self) -> int:
        return self.weight.shape[0]

    @cached_property
    def transposed(self) -> "Band":
        row, column, value = self.entries
        return Band.of(column, row, value, (self.columns, self.rows), self.weight.device)

    @cached_property
    def blocks(self) -> tuple[Tensor, Tensor]:
        """For plain torch: the columns that each few rows reach, [blocks * span], and [blocks, rows, span] weights."""
        row, column, value = self.entries
        block, count = row // _BLOCK, -(-self.rows // _BLOCK)
        first = np.full(count, self.columns - 1)
        np.minimum.at(first, block, column)
        span = int((column - first[block]).max()) + 1
        weight = np.zeros((count, _BLOCK, span))
        np.add.at(weight, (block, row % _BLOCK, column - first[block]), value)
        reached = np.minimum(first[:, None] + np.arange(span), self.columns - 1).ravel()
        with torch.inference_mode(False):
            device = self.weight.device
            return torch.from_numpy(reached).to(device), torch.from_numpy(weight.astype(np.float32)).to(device)
