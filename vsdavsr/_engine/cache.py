"""The cache behind every per-frame step."""

from collections.abc import Callable


class FrameCache[T]:
    """Keeps the values of the frames nearest to the last one asked for.

    Unlike least-recently-used, this serves stepping backwards as well as it serves playing.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.values: dict[tuple[int, ...], T] = {}

    def get(self, make: Callable[..., T], *key: int) -> T:
        """make(*key), where the key starts with a frame number."""
        if key not in self.values:
            self.trim(key[0], self.capacity - 1)  # first, so that the new value can reuse the memory
            self.values[key] = make(*key)
        return self.values[key]

    def trim(self, frame: float, count: int) -> None:
        while len(self.values) > count:
            distances = [abs(key[0] - frame) for key in self.values]
            del self.values[list(self.values)[distances.index(max(distances))]]
