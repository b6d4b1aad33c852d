"""From interlaced frames to a whole frame for each field."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .._hardware import refuse_to_spill, release_memory, reuse_buffers, true_precision
from .._model.aperture import spectrum
from .._model.deinterlacer import (
    STEPS,
    Draft,
    for_flow,
    hold_to_field,
    line_average,
    substitute,
    wanted_repair,
    without_beat,
)
from .._model.motion import compose
from .._model.state import Sides
from .._ops import pool
from .cache import FrameCache
from .colour import blank_like, from_rgba
from .footage import Footage
from .frames import Frame, Region
from .guards import limit_rings
from .setup import Setup
from .stages import stage
from .transfers import Downloads, to_device


def _rows(plane: np.ndarray, parity: int, count: int) -> np.ndarray:
    """Where the frame's height leaves a field a row short, its last row is repeated."""
    rows = np.arange(parity, len(plane), 2)
    return plane[rows[np.minimum(np.arange(count), len(rows) - 1)]]


class _Fields(Mapping[int, Frame]):
    """Field 2 * i is the earlier one of frame i."""

    def __init__(self, height: int) -> None:
        self.frames: Mapping[int, Frame] = {}
        self._height, self._split = height, FrameCache[Frame](16)

    def __getitem__(self, k: int) -> Frame:
        return self._split.get(self._field, k)

    def __iter__(self) -> Iterator[int]:
        return (2 * i + second for i in self.frames for second in (0, 1))

    def __len__(self) -> int:
        return 2 * len(self.frames)

    def _field(self, k: int) -> Frame:
        frame, second = self.frames[k // 2], bool(k % 2)
        parity, step = int(second != frame.bottom_first), frame.encoding.subsampling[0]
        return replace(
            frame,
            planes=tuple(_rows(p, parity, self._height // (step if n else 1)) for n, p in enumerate(frame.planes)),
            alpha=None if frame.alpha is None else _rows(frame.alpha, parity, self._height),
            encoding=replace(frame.encoding, parity=parity),
            cut_before=frame.cut_before and not second,
            cut_after=frame.cut_after and second,
            missing=False,
        )


class FieldRestorer:
    """Not thread-safe: one thread calls `render`."""

    def __init__(self, setup: Setup, width: int, height: int, chroma_step: int, length: int) -> None:
        """Of the interlaced frames."""
        reuse_buffers()
        refuse_to_spill(setup.device)
        self._length, self._height, rows = length, height, -(-height // (2 * chroma_step)) * chroma_step
        self._fields, self._whole = _Fields(rows), Region(0, 0, 2 * rows, width)
        self.move(setup)

    def move(self, setup: Setup) -> None:
        """Starts afresh, with this device and precision."""
        assert setup.model.deinterlacer is not None
        self.setup, self._network = setup, setup.model.deinterlacer
        self._footage = Footage(Region(0, 0, self._whole.height // 2, self._whole.width), 2 * self._length, setup)
        self._footage.frames = self._fields
        self._footage.keep(8, 0, setup.device)
        self._drafts, self._frames, self._flows = (
            FrameCache[Draft](4),
            FrameCache[Tensor](6),
            FrameCache[Sides[Tensor]](5),
        )
        self._spectra, self._bobs = FrameCache[Tensor](8), FrameCache[Tensor](2)
        options = setup.options
        self._repair = float(options.sigma != 0) if options.repair is None else options.repair

    def close(self) -> None:
        device = self.setup.device
        vars(self._footage).clear()
        vars(self).clear()
        pool.release()
        release_memory(device)

    def needs(self, k: int, has_holes: bool = False) -> range:
        """The frames that field k's frame depends on."""
        reach = 2 * self.setup.model.config.field_rounds + self._footage.shots.reach(False)[1] + 1
        return range(max((k - reach) // 2, 0), min((k + reach) // 2 + 1, self._length))

    @torch.inference_mode()
    @stage("deinterlacing")
    def render(self, k: int, frames: Mapping[int, Frame]) -> tuple[Frame, Downloads]:
        self._fields.frames, downloads, like = frames, Downloads(), frames[k // 2]
        with true_precision(self.setup.device):
            # A missing frame holds the last good one, whose two fields would jerk to and fro.
            picture = self._frame(k | 1 if like.missing else k)
        if self._footage.has_highlights(k):
            sources = [self._picture(k, step).repeat_interleave(2, 2) for step in (0, -1, 1)]
            picture = limit_rings(picture, sources, 3, like.encoding.linear)
        out = blank_like(like, self._whole.height, self._whole.width)
        downloads.watch(picture)
        from_rgba(picture, self._whole, self._whole, 1, out, downloads.add)
        planes = tuple(plane[: len(own)] for plane, own in zip(out.planes, like.planes, strict=True))
        return replace(out, planes=planes, alpha=None if out.alpha is None else out.alpha[: self._height]), downloads

    def _is_bottom(self, k: int) -> bool:
        return bool(self._fields[k].encoding.parity)

    def _follows(self, k: int) -> bool:
        """Whether field k + 1 goes on from field k. Where the order changes, two fields have the same rows."""
        if not 0 <= k < 2 * self._length - 1 or any(self._fields.frames[j // 2].missing for j in (k, k + 1)):
            return False
        return self._is_bottom(k) != self._is_bottom(k + 1) and not self._footage.shots.cut_after(k)

    def _present(self, k: int) -> list[int]:
        return [step for step in STEPS if all(self._follows(j) for j in range(min(k, k + step), max(k, k + step)))]

    def _picture(self, k: int, step: int) -> Tensor:
        """The field that lies `step` away, or what takes its place."""
        other = substitute(step, self._present(k)) if step else 0
        picture = to_device(self._footage.picture(k + (other or 0)), self.setup.device)
        return line_average(picture, self._is_bottom(k)) if other is None else picture

    def _draft(self, k: int) -> Draft:
        def make(k: int) -> Draft:
            present, half_chroma = self._present(k), self._fields[k].encoding.subsampling[0] > 1
            flags = self.setup.values([*(step in present for step in STEPS), half_chroma])
            others = [self._picture(k, step) for step in STEPS]
            return self._network.draft(self._picture(k, 0), others, flags, self._is_bottom(k), self.setup.dtype)

        return self._drafts.get(make, k)

    def _drafted_frame(self, k: int) -> Tensor:
        return self._frames.get(lambda k: self._draft(k).rows.weave(self._is_bottom(k)), k)

    def _flow(self, k: int, step: int) -> Tensor:
        def bob(j: int) -> Tensor:
            return for_flow(self._picture(j, 0), self._is_bottom(j))

        def find(k: int) -> Sides[Tensor]:
            first, second = (self._bobs.get(bob, j) for j in (k, k + 1))
            return self.setup.model.first_guess(first, second, self.setup.strategy.motion.skipped_levels, search=False)

        if not step:
            return torch.zeros(1, 2, self._whole.height, self._whole.width, device=self.setup.device)
        near = self._flows.get(find, k).after if step > 0 else self._flows.get(find, k - 1).before
        return near if abs(step) == 1 else compose(near, self._flow(k + step // 2, step // 2))

    def _frame(self, k: int) -> Tensor:
        bottom, own = self._is_bottom(k), self._picture(k, 0)
        if self.setup.model.config.field_rounds > 1:
            steps = [substitute(step, self._present(k)) or 0 for step in STEPS]
            frames = {step: self._drafted_frame(k + step) for step in sorted({0, *steps})}
            flows = [self._flow(k, step) for step in steps]
            flows = without_beat(flows) if tuple(steps) == STEPS else flows
            draft = self._network.refine(own, self._draft(k), [frames[step] for step in steps], flows, bottom)
        else:
            draft = self._draft(k)
        spectra = [
            self._spectra.get(lambda j: spectrum(self._picture(j, 0)), k + step) for step in (0, *self._present(k))
        ]
        draft = self._network.correct_aperture(draft, torch.stack(spectra).mean(0))
        adjacent = [self._picture(k, step) for step in (-1, 1)]
        repair = self.setup.values(self._repair)
        # 4:2:0 has been through a codec, and its recorded rows lack half of their colour.
        if self.setup.options.repair is None and self._fields[k].encoding.subsampling[0] == 1:
            repair = repair * wanted_repair(draft, own)
        return hold_to_field(draft, own, adjacent, repair, bottom).weave(bottom)
