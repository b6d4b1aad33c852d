"""The deinterlacer is trained to give the clean, whole frame of each field."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from ... import _ops as ops
from ..._model.aperture import spectrum
from ..._model.deinterlacer import STEPS, Deinterlacer, for_flow, hold_to_field, substitute, without_beat
from ..._model.motion import compose
from .. import losses
from ..data.batches import as_pictures
from ..data.fields import STATES, FieldScene, field_scene
from ..data.scenes import Scenes
from .base import Task, psnr

_FIRST_ROUND = 0.3  # the weight of its own error: `fast` stops there


class _Outcome(NamedTuple):
    drafts: Tensor  # picture [count * clips, 4, H, W], a field of every clip at a time
    frames: Tensor
    onward: Tensor  # map [(count - 1) * clips, 2, H, W]


def _crop(scene: FieldScene, count: int, side: int, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Fields and frames, turned at random. The first field is always a top one."""
    fields, frames, parity = scene.fields, scene.frames, 0
    if rng.random() < 0.5:
        fields, frames, parity = fields[:, ::-1], frames[:, ::-1], 1 - parity
    if rng.random() < 0.5:
        fields, frames, parity = fields[::-1], frames[::-1], 1 - parity
    count, side = min(count, len(fields) - 1), min(side, frames.shape[1])
    first = parity + 2 * rng.integers((len(fields) - parity - count) // 2 + 1)
    top, left = rng.integers([(frames.shape[1] - side) // 2 + 1, frames.shape[2] - side + 1])
    fields = fields[first : first + count, top : top + side // 2, left : left + side].astype(np.float32)
    frames = frames[first : first + count, 2 * top : 2 * top + side, left : left + side]
    return (fields[..., ::-1], frames[..., ::-1]) if rng.random() < 0.15 else (fields, frames)


def _follow(picture: Tensor, flow: Tensor) -> Tensor:
    return ops.blend([picture], flow, torch.ones_like(flow[:, :1]))


class DeinterlacerTask(Task[Deinterlacer]):
    makes_pictures = True

    def _scene(self, scenes: Scenes, number: int) -> FieldScene:
        data = self._config.data
        count = max(data.frames + data.frames % 2, 4)
        return scenes.other(FieldScene, number, lambda rng: field_scene(rng, scenes.studio, count, data.size))

    def _run(self, network: Deinterlacer, fields: Tensor, scenes: Sequence[FieldScene]) -> _Outcome:
        """As the filter does it, for all the fields of a clip at once: the top ones, and then the bottom ones."""
        clips, half_chroma = len(scenes), [bool(scene.half_chroma) for scene in scenes]
        # Of whole scenes, since the filter sees far more than a crop.
        bands = torch.stack([spectrum(as_pictures([s.fields.astype(np.float32)], 1)).mean(0) for s in scenes])
        sequence, count = fields.split(clips), len(fields) // clips
        present = [[step for step in STEPS if 0 <= t + step < count] for t in range(count)]
        steps = [[substitute(step, present[t]) or 0 for step in STEPS] for t in range(count)]
        times = [range(parity, count, 2) for parity in (0, 1)]

        def gather(items: Sequence[Tensor], parity: int) -> list[Tensor]:
            return [torch.cat([items[t + steps[t][k]] for t in times[parity]]) for k in range(len(STEPS))]

        def in_time_order(top: Tensor, bottom: Tensor) -> list[Tensor]:
            parts = top.split(clips), bottom.split(clips)
            return [parts[t % 2][t // 2] for t in range(count)]

        own, others = [torch.cat(sequence[parity::2]) for parity in (0, 1)], [gather(sequence, p) for p in (0, 1)]
        drafts = []
        for p in (0, 1):
            flags = [[*(step in present[t] for step in STEPS), half] for t in times[p] for half in half_chroma]
            drafts.append(network.draft(own[p], others[p], fields.new_tensor(flags), bool(p), self._dtype))
        frames = in_time_order(*(draft.rows.weave(bool(p)) for p, draft in enumerate(drafts)))
        with torch.no_grad():
            luma = torch.cat(in_time_order(*(for_flow(own[p], bool(p)) for p in (0, 1))))
            back, onward = (x.split(clips) for x in self._model.first_guess(luma[:-clips], luma[clips:], search=False))

        def flow(t: int, step: int) -> Tensor:
            if not step:
                return torch.zeros_like(onward[0])
            near = onward[t] if step > 0 else back[t - 1]
            return near if abs(step) == 1 else compose(near, flow(t + step // 2, step // 2))

        def around(t: int) -> list[Tensor]:
            flows = [flow(t, step) for step in steps[t]]
            return without_beat(flows) if tuple(steps[t]) == STEPS else flows

        results = []
        for p in (0, 1):
            with torch.no_grad():
                flows = [torch.cat(alike) for alike in zip(*map(around, times[p]), strict=True)]
            refined = network.refine(own[p], drafts[p], gather(frames, p), flows, bool(p))
            refined = network.correct_aperture(refined, bands.to(fields.device).repeat(len(times[p]), 1))
            results.append(
                hold_to_field(refined, own[p], others[p][1:3], fields.new_ones(len(own[p])), bool(p)).weave(bool(p))
            )
        return _Outcome(torch.cat(frames), torch.cat(in_time_order(*results)), torch.cat(onward))

    def loss(self, network: Deinterlacer, scenes: Scenes, rng: Generator) -> Tensor:
        chosen = [self._scene(scenes, n) for n in rng.integers(self._config.scenes, size=self._config.batch).tolist()]
        crop, clips = self._crop(rng), len(chosen)
        fields, frames = zip(*(_crop(scene, *crop, rng) for scene in chosen), strict=True)
        truth = as_pictures(frames, 255).to(self._device)
        outcome = self._run(network, as_pictures(fields, 1).to(self._device), chosen)
        total = losses.fidelity(outcome.frames, truth, self._config.loss)
        total = total + _FIRST_ROUND * losses.fidelity(outcome.drafts, truth, self._config.loss)
        if self._config.steadiness:  # twitter is an error that changes sign from field to field
            error = outcome.frames - truth
            later = _follow(error[clips:], outcome.onward)
            total = total + self._config.steadiness * losses.fidelity(later, error[:-clips], self._config.loss)
        return total

    def metrics(self, network: Deinterlacer, scenes: Scenes) -> dict[str, float]:
        """PSNR by kind of scene, and after the first round; and flicker."""
        scores = defaultdict(list)
        for number in range(self._config.validation_scenes):
            scene = self._scene(scenes, number)
            fields, truth = (
                as_pictures([x], peak).to(self._device)
                for x, peak in ((scene.fields.astype(np.float32), 1), (scene.frames, 255))
            )
            outcome = self._run(network, fields, [scene])
            scores[STATES[scene.state]].append(psnr(outcome.frames[1:-1], truth[1:-1]))
            error = outcome.frames - truth
            scores["flicker"].append(255 * float((_follow(error[1:], outcome.onward) - error[:-1])[:, :3].abs().mean()))
            scores[f"{STATES[scene.state]}_first_round"].append(psnr(outcome.drafts[1:-1], truth[1:-1]))
        return {name: float(np.mean(values)) for name, values in sorted(scores.items())}
