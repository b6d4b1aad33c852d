"""What format 2 adds for worn footage: networks that redraw what a lens and a codec have spoilt.

They run only where there is something to repair. So sound footage neither waits for them nor is touched by them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, smooth, squash, to_features, to_fields
from .architecture import Architecture
from .contrast import REACH, luma_of
from .layers import Cells, Conv, FieldNet, blocks, channel_sum, cropped, each
from .resampling import gaussian
from .state import Bands, Camera, Estimate, Evidence, Source

USUAL_DETAIL = 0.5
_SOUND, _WORN = 3.0, 5.0  # the harm, in code values of noise, at which repair sets in, and at which it is whole
_BLUR_AS_NOISE = 5.0  # for each source pixel of blur
_NEAR, _FAR = 1.5, 5.0  # in source pixels: the Gaussians of Bands
_FLAT_FAR = 2e-4  # at this contrast far around, a repair has half of its reach
_USUAL_CONTRAST = 0.01
_NOISE_AS_CONTRAST = 0.4  # the share of a codec's error that lies in the finest detail
_CUES = 14
_QUIET_GAIN = 3.0  # gates for quiet areas see small gradients, and would learn slowly
_SMOOTHING_LIMIT = 1.5


def asked_for(sigma: ArrayLike, blur: float, detail: ArrayLike) -> np.ndarray:
    """0 to 1: how much of the repair a user's arguments call for, whatever the estimator finds."""
    harm = (np.asarray(sigma) + _BLUR_AS_NOISE * blur - _SOUND) / (_WORN - _SOUND)
    return np.maximum(harm, 4 * (np.asarray(detail) - USUAL_DETAIL)).clip(0, 1)


def _settings(camera: Camera) -> Tensor:
    """[n, 3, 1, 1], each about ±1: the boldness, the noise and the lens."""
    sigma, lens = camera.sigma, torch.full_like(camera.sigma, 2 * camera.blur / (camera.blur + 0.5) - 1)
    return each(torch.stack([4 * camera.detail - 2, 3 * sigma / (sigma + 4) - 1, lens], 1))


def _rgb(*planes: Tensor) -> list[Tensor]:
    return [to_fields(x).narrow(1, 0, 3) for x in planes]


@fused
def _energies(planes: Tensor, near: Tensor, far: Tensor, contrast: Tensor) -> Tensor:
    """As a picture, which is what `gaussian` takes: of the finest detail, of two coarser bands, and of colour."""
    near, far = _rgb(near, far)
    fine = planes.narrow(1, 0, 3) - near
    lumas, colour = [contrast, luma_of(fine), luma_of(near - far)], fine - luma_of(fine)
    return to_features([*(x * x for x in lumas), channel_sum(colour * colour)], torch.float32)


class _Survey(NamedTuple):
    reach: Tensor  # as in Source
    quiet: Tensor  # both as in Bands
    cues: Tensor


@fused
def _survey(
    planes: Tensor,
    near: Tensor,
    far: Tensor,
    energies: Tensor,
    gain: Tensor,
    reach: Tensor,
    sigma: Tensor,
    wear: Tensor,
    settings: Tensor,
    dtype: torch.dtype,
) -> _Survey:
    (near, far), energies = _rgb(near, far), to_fields(energies)
    variance = energies.narrow(1, 0, 1)
    finest, fine, coarse, colour = (energies + _FLAT_FAR**2).sqrt().split(1, 1)
    noise = (_NOISE_AS_CONTRAST * sigma + 0.5) / 255
    quiet = 1 / (1 + variance / (noise * noise))
    differences = 4 * squash(torch.cat([near - planes.narrow(1, 0, 3), far - near], 1) * gain)
    # How fast the spectrum falls tells what is out of focus from what has detail to bring out.
    ratios = torch.cat([finest / _USUAL_CONTRAST, 2 * finest / fine, 2 * fine / coarse, 2 * colour / fine], 1)
    cues = to_features([differences, settings, 8 * squash(ratios) - 4, 4 * quiet - 1], dtype)
    return _Survey(reach + (REACH / gain * variance / (variance + _FLAT_FAR**2) - reach) * wear, quiet, cues)


def surveyed(source: Source, camera: Camera, dtype: torch.dtype) -> tuple[Source, Bands]:
    """The source with a `reach` that is not zero in the middle of a block or a band, and its bands."""
    assert camera.wear is not None
    near, far = (gaussian(source.picture, deviation) for deviation in (_NEAR, _FAR))
    energies = gaussian(_energies(source.planes, near, far, source.contrast), _FAR)
    constants = each(camera.sigma), each(camera.wear), _settings(camera)
    found = _survey(source.planes, near, far, energies, source.gain, source.reach, *constants, dtype)
    return replace(source, reach=found.reach), Bands(near, far, found.quiet, found.cues)


class Smoothing(NamedTuple):
    """Replaces a share of the picture by a blurred copy of the source: the quick way to lose a block or a band."""

    share: Tensor  # field [n, 1, h, w]
    colour: Tensor  # field [n, 4, h, w]: that share of the copy


@fused
def _smoothing(gates: Tensor, planes: Tensor, near: Tensor, far: Tensor, quiet: Tensor, wear: Tensor) -> Smoothing:
    (anywhere, if_quiet), (near, far) = to_fields(gates).split(2, 1), _rgb(near, far)
    shares = (anywhere + _QUIET_GAIN * quiet * if_quiet).clamp(-_SMOOTHING_LIMIT, _SMOOTHING_LIMIT)
    first, second = (shares * wear).split(1, 1)
    # Colour that is flat says nothing of a matte, so alpha is not blurred.
    return Smoothing(first, torch.cat([near * first + (far - near) * second, planes.narrow(1, 3, 1) * first], 1))


class Repair(nn.Module):
    """Part of a round. It sees a whole block or band at once, and mends RVE's features."""

    def __init__(self, size: Architecture) -> None:
        super().__init__()
        self.net = FieldNet(size.channels + _CUES, size.repair_channels, 1, size.repair_blocks, size.channels)
        self.gates = Conv(size.repair_channels, 4, 1, gain=0.0, spread=True)

    def forward(self, hidden: Tensor, evidence: Evidence) -> tuple[Tensor, Smoothing]:
        bands, wear = evidence.bands, evidence.camera.wear
        assert bands is not None and wear is not None
        features, share = self.net.features(hidden, bands.cues), each(wear).to(hidden.dtype)
        gates = cropped(self.gates(features), hidden)
        smoothing = _smoothing(gates, evidence.source.planes, bands.near, bands.far, bands.quiet, each(wear))
        features = features * share if features.requires_grad else features.mul_(share)
        return self.net.up(features, base=hidden, spend=True), smoothing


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
        cues = _finish_cues(source.planes, source.contrast, source.gain, _settings(camera).narrow(1, 0, 2), dtype)
        features = self.blocks(self.extract(x.hidden, cells, cues))
        return self.detail(features, camera.scale) * each(camera.wear).to(dtype)
