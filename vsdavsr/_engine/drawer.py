"""The picture of a source frame that a prior draws, or that a guide holds."""

import math
from collections.abc import Mapping

from torch import Tensor

from .._hardware import free_memory
from .._model.prior import Usage
from .._model.resampling import resize
from .colour import to_rgba
from .footage import Footage
from .frames import Frame
from .plan import Plan
from .setup import Setup

_SHARE = 0.3  # of free memory
_MOST_HOST_MEMORY = 1.5 * 2**30  # larger tiles save a CPU little
_SIDES = (2048, 1024, 512, 352, 256, 128, 64)  # few, so that the usual drift of free memory does not change the pixels


def network_tile(setup: Setup, layout: Plan) -> int:
    """The side of the prior's tiles. They are no larger than ours, so running out of memory shrinks them too."""
    network = setup.prior
    assert network is not None
    budget = _SHARE * free_memory(setup.device)
    budget = min(budget, _MOST_HOST_MEMORY) if setup.device.type == "cpu" and not network.minds_tiles else budget
    side = math.sqrt(budget / network.memory(Usage(network.dtype, network.scale)).work) - 2 * network.margin
    fitting = next((n for n in _SIDES if n <= side), _SIDES[-1])
    return min(fitting, max(layout.tile, _SIDES[-1])) if layout.tile else fitting


class Drawer:
    def __init__(self, setup: Setup, footage: Footage, layout: Plan, guides: Mapping[int, Frame]) -> None:
        self._setup, self._footage, self._store, self._guides = setup, footage, layout.store, guides
        self._tile = network_tile(setup, layout) if setup.prior else 0

    def by_network(self, picture: Tensor) -> Tensor:
        assert self._setup.prior is not None
        return self._at_whole_scale(self._setup.prior.draw(picture, self._tile))

    def from_guide(self, i: int) -> Tensor:
        return self._at_whole_scale(to_rgba(self._guides[i], self._store))

    def _at_whole_scale(self, drawn: Tensor) -> Tensor:
        """At a whole multiple of the source's size, which is no larger than the output."""
        whole = self._footage.whole
        scale = min(max(round(max(drawn.shape[2] / whole.height, drawn.shape[3] / whole.width)), 1), self._setup.scale)
        return resize(drawn, (whole.height * scale, whole.width * scale))
