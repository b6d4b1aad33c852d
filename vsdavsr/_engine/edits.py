"""Where the output has a cut, which in retimed output need not be between two neighbouring source frames."""

from .footage import Footage
from .timeline import Timeline

_LONGEST_SEARCH = 16  # source frames between two output frames; a longer step is a cut in itself


def _beside(timeline: Timeline, j: int, step: int) -> int:
    """The owner of the output frame on one side of j. Past the output's end, the source goes on."""
    return timeline.locate(j + step)[0] if 0 <= j + step < timeline.length else timeline.locate(j)[0] + step


def search_range(timeline: Timeline, j: int, context: int) -> range:
    """The source frames that `has_cut` looks at. A verdict needs `context` more, which may reach past the clip."""
    owner = timeline.locate(j)[0]
    ends = [i for i in (_beside(timeline, j, -1), owner, _beside(timeline, j, 1)) if abs(i - owner) <= _LONGEST_SEARCH]
    return range(min(ends) - context, max(ends) + context + 1)


def has_cut(timeline: Timeline, footage: Footage, j: int, step: int) -> bool:
    """Whether there is a cut before output frame j (step -1), or after it (step 1)."""
    owner, other = timeline.locate(j)[0], _beside(timeline, j, step)
    if abs(other - owner) > _LONGEST_SEARCH:
        return True
    if other < owner:
        return any(footage.frame(i + 1).cut_before or footage.shots.cut_after(i) for i in range(other, owner))
    return any(footage.frame(i).cut_after or footage.shots.cut_after(i) for i in range(owner, other))
