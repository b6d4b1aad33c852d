"""Detail that another network drew: taken from its picture, carried along the motion, and held to the source.

Half-quadratic splitting lets any denoiser be the prior. This is that step for one which sees single pictures.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from .. import _ops as ops
from .._ops import fused, sample, shifted, smooth, to_features, to_planes
from .contrast import luma_of
from .degradation import Degradation, blur_floor, even_weights
from .layers import channel_sum, length
from .resampling import gaussian, rescale, resize

USUAL_MIX = 1.0
_COARSEST = 1.5  # source pixels: the Gaussian above which colours and shapes are the source's alone
_FINE = 1.2  # output pixels: the Gaussian that parts off the band whose strength is levelled
_GREY = 0.02  # a colour fainter than this gets no coloured detail
_MISMATCH = 0.045  # of a picture along the flow, at which a drawing has lost most of its weight
_OVERSHOOT = 0.4  # source pixels beyond the edge, at which it has too
_STRAIN = 1.25  # and the change in flow from pixel to pixel, at which it has too
_LEAST_COVER = 0.1  # of the full weight; where less matches, detail fades out
_KEPT_ENERGY = 0.55  # of the fine band of one drawing: what a mean of several keeps, and what all frames are brought to
_MOST_SHARPENING = 1.0
_LEAST_FREEDOM = 2.0  # in code values
_DAMAGED_FREEDOM, _DAMAGED = 3.0, 0.4  # sigmas more, from this much repair up: a codec's error gathers at the edges
_ALPHA = 0.05
_MOMENTS = 6
_MOST_SOURCES = 8  # that `ops.blend` takes


@dataclass(frozen=True)
class Drawing:
    """What the network added to one frame."""

    detail: Tensor  # picture [1, 4, h * s, w * s]
    # Map [1, 5, h, w]: the RGB of the frame that it was added to, the energy of its fine band, and how much it
    # sharpened.
    maps: Tensor


@fused
def _square(picture: Tensor, other: Tensor) -> Tensor:
    difference = (to_planes(picture) - to_planes(other)).narrow(1, 0, 3)
    return channel_sum(difference * difference) / 3


def _band_energy(picture: Tensor, soft: Tensor, scale: int) -> Tensor:
    """Map [1, 1, h, w]: of what `soft` lacks."""
    return smooth(F.avg_pool2d(_square(picture, soft), scale))


@fused
def _difference(drawn: Tensor, ours: Tensor) -> Tensor:
    """The network knows only 0 to 1, so it says nothing of what lies beyond."""
    rgb = to_planes(ours).narrow(1, 0, 3)
    change, soft = to_planes(drawn).narrow(1, 0, 3).clamp(0, 1) - rgb.clamp(0, 1), smooth(rgb, 2)
    colour = soft - luma_of(soft)
    saturation = channel_sum(colour * colour) / _GREY**2
    change = luma_of(change) + (change - luma_of(change)) * (1 - 1 / (1 + saturation * saturation))
    return to_features([change, 0 * saturation], torch.float32)


def with_motion_blur(picture: Tensor, streak: Tensor, scale: int) -> Tensor:
    """As the camera saw it. `streak` [1, 2, h, w] is how far each pixel moves while the shutter is open."""
    paths = torch.cat([streak * ((k + 0.5) / _MOMENTS - 0.5) for k in range(_MOMENTS)], 1)
    return ops.blend([picture], paths, even_weights(paths), None, scale)


def extract(drawn: Tensor, ours: Tensor, scale: int) -> Drawing:
    """What a picture of any size shows beyond our picture of the same frame, which has this scale."""
    size, common = ours.shape[2:], [min(pair) for pair in zip(drawn.shape[2:], ours.shape[2:], strict=True)]
    # They are compared at the smaller size of the two, so that a small network does not take our finer detail away.
    change = resize(_difference(resize(drawn.nan_to_num(), common), resize(ours, common)), size)
    detail = change - gaussian(change, _COARSEST * scale)
    soft_detail, soft = gaussian(detail, _FINE), gaussian(ours, _FINE)
    before, after = _band_energy(ours, soft, scale), _band_energy(ours + detail, soft + soft_detail, scale)
    sharpening = ((smooth(after, 2) + 1e-7) / (smooth(before, 2) + 1e-6)).sqrt() - 1
    planes = to_planes(rescale(ours, scale, 1)).narrow(1, 0, 3)
    return Drawing(
        detail, torch.cat([planes, _band_energy(detail, soft_detail, scale), sharpening.clamp(0, _MOST_SHARPENING)], 1)
    )


@fused
def _align(maps: Tensor, flow: Tensor, planes: Tensor) -> Tensor:
    """[1, 4, h, w]: the mismatch along the flow, the flow's strain, and the last two maps of the Drawing.

    Behind a quick thing, flow bends around it and fetches its outline. The colours match there, so only strain tells.
    """
    rgb, rest = sample(maps, flow).split([3, 2], 1)
    across, down = (length(shifted(flow, x, y) - shifted(flow, -x, -y)) for x, y in ((1, 0), (0, 1)))
    mismatch = length(rgb - to_planes(planes).narrow(1, 0, 3)) / 3
    return torch.cat([mismatch / _MISMATCH, (across + down) / (2 * _STRAIN), rest], 1)


def _overshoot(flow: Tensor) -> Tensor:
    """Map [1, 2, h, w]: how far beyond the picture's edge a flow leads, where a warp would only repeat that edge."""
    parts = []
    for plane, axis in zip(flow.split(1, 1), (3, 2), strict=True):
        side = flow.shape[axis]
        place = plane + torch.arange(side, device=flow.device).view(-1, *[1] * (3 - axis))
        parts.append(place - place.clamp(0, side - 1))
    return torch.cat(parts, 1)


