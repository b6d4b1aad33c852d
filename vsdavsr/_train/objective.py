"""Runs the model on a batch of whole clips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from .._model.contrast import analysed
from .._model.davsr import DAVSR, Neighbours
from .._model.interpolator import Interpolator
from .._model.motion import chain
from .._model.resampling import rescale
from .._model.state import Key, Link, Offer, Sides, Source, mapped
from .._model.tail import Tail, scale_of
from .batches import Batch


@dataclass(frozen=True)
class Outcome:
    keys: Tensor  # both as in Batch
    between: Tensor
    refined: Tensor  # field [(f - 1) * clips, 2, h, w]: the flow onward across each gap, as the refiner leaves it
    final: Sides[Tensor]  # and both ways, as the key frames have it


def _shifted[T](item: T, frames: int, clips: int) -> T:
    """Of the frames that far away. Where the clip ends, a frame stands in for its own neighbour."""
    count = abs(frames) * clips

    def moved(x: Tensor) -> Tensor:
        if frames > 0:
            return torch.cat([x[count:], x[-count:]])
        return torch.cat([x[:count], x[:-count]])

    return mapped(moved, item)


def _links(refiner: nn.Module, source: Source, batch: Batch, dtype: torch.dtype) -> Sides[Link]:
    """Each frame's. Where the clip ends they mean nothing."""
    clips, count = batch.clips, len(batch.onward)
    here = mapped(lambda x: torch.cat([x[clips:], x[:-clips]]), source)
    there = mapped(lambda x: torch.cat([x[:-clips], x[clips:]]), source)
    both = refiner(here, there, torch.cat([batch.back, batch.onward]), torch.cat([batch.onward, batch.back]), dtype)
    return Sides(
        mapped(lambda x: torch.cat([x[:clips], x[:count]]), both),
        mapped(lambda x: torch.cat([x[count:], x[-clips:]]), both),
    )


def _outcome(tail: Tail, keys: Key, onward: Link, batch: Batch) -> Outcome:
    clips, scale = batch.clips, scale_of(keys)
    ready, (height, width) = tail.prepared(keys), keys.picture.shape[2:]
    first, second = mapped(lambda x: x[:-clips], ready), mapped(lambda x: x[clips:], ready)
    between = tail(first, second, torch.ones_like(batch.times), batch.times)[..., :height, :width]
    pictures = (rescale(picture, scale, batch.camera.scale) for picture in (keys.picture, between))
    final = Sides(keys.flows[clips:, :2], keys.flows[:-clips, 2:])
    return Outcome(next(pictures), next(pictures), onward.flow[:-clips], final)


def restored(model: DAVSR, batch: Batch, dtype: torch.dtype, rounds: int, far: bool = True) -> Outcome:
    """Without `far`, a round looks one frame each way, as it does for large frames."""
    clips, order, source = batch.clips, model.size.order, model.source(batch.source)

    def neighbours(offer: Offer) -> Neighbours:
        return Sides(
            *(
                [_shifted(offer, sign * (1 + i), clips) if far or not i else offer for i in range(order)]
                for sign in (-1, 1)
            )
        )

    def linked(near: Link, sign: int) -> Sequence[Link]:
        if order == 1:
            return [near]
        return [near, chain(source, _shifted(source, 2 * sign, clips), near, _shifted(near, sign, clips))]

    links = _links(model.refiner, source, batch, dtype)
    gaps = batch.camera.gaps * batch.camera.gaps.new_tensor(
        [1, far * (order - 1)]
    )  # a stream knows of no farther frame
    camera = replace(batch.camera, gaps=gaps, scale=min(batch.camera.scale, model.size.detail_scale))
    camera = camera if model.size.repair_blocks else replace(camera, wear=None)
    evidence = model.gather(source, camera, Sides(linked(links.before, -1), linked(links.after, 1)), dtype)
    return _outcome(model.tail, model.restore(evidence, neighbours, rounds), links.after, batch)


def interpolated(model: Interpolator, batch: Batch, dtype: torch.dtype) -> Outcome:
    """The true key frames are given, and the batch's source is their reduced copy."""
    source = analysed(batch.source)
    links, others = _links(model.refiner, source, batch, dtype), (_shifted(source, k, batch.clips) for k in (-1, 1))
    keys = model.key(batch.keys, source, Sides(*others), links, batch.camera.gaps, dtype)
    return _outcome(model.tail, keys, links.after, batch)
