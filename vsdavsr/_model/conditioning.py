"""The inputs of a frame's networks that stay the same in every round."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._ops import fused, to_features
from .contrast import detail_of
from .layers import each
from .motion import neighbour_mask, present_neighbours, rates_of
from .repair import analyse_bands, repair_settings
from .state import Conditioning, DegradationParams, FlowWithConfidence, Sides, Source, remembered


class _Side(NamedTuple):
    flows: Tensor  # as in Conditioning
    inputs: Tensor  # as in Conditioning


@fused
def _side(dtype: torch.dtype, present: Tensor, mask: Tensor, *maps: Tensor) -> _Side:
    """From the flow and the confidence for each neighbour on one side."""
    flows, inputs = (
        [plane * there for plane, there in zip(maps[k::2], present.split(1, 1), strict=False)] for k in (0, 1)
    )
    return _Side(torch.cat(flows, 1), to_features([*(inputs * 2)[:2], mask], dtype))


@fused
def _features(
    planes: Tensor, contrast: Tensor, gain: Tensor, sigma: Tensor, constants: Tensor, dtype: torch.dtype
) -> Tensor:
    noise = sigma / 255 * gain
    return to_features([detail_of(planes) * gain, contrast * gain, 4 * noise / (1 + noise), constants], dtype)


@remembered
def conditions(params: DegradationParams) -> Tensor:
    """[n, 5], each about ±1: slight noise, heavy noise, the shutter, the lens and the scale."""
    sigma = params.sigma
    blur, scale = torch.full_like(sigma, params.blur), torch.full_like(sigma, params.scale - 3.0)
    return torch.stack([2 * sigma / (sigma + 1) - 1, 2 * sigma / (sigma + 8), 2 * params.shutter - 1, blur, scale], 1)


def derive_all(params: DegradationParams) -> None:
    """Works out now what the steps will ask of these."""
    for derive in (neighbour_mask, rates_of, conditions, repair_settings):
        derive(params)


def gather(
    source: Source, params: DegradationParams, flows: Sides[Sequence[FlowWithConfidence]], dtype: torch.dtype
) -> Conditioning:
    """Of a frame, from its flows to the frames before and after."""
    before, after = (
        _side(dtype, each(present), each(seen), *(x for one in side for x in (one.flow, one.confidence)))
        for side, present, seen in zip(
            flows, present_neighbours(params).unbind(1), neighbour_mask(params).unbind(1), strict=True
        )
    )
    constants = each(conditions(params).narrow(1, 2, 3))
    features = _features(source.planes, source.contrast, source.gain, each(params.sigma), constants, dtype)
    source, bands = (source, None) if params.repair is None else analyse_bands(source, params, dtype)
    return Conditioning(
        source, params, Sides(before.flows, after.flows), features, Sides(before.inputs, after.inputs), bands
    )
