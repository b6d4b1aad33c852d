"""The model of weights format 2: DAVSR with the pyramid RVE of rve.py."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import _ops as ops
from .._ops import fused, to_features
from .architecture import Architecture
from .contrast import analysed
from .davsr import DAVSR
from .layers import Cells, Conv, FieldNet, blocks
from .motion import CANDIDATES, REFINER_CUES, FlowRefiner, Unrefined, presence
from .rve import RVE, constants
from .state import Camera, Estimate, Evidence, Link, Sides, Source
from .tail import FEATURES, TAIL_INPUTS, TAIL_OUTPUTS, Tail

_STRIP = 400_000  # source pixels


@fused
def _link_features(before: Tensor, after: Tensor, present: Tensor, dtype: torch.dtype) -> Tensor:
    early, late = present.split(1, 1)
    return to_features([before * early, after * late, present], dtype)


class Pyramid(DAVSR):
    def __init__(self, size: Architecture) -> None:
        width = size.motion_channels
        refiner = FlowRefiner(FieldNet(REFINER_CUES, width, 1, 0, CANDIDATES)) if width else Unrefined()
        count = min(size.rounds, 2) if size.shared else size.rounds
        super().__init__(size, refiner, [RVE(size, first=k == 0) for k in range(count)])
        inputs, width = size.channels + 3 * size.inner_scale**2 + 6, size.finish_channels
        self.widen = Conv(inputs, width, 1) if size.finish_blocks else None
        self.sharpen = blocks(width, size.finish_blocks)
        self.detail = Cells(width if size.finish_blocks else size.channels)
        self.summary = Conv(size.channels, FEATURES, 1)
        wide = 0 if size.tail_halved else size.tail_blocks
        net = FieldNet(TAIL_INPUTS, size.tail_channels, size.tail_blocks, wide, TAIL_OUTPUTS)
        self.tail = Tail(net, halved=size.tail_halved)

    def source(self, picture: Tensor) -> Source:
        return analysed(picture)

    def gather(self, source: Source, camera: Camera, links: Sides[Sequence[Link]], dtype: torch.dtype) -> Evidence:
        present = iter(presence(camera.gaps, self.size.order).split(1, 1))
        flows = Sides(*(torch.cat([link.flow * next(present) for link in side], 1) for side in links))
        features = _link_features(links.before[0].cues, links.after[0].cues, presence(camera.gaps, 1), dtype)
        return Evidence(source, camera, flows, features)

    def _subpixels(self, x: Estimate, evidence: Evidence) -> Tensor:
        assert x.surface is not None
        source, scale, height = evidence.source, evidence.camera.scale, x.surface.shape[2]
        if self.widen is None:
            return self.detail(x.surface, scale)
        cells = ops.pack(x.picture, source.gain, source.planes, self.size.inner_scale, x.surface.dtype)
        settings = constants(evidence).to(x.surface.dtype).expand(-1, -1, *cells.shape[2:])
        # These are the widest features of all, so a large frame goes in strips. Both numbers keep Winograd's grid.
        rows, margin = max(_STRIP // x.surface.shape[3] // 4, 16) * 4, (self.size.finish_blocks + 1) // 2 * 4
        strips = []
        for top in range(0, height, rows):
            start, stop = max(top - margin, 0), min(top + rows + margin, height)
            parts = (part.narrow(2, start, stop - start) for part in (x.surface, cells, settings))
            strips.append(
                self.detail(self.sharpen(self.widen(*parts)).narrow(2, top - start, min(rows, height - top)), scale)
            )
        return torch.cat(strips, 2) if len(strips) > 1 else strips[0]
