"""Runs the model on a batch of whole clips."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from .._model.conditioning import gather
from .._model.contrast import analyse_contrast
from .._model.davsr import DAVSR, Neighbours
from .._model.head import InterpolationHead, scale_of
from .._model.interpolator import Interpolator
from .._model.motion import chain
from .._model.resampling import rescale
from .._model.splat_head import SplatHead
from .._model.state import Anchor, FlowWithConfidence, Propagated, Sides, Source, map_tensors
from .data.batches import Batch


@dataclass(frozen=True)
class Outcome:
    anchors: Tensor  # both as in Batch
    between: Tensor
    refined: Tensor  # map [(f - 1) * clips, 2, h, w]: the flow onward across each gap, as the refiner leaves it
    final: Sides[Tensor]  # and both ways, as the anchor frames have it


def _shift_in_time[T](item: T, frames: int, clips: int) -> T:
    """Of the frames that far away. Where the clip ends, a frame is its own neighbour."""
    count = abs(frames) * clips

    def shift(x: Tensor) -> Tensor:
        if frames > 0:
            return torch.cat([x[count:], x[-count:]])
        return torch.cat([x[:count], x[:-count]])

    return map_tensors(shift, item)


def _refine_flows(refiner: nn.Module, source: Source, batch: Batch, dtype: torch.dtype) -> Sides[FlowWithConfidence]:
    """Each frame's. Where the clip ends they mean nothing."""
    clips, count = batch.clips, len(batch.onward)
    here = map_tensors(lambda x: torch.cat([x[clips:], x[:-clips]]), source)
    there = map_tensors(lambda x: torch.cat([x[:-clips], x[clips:]]), source)
    both = refiner(here, there, torch.cat([batch.back, batch.onward]), torch.cat([batch.onward, batch.back]), dtype)
    return Sides(
        map_tensors(lambda x: torch.cat([x[:clips], x[:count]]), both),
        map_tensors(lambda x: torch.cat([x[count:], x[-clips:]]), both),
    )


def _outcome(head: InterpolationHead | SplatHead, anchors: Anchor, onward: FlowWithConfidence, batch: Batch) -> Outcome:
    clips, scale = batch.clips, scale_of(anchors)
    ready, (height, width) = head.prepare_anchor(anchors), anchors.picture.shape[2:]
    first, second = map_tensors(lambda x: x[:-clips], ready), map_tensors(lambda x: x[clips:], ready)
    between = head(first, second, torch.ones_like(batch.times), batch.times)[..., :height, :width]
    pictures = (rescale(picture, scale, batch.params.scale) for picture in (anchors.picture, between))
    final = Sides(anchors.flows[clips:, :2], anchors.flows[:-clips, 2:])
    return Outcome(next(pictures), next(pictures), onward.flow[:-clips], final)


def run_restorer(model: DAVSR, batch: Batch, dtype: torch.dtype, rounds: int, far: bool = True) -> Outcome:
    """Without `far`, a round looks one frame each way, as it does for large frames."""
    clips, order, source = batch.clips, model.config.order, analyse_contrast(batch.source)

    def neighbours(propagated: Propagated) -> Neighbours:
        return Sides(
            *(
                [
                    _shift_in_time(propagated, sign * (1 + i), clips) if far or not i else propagated
                    for i in range(order)
                ]
                for sign in (-1, 1)
            )
        )

    def flows_along(near: FlowWithConfidence, sign: int) -> Sequence[FlowWithConfidence]:
        if order == 1:
            return [near]
        return [near, chain(source, _shift_in_time(source, 2 * sign, clips), near, _shift_in_time(near, sign, clips))]

    flows = _refine_flows(model.refiner, source, batch, dtype)
    gaps = batch.params.gaps * batch.params.gaps.new_tensor(
        [1, far * (order - 1)]
    )  # a stream knows of no farther frame
    params = replace(batch.params, gaps=gaps, scale=min(batch.params.scale, model.config.detail_scale))
    params = params if model.config.repair_blocks else replace(params, repair=None)
    conditioning = gather(source, params, Sides(flows_along(flows.before, -1), flows_along(flows.after, 1)), dtype)
    return _outcome(model.head, model.restore(conditioning, neighbours, rounds), flows.after, batch)


def run_interpolator(model: Interpolator, batch: Batch, dtype: torch.dtype) -> Outcome:
    """The true anchor frames are given, and the batch's source is their reduced copy."""
    source = analyse_contrast(batch.source)
    flows, others = (
        _refine_flows(model.refiner, source, batch, dtype),
        (_shift_in_time(source, k, batch.clips) for k in (-1, 1)),
    )
    anchors = model.anchor(batch.anchors, source, Sides(*others), flows, batch.params.gaps, dtype)
    return _outcome(model.head, anchors, flows.after, batch)
