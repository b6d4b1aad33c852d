"""Arranges a graph to flow downwards, as in Nuke."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Cell(NamedTuple):
    column: int
    row: int


def cells(sources: Mapping[str, Sequence[str]]) -> dict[str, Cell]:
    """From each node's sources. A source counts only if it comes earlier in the mapping."""
    placed: dict[str, Cell] = {}
    taken: defaultdict[int, set[int]] = defaultdict(set)
    for name, inputs in sources.items():
        above = [placed[source] for source in inputs if source in placed]
        rows = [cell.row for cell in above] or [-1]
        # Below its first input, or to the right if a box is in the way of the arrows.
        crossed, column = range(min(rows) + 1, max(rows) + 2), above[0].column if above else 0
        while any(column in taken[row] for row in crossed):
            column += 1
        placed[name] = Cell(column, crossed[-1])
        for row in crossed:
            taken[row].add(column)
    return placed
