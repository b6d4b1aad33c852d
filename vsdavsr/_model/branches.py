"""DAVSR with its networks."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._ops import fused, to_features
from .architecture import Architecture
from .contrast import analysed, detail_of
from .davsr import DAVSR, conditions
from .layers import Cells, Conv, HalfSize, each
from .motion import CANDIDATES, REFINER_CUES, FlowRefiner, Unrefined, company
from .repair import Finish, surveyed
from .rve import RVE
from .state import Camera, Estimate, Evidence, Link, Sides, Source
from .tail import FEATURES, TAIL_INPUTS, TAIL_OUTPUTS, Tail


class _Side(NamedTuple):
    flows: Tensor  # as in Evidence
    cues: Tensor  # as in Evidence


@fused
def _side(dtype: torch.dtype, present: Tensor, company: Tensor, *links: Tensor) -> _Side:
    """From the flow and the cues of each link on one side."""
    flows, cues = (
        [field * there for field, there in zip(links[k::2], present.split(1, 1), strict=False)] for k in (0, 1)
    )
    return _Side(torch.cat(flows, 1), to_features([*(cues * 2)[:2], company], dtype))


@fused
def _features(
    planes: Tensor, contrast: Tensor, gain: Tensor, sigma: Tensor, constants: Tensor, dtype: torch.dtype
) -> Tensor:
    noise = sigma / 255 * gain
    return to_features([detail_of(planes) * gain, contrast * gain, 4 * noise / (1 + noise), constants], dtype)


class Branches(DAVSR):
    def __init__(self, size: Architecture) -> None:
        width = size.motion_channels
        refiner = FlowRefiner(HalfSize(REFINER_CUES, width, 1, CANDIDATES, gain=0.0)) if width else Unrefined()
        super().__init__(size, refiner, [RVE(size) for _ in range(1 if size.shared else size.rounds)])
        self.detail = Cells(size.channels)
        self.summary = Conv(size.channels, FEATURES, 1)
        net = HalfSize(TAIL_INPUTS, size.tail_channels, size.tail_blocks, TAIL_OUTPUTS, gain=0.0)
        self.tail = Tail(net, in_cells=size.format > 1, halved=size.tail_halved)
        self.redraw = Finish(size) if size.finish_blocks else None

    def source(self, picture: Tensor) -> Source:
        return analysed(picture)

    def gather(self, source: Source, camera: Camera, links: Sides[Sequence[Link]], dtype: torch.dtype) -> Evidence:
        before, after = (
            _side(dtype, each((gaps != 0).float()), each(seen), *(x for link in side for x in (link.flow, link.cues)))
            for side, gaps, seen in zip(links, camera.gaps.unbind(1), company(camera).unbind(1), strict=True)
        )
        constants = each(conditions(camera).narrow(1, 2, 3))
        features = _features(source.planes, source.contrast, source.gain, each(camera.sigma), constants, dtype)
        source, bands = (source, None) if camera.wear is None else surveyed(source, camera, dtype)
        flows, cues = Sides(before.flows, after.flows), Sides(before.cues, after.cues)
        return Evidence(source, camera, flows, features, cues, bands)

    def _subpixels(self, x: Estimate, evidence: Evidence) -> Tensor:
        assert x.hidden is not None
        cells = self.detail(x.hidden, evidence.camera.scale)
        return cells if self.redraw is None or evidence.camera.wear is None else cells + self.redraw(x, evidence)
