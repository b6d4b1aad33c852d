"""Where nodes stand on the canvas. A place is a node's top left corner; a Dot takes a whole node's room."""

from collections.abc import Iterable
from dataclasses import replace

from .._graph.layout import Cell, cells
from .._nodes.tidying import Backdrop
from .entries import Entries, Entry, Point, clamp_place, in_order, upstream

SIZE = Point(140, 40)
PITCH = Point(190, 80)  # leaves room for an arrow, and for the labels of ports
_BORDER = Point(30, 20)  # of a Backdrop, round its nodes
_HEADING = 28


def _overlap(one: Point, other: Point) -> bool:
    return abs(one.x - other.x) < SIZE.x + 10 and abs(one.y - other.y) < SIZE.y + 20


def free_place(entries: Entries, wanted: Point) -> Point:
    """`wanted`, or the first place to the right of it that covers no node."""
    for taken in sorted(entry.place for entry in entries.values() if entry.place and entry.kind != "Backdrop"):
        if _overlap(taken, wanted):
            wanted = Point(taken.x + PITCH.x, wanted.y)
    return wanted


def below(entry: Entry) -> Point:
    x, y = entry.place or Point(0, 0)
    return clamp_place(x, y + PITCH.y)


def lay_out(entries: Entries) -> dict[str, Entry]:
    """With a place for each node that has none. The others stay where they are."""
    order, result = list(dict.fromkeys([*in_order(entries), *entries])), dict(entries)
    if not any(entry.place for entry in entries.values()):
        order.sort(key=lambda name: entries[name].kind == "Backdrop")  # so that they stand to the right
        grid = cells({name: list(entries[name].links.values()) for name in order if entries[name].kind != "Viewer"})
        # Viewers stand to the left, where their pipes cross no mask input, and do not bend the main stream.
        for name in (name for name in order if entries[name].kind == "Viewer"):
            above = [grid[source] for source in entries[name].links.values() if source in grid] or [Cell(0, -1)]
            cell = Cell(min(cell.column for cell in above), max(cell.row for cell in above) + 1)
            while cell in grid.values():
                cell = cell._replace(column=cell.column - 1)
            grid[name] = cell
        places = {name: Point(cell.column * PITCH.x, cell.row * PITCH.y) for name, cell in grid.items()}
        return {name: replace(entry, place=places[name]) for name, entry in entries.items()}
    for name in (name for name in order if entries[name].place is None):
        sources = [result[source] for source in entries[name].links.values() if source in result]
        wanted = max(map(below, sources), key=lambda place: place.y, default=Point(0, 0))
        result[name] = replace(entries[name], place=free_place(result, wanted))
    return result


def backdrop_size(entry: Entry) -> Point:
    node = entry.node if isinstance(entry.node, Backdrop) else Backdrop()
    return Point(node.bdwidth, node.bdheight)


def nodes_on(entries: Entries, backdrop: str) -> list[str]:
    (x, y), (width, height) = entries[backdrop].place or (0, 0), backdrop_size(entries[backdrop])
    places = {name: entry.place for name, entry in entries.items() if entry.place and name != backdrop}
    return [
        name
        for name, place in places.items()
        if x <= place.x + SIZE.x / 2 <= x + width and y <= place.y and place.y + SIZE.y / 2 <= y + height
    ]


def enclose(backdrop: Entry, nodes: Iterable[Entry]) -> Entry:
    """The Backdrop, fitted round the nodes if there are any."""
    places = [node.place for node in nodes if node.place and node.kind != "Backdrop"]
    if not places:
        return backdrop
    xs, ys = zip(*places, strict=True)
    place = clamp_place(min(xs) - _BORDER.x, min(ys) - _BORDER.y - _HEADING)
    width, height = max(xs) + SIZE.x + _BORDER.x - place.x, max(ys) + SIZE.y + _BORDER.y - place.y
    return replace(backdrop, place=place).with_knobs(bdwidth=str(width), bdheight=str(height))


def make_room_at(entries: Entries, place: Point, name: str) -> dict[str, Entry]:
    """With what the node `name` feeds moved down a row, if any of that covers `place`."""
    fed = [other for other in entries if other != name and name in upstream(entries, [other])]
    if not any((taken := entries[other].place) and _overlap(taken, place) for other in fed):
        return dict(entries)
    return {**entries, **{other: replace(entries[other], place=below(entries[other])) for other in fed}}
