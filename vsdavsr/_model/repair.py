"""What format 2 adds for worn footage: networks that redraw what a lens and a codec have spoilt.

They run only where there is something to repair. So sound footage neither waits for them nor is touched by them.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, smooth, squash, to_features, to_fields
from .architecture import Architecture
from .contrast import FAR, NEAR
from .layers import Cells, Conv, FieldNet, blocks, each
from .resampling import gaussian
from .state import Estimate, Evidence

USUAL_DETAIL = 0.5
_SOUND, _WORN = 3.0, 5.0  # the harm, in code values of noise, at which repair sets in, and at which it is whole
_BLUR_AS_NOISE = 5.0  # for each source pixel of blur
_CUES = 8
_SMOOTHING_LIMIT = 1.5


def asked_for(sigma: ArrayLike, blur: float, detail: ArrayLike) -> np.ndarray:
    """0 to 1: how much of the repair a user's arguments call for, whatever the estimator finds."""
    harm = (np.asarray(sigma) + _BLUR_AS_NOISE * blur - _SOUND) / (_WORN - _SOUND)
    return np.maximum(harm, 4 * (np.asarray(detail) - USUAL_DETAIL)).clip(0, 1)


def _settings(evidence: Evidence) -> Tensor:
    """[n, 2, 1, 1], each about ±1: the boldness and the noise."""
    camera = evidence.camera
    return each(torch.stack([4 * camera.detail - 2, 3 * camera.sigma / (camera.sigma + 4) - 1], 1))


@fused
def _band_cues(planes: Tensor, near: Tensor, far: Tensor, gain: Tensor, settings: Tensor, dtype: torch.dtype) -> Tensor:
    rgb, near, far = (x.narrow(1, 0, 3) for x in (planes, to_fields(near), to_fields(far)))
    return to_features([4 * squash(torch.cat([near - rgb, far - near], 1) * gain), settings], dtype)


class Smoothing(NamedTuple):
    """Replaces a share of the picture by a blurred copy of the source: the quick way to lose a block or a band."""

    share: Tensor  # field [n, 1, h, w]
    colour: Tensor  # field [n, 4, h, w]: that share of the copy


@fused
def _smoothing(gates: Tensor, planes: Tensor, near: Tensor, far: Tensor, wear: Tensor) -> Smoothing:
    first, second = (to_fields(gates).narrow(1, 0, 2).clamp(-_SMOOTHING_LIMIT, _SMOOTHING_LIMIT) * wear).split(1, 1)
    near, far = (to_fields(x).narrow(1, 0, 3) for x in (near, far))
    # Colour that is flat says nothing of a matte, so alpha is not blurred.
    return Smoothing(first, torch.cat([near * first + (far - near) * second, planes.narrow(1, 3, 1) * first], 1))


class Repair(nn.Module):
    """Part of a round. It sees a whole block or band at once, and mends RVE's features."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.net = FieldNet(size.channels + _CUES, size.repair_channels, 1, size.repair_blocks, size.channels + 8)

    def forward(self, hidden: Tensor, evidence: Evidence) -> tuple[Tensor, Smoothing]:
        source, wear = evidence.source, evidence.camera.wear
        assert wear is not None
        near, far = (gaussian(source.picture, deviation) for deviation in (NEAR, FAR))
        cues = _band_cues(source.planes, near, far, source.gain, _settings(evidence), hidden.dtype)
        change, gates = self.net(hidden, cues).split([hidden.shape[1], 8], 1)
        smoothing = _smoothing(gates, source.planes, near, far, each(wear))
        add = hidden.addcmul if hidden.requires_grad else hidden.addcmul_
        return add(change, each(wear).to(hidden.dtype)), smoothing


@fused
def _finish_cues(planes: Tensor, contrast: Tensor, gain: Tensor, settings: Tensor, dtype: torch.dtype) -> Tensor:
    green = planes.narrow(1, 1, 1)
    return to_features([(green - smooth(green, 2)) * gain, contrast * gain, settings], dtype)


class Finish(nn.Module):
    """After the last round, it redraws edges at the output's scale."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.scale = size.inner_scale
        self.extract = Conv(size.channels + 3 * self.scale**2 + 4, size.channels, 1)
        self.blocks, self.detail = blocks(size.channels, size.finish_blocks), Cells(size.channels)

    def forward(self, x: Estimate, evidence: Evidence) -> Tensor:
        """What it adds to the subpixels."""
        source, camera, dtype = evidence.source, evidence.camera, evidence.features.dtype
        assert camera.wear is not None
        cells = ops.pack(x.picture, source.gain, source.planes, self.scale, dtype)
        cues = _finish_cues(source.planes, source.contrast, source.gain, _settings(evidence), dtype)
        features = self.blocks(self.extract(x.hidden, cells, cues))
        return self.detail(features, camera.scale) * each(camera.wear).to(dtype)