@fused
def _weigh(aligned: Tensor, overshoot: Tensor, weight: Tensor) -> Tensor:
    """[1, 3, h, w]: the drawing's weight at each pixel, the energy times that, and the sharpening times its weight
    in time.
    """
    faults = torch.cat([smooth(aligned.narrow(1, 0, 2)), overshoot / _OVERSHOOT], 1)
    trusted = weight * (-channel_sum(faults * faults)).clamp(-30, 0).exp()
    return torch.cat([trusted, trusted * aligned.narrow(1, 2, 1), weight * aligned.narrow(1, 3, 1)], 1)


class _Gains(NamedTuple):
    fine: Tensor  # map [1, 1, h, w]: what levels the fine band
    sharpening: Tensor  # the same: that of our own picture, where no drawing matches


@fused
def _gains(total: Tensor, energy: Tensor) -> _Gains:
    weight, wanted, sharpening = total.split(1, 1)
    cover = weight.clamp(_LEAST_COVER, 2)
    fine = (_KEPT_ENERGY * wanted * weight / (cover * cover) / (energy + 1e-8)).sqrt().clamp(0, 2)
    return _Gains(fine, sharpening * (1 - weight / cover))


@fused
def _fine_luma(picture: Tensor, soft: Tensor) -> Tensor:
    """As a grey picture: sharpened colour would only fringe."""
    return to_features([luma_of(to_planes(picture) - to_planes(soft))] * 4, torch.float32)


def carry(drawings: Sequence[Drawing], flows: Sequence[Tensor], weights: Tensor, ours: Tensor, scale: int) -> Tensor:
    """The detail for our picture of a frame, from drawings with the flow to each. `weights` [drawings] add up to 1."""
    planes = rescale(ours, scale, 1)
    parts = [
        _weigh(_align(drawing.maps, flow, planes), _overshoot(flow), weight.view(1, 1, 1, 1))
        for drawing, flow, weight in zip(drawings, flows, weights.unbind(), strict=True)
    ]
    total = sum(parts[1:], parts[0])
    shares = torch.cat([part.narrow(1, 0, 1) for part in parts], 1) / total.narrow(1, 0, 1).clamp(min=_LEAST_COVER)
    assert len(drawings) <= _MOST_SOURCES
    detail = ops.blend([drawing.detail for drawing in drawings], torch.cat(list(flows), 1), shares, None, scale)
    # A mean of drawings is softer between them than on them, which would show as a pulse.
    soft = gaussian(detail, _FINE)
    fine, sharpening = _gains(total, _band_energy(detail, soft, scale))
    terms = [detail, soft, _fine_luma(ours, gaussian(ours, _FINE))]
    result = ops.blend(terms, None, torch.cat([fine, 1 - fine, sharpening], 1), None, scale)
    result.select(1, 3).zero_()
    return result


@fused
def _excess(seen: Tensor, energy: Tensor, freedom: Tensor) -> Tensor:
    """What lies beyond the noise: all of a strong contradiction, and little of a faint one."""
    local = smooth(energy)
    return to_features([to_planes(seen) * (local / (local + freedom * freedom))], torch.float32)


def allowed_error(sigma: float, repair: float) -> float:
    """How far a drawing may differ from the source, on a scale of 0 to 1."""
    return (sigma * (1 + _DAMAGED_FREEDOM * min(repair / _DAMAGED, 1)) + _LEAST_FREEDOM) / 255


def hold_to_source(detail: Tensor, scale: int, freedom: Tensor, blur: float) -> Tensor:
    """FDT on added detail.

    Our picture already explains the source, so the camera should see nothing of it but noise.
    """
    operator = Degradation(detail.shape[2] // scale, detail.shape[3] // scale, scale, blur, detail.device)
    seen = operator.shrink(detail)
    excess = _excess(seen, _square(seen, seen.new_zeros(1, 4, 1, 1)), freedom.view(1, 1, 1, 1))
    return operator.spread(operator.solve(excess, torch.full_like(freedom, _ALPHA + blur_floor(blur))), detail, -1.0)
