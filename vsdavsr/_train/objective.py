"""Runs the model on a batch of whole clips, and measures its errors."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from .. import _ops as ops
from .._model.davsr import DAVSR, Neighbours
from .._model.motion import chain
from .._model.resampling import rescale
from .._model.state import Link, Proposal, Source, mapped
from .batches import Batch


@dataclass(frozen=True)
class Outcome:
    keys: Tensor
    between: Tensor
    onward: Link


def run(model: DAVSR, batch: Batch, dtype: torch.dtype, rounds: int) -> Outcome:
    clips, order = batch.clips, model.size.order

    def shifted(x: Tensor, frames: int) -> Tensor:
        """The frames that far away. Where the clip ends, a frame stands in for its own neighbour."""
        count = abs(frames) * clips
        return torch.cat([x[count:], x[-count:]] if frames > 0 else [x[:count], x[:-count]])

    def neighbours(z: Proposal) -> Neighbours:
        def at(frames: int) -> Proposal:
            return replace(
                z,
                estimate=replace(z.estimate, picture=shifted(z.estimate.picture, frames)),
                carried=shifted(z.carried, frames),
            )

        return [at(-1 - i) for i in range(order)], [at(1 + i) for i in range(order)]

    source = Source.of(batch.source)
    here = mapped(lambda x: torch.cat([x[clips:], x[:-clips]]), source)
    there = mapped(lambda x: torch.cat([x[:-clips], x[clips:]]), source)
    both = model.refiner(
        here, there, torch.cat([batch.back, batch.onward]), torch.cat([batch.onward, batch.back]), dtype
    )
    count = len(batch.onward)
    links = [
        [mapped(lambda x: torch.cat([x[:clips], x[:count]]), both)],
        [mapped(lambda x: torch.cat([x[count:], x[-clips:]]), both)],
    ]
    if order == 2:
        for side, sign in zip(links, (-1, 1), strict=True):
            far = mapped(partial(shifted, frames=2 * sign), source)
            side.append(chain(source, far, side[0], mapped(partial(shifted, frames=sign), side[0])))
    camera = replace(batch.camera, scale=min(batch.camera.scale, model.size.detail_scale))
    keys = model.restore(model.gather(source, camera, links, dtype), neighbours, rounds)
    first, second = mapped(lambda x: x[:-clips], keys), mapped(lambda x: x[clips:], keys)
    between = model.tail(first, second, torch.ones_like(batch.times), batch.times, camera.scale)
    pictures = [rescale(picture, camera.scale, batch.camera.scale) for picture in (keys.picture, between)]
    return Outcome(pictures[0], pictures[1], mapped(lambda x: x[count:], both))


def squared_error(result: Tensor, truth: Tensor) -> Tensor:
    """The mean over RGB, for each frame. Both alpha channels are zero."""
    difference = (result - truth).permute(0, 2, 3, 1)
    return (difference * difference).flatten(1).mean(1) * (4 / 3)


def _charbonnier(result: Tensor, truth: Tensor) -> Tensor:
    difference = result - truth
    return (difference * difference + 1e-6).sqrt().mean()


def _rms(result: Tensor, truth: Tensor) -> Tensor:
    return (squared_error(result, truth) + 1e-6).sqrt().mean()


def loss(outcome: Outcome, batch: Batch, kind: str) -> Tensor:
    measure = _rms if kind == "rms" else _charbonnier
    # The flow refiner also learns directly, by aligning the true frames.
    flow = outcome.onward.flow
    truth = rescale(batch.keys, batch.camera.scale, 2)
    motion = _charbonnier(
        ops.blend([truth[batch.clips :]], flow, torch.ones_like(flow[:, :1]), None, 2), truth[: -batch.clips]
    )
    return measure(outcome.keys, batch.keys) + measure(outcome.between, batch.between) + 0.3 * motion
