"""Leads a pipe round the nodes that stand in its way."""

import heapq
import math
from collections.abc import Collection, Sequence
from itertools import pairwise, product
from typing import NamedTuple

Spot = tuple[float, float]

_CLEARANCE = 3  # less than the gap between a node and its ports, where its own pipes end
_DETOUR = 14  # from a node to the bends of a pipe that goes round it
_MOST_OBSTACLES = 16  # the search takes their cube in time


class Rect(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def grow(self, margin: float) -> "Rect":
        return Rect(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)

    def blocks(self, start: Spot, end: Spot) -> bool:
        """Whether the line between two points passes through it, by Liang and Barsky's clipping."""
        enter, leave = 0.0, 1.0
        for a, b, low, high in zip(start, end, self[:2], self[2:], strict=True):
            if a != b:
                near, far = sorted(((low - a) / (b - a), (high - a) / (b - a)))
                enter, leave = max(enter, near), min(leave, far)
            elif not low < a < high:
                return False
        return enter < leave


def _shortest_path(start: Spot, end: Spot, obstacles: Collection[Rect]) -> list[Spot] | None:
    """A*, over the corners of the obstacles."""
    corners = (product(rect[::2], rect[1::2]) for rect in (each.grow(_DETOUR - _CLEARANCE) for each in obstacles))
    unvisited = {start, end}.union(*corners)
    waiting = [(0.0, 0.0, [start])]
    while waiting:
        _, length, path = heapq.heappop(waiting)
        if path[-1] == end:
            return path
        if path[-1] in unvisited:
            unvisited.remove(path[-1])
            for spot in unvisited:
                if not any(rect.blocks(path[-1], spot) for rect in obstacles):
                    longer = length + math.dist(path[-1], spot)
                    heapq.heappush(waiting, (longer + math.dist(spot, end), longer, [*path, spot]))
    return None


def route(start: Spot, end: Spot, nodes: Sequence[Rect]) -> list[Spot]:
    """The pipe's ends and bends. It is straight if nothing is in the way, or if there is no way round."""
    rects = [rect for rect in (node.grow(_CLEARANCE) for node in nodes) if not rect.blocks(start, start)]
    rects = [rect for rect in rects if not rect.blocks(end, end)]
    path, obstacles = [start, end], set[Rect]()
    while hit := {rect for rect in rects if any(rect.blocks(*line) for line in pairwise(path))}:
        obstacles |= hit
        detour = _shortest_path(start, end, obstacles) if len(obstacles) <= _MOST_OBSTACLES else None
        if detour is None:
            return [start, end]
        path = detour
    return path
