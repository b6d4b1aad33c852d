"""What format 2 adds for degraded footage: networks that redraw what a lens and a codec have spoilt.

They run only where there is something to repair. So clean footage neither waits for them nor is touched by them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from .. import _ops as ops
from .._ops import fused, smooth, squash, to_features, to_planes
from .architecture import Architecture
from .contrast import REACH, luma_of
from .layers import Cells, Conv, MapNet, blocks, channel_sum, crop_like, each
from .resampling import gaussian
from .state import Bands, Conditioning, DegradationParams, Estimate, Source, remembered

USUAL_DETAIL = 0.5
UNSEEN_SIGMA = 3.0  # up to this, the error lies mostly in subsampled colour, and luma is believed
_CLEAN, _DEGRADED = 3.0, 5.0  # the harm, in code values of noise, at which repair sets in, and at which it is whole
_BLUR_AS_NOISE = 5.0  # for each source pixel of blur
_NEAR, _FAR = 1.5, 5.0  # in source pixels: the Gaussians of Bands
_FLAT_FAR = 2e-4  # at this contrast far around, a repair has half of its reach
_USUAL_CONTRAST = 0.01
_NOISE_AS_CONTRAST = 0.4  # the share of a codec's error that lies in the finest detail
_INPUTS = 14
_QUIET_GAIN = 3.0  # gates for quiet areas see small gradients, and would learn slowly
_SMOOTHING_LIMIT = 1.5
_BEYOND_NOISE = 1.5  # in sigmas: a local error of luma above this is picture, at the usual `detail`
_FARTHEST_BEYOND = 1.2  # but at most so many code values above sigma: heavy rain raises the estimate itself
_FAINTEST = 0.2  # of the noise's energy: our own detail below this may be noise that the rounds left
_LEAST_NOISE = 2.0  # in code values: what rounding and bands can amount to


def asked_for(sigma: ArrayLike, blur: float, detail: ArrayLike) -> np.ndarray:
    """0 to 1: how much of the repair a user's arguments call for, whatever the estimator finds."""
    harm = (np.asarray(sigma) + _BLUR_AS_NOISE * blur - _CLEAN) / (_DEGRADED - _CLEAN)
    return np.maximum(harm, 4 * (np.asarray(detail) - USUAL_DETAIL)).clip(0, 1)


def caution(detail: float) -> float:
    """The share of an estimated repair that is applied."""
    return min(0.3 + 0.7 * detail / USUAL_DETAIL, 1.0)


@fused
def _error_terms(residual: Tensor, source: Tensor) -> Tensor:
    """[n, 4, h, w]: of luma, the error's square, its product with our own detail, that detail's square, and itself."""
    error = to_planes(residual)
    luma, ours = luma_of(error), luma_of(source - smooth(source, 2) - error + smooth(residual, 2))
    return torch.cat([luma * luma, luma * ours, ours * ours, ours], 1)


@fused
def _stress(residual: Tensor, terms: Tensor, sigma: Tensor, detail: Tensor, repair: Tensor, alpha: Tensor) -> Tensor:
    level, planes = sigma.clamp(_LEAST_NOISE, 255), to_planes(residual)
    noise = (_BEYOND_NOISE * level).minimum(level + _FARTHEST_BEYOND) * ((0.5 + detail) / 255)
    energy, shared, own = smooth(terms.narrow(1, 0, 3)).split(1, 1)
    unexplained = (1 - noise * noise / (energy + 1e-9)).clamp(0, 1)
    unseen = (3 - sigma * (2 / UNSEEN_SIGMA)).clamp(0, 1) * (1 - repair)
    # An error that has the shape of our own detail is no noise: that detail has come out too faint.
    faded = terms.narrow(1, 3, 1) * (shared / (own + _FAINTEST * noise * noise)).clamp(0, 1)
    more = alpha * (faded + (luma_of(planes) - faded) * unexplained.maximum(unseen))
    return to_features([planes.narrow(1, 0, 3) + more, planes.narrow(1, 3, 1)], torch.float32)


def stress_texture(residual: Tensor, source: Source, params: DegradationParams, alpha: Tensor) -> Tensor:
    """Y - AX, with luma so much larger where noise cannot explain it that a data step with this alpha takes it all.

    Rain, sparks and glitter last one frame, as noise does, so the rounds remove them. Their strength tells them apart.
    """
    repair = torch.zeros_like(alpha) if params.repair is None else params.repair
    return _stress(
        residual, _error_terms(residual, source.planes), *map(each, (params.sigma, params.detail, repair, alpha))
    )


@remembered
def repair_settings(params: DegradationParams) -> Tensor:
    """[n, 3, 1, 1], each about ±1: the boldness, the noise and the lens."""
    sigma, lens = params.sigma, torch.full_like(params.sigma, 2 * params.blur / (params.blur + 0.5) - 1)
    return each(torch.stack([4 * params.detail - 2, 3 * sigma / (sigma + 4) - 1, lens], 1))


def _rgb(*planes: Tensor) -> list[Tensor]:
    return [to_planes(x).narrow(1, 0, 3) for x in planes]


@fused
def _energies(planes: Tensor, near: Tensor, far: Tensor, contrast: Tensor) -> Tensor:
    """As a picture, which is what `gaussian` takes: of the finest detail, of two coarser bands, and of colour."""
    near, far = _rgb(near, far)
    fine = planes.narrow(1, 0, 3) - near
    lumas, colour = [contrast, luma_of(fine), luma_of(near - far)], fine - luma_of(fine)
    return to_features([*(x * x for x in lumas), channel_sum(colour * colour)], torch.float32)


class _BandAnalysis(NamedTuple):
    reach: Tensor  # as in Source
    quiet: Tensor  # both as in Bands
    inputs: Tensor


@fused
def _band_analysis(
    planes: Tensor,
    near: Tensor,
    far: Tensor,
    energies: Tensor,
    gain: Tensor,
    reach: Tensor,
    sigma: Tensor,
    repair: Tensor,
    settings: Tensor,
    dtype: torch.dtype,
) -> _BandAnalysis:
    (near, far), energies = _rgb(near, far), to_planes(energies)
    variance = energies.narrow(1, 0, 1)
    finest, fine, coarse, colour = (energies + _FLAT_FAR**2).sqrt().split(1, 1)
    noise = (_NOISE_AS_CONTRAST * sigma + 0.5) / 255
    quiet = 1 / (1 + variance / (noise * noise))
    differences = 4 * squash(torch.cat([near - planes.narrow(1, 0, 3), far - near], 1) * gain)
    # How fast the spectrum falls tells what is out of focus from what has detail to bring out.
    ratios = torch.cat([finest / _USUAL_CONTRAST, 2 * finest / fine, 2 * fine / coarse, 2 * colour / fine], 1)
    inputs = to_features([differences, settings, 8 * squash(ratios) - 4, 4 * quiet - 1], dtype)
    return _BandAnalysis(reach + (REACH / gain * variance / (variance + _FLAT_FAR**2) - reach) * repair, quiet, inputs)


def analyse_bands(source: Source, params: DegradationParams, dtype: torch.dtype) -> tuple[Source, Bands]:
    """The source with a `reach` that is not zero in the middle of a block or a band, and its bands."""
    assert params.repair is not None
    near, far = (gaussian(source.picture, deviation) for deviation in (_NEAR, _FAR))
    energies = gaussian(_energies(source.planes, near, far, source.contrast), _FAR)
    constants = each(params.sigma), each(params.repair), repair_settings(params)
    found = _band_analysis(source.planes, near, far, energies, source.gain, source.reach, *constants, dtype)
    return replace(source, reach=found.reach), Bands(near, far, found.quiet, found.inputs)


class Smoothing(NamedTuple):
    """Replaces a share of the picture by a blurred copy of the source: the quick way to lose a block or a band."""

    share: Tensor  # map [n, 1, h, w]
    colour: Tensor  # map [n, 4, h, w]: that share of the copy


@fused
def _smoothing(gates: Tensor, planes: Tensor, near: Tensor, far: Tensor, quiet: Tensor, repair: Tensor) -> Smoothing:
    (anywhere, if_quiet), (near, far) = to_planes(gates).split(2, 1), _rgb(near, far)
    shares = (anywhere + _QUIET_GAIN * quiet * if_quiet).clamp(-_SMOOTHING_LIMIT, _SMOOTHING_LIMIT)
    first, second = (shares * repair).split(1, 1)
    # Colour that is flat says nothing of a matte, so alpha is not blurred.
    return Smoothing(first, torch.cat([near * first + (far - near) * second, planes.narrow(1, 3, 1) * first], 1))


class Repair(nn.Module):
    """Part of a round. It sees a whole block or band at once, and mends RVE's features."""

    def __init__(self, config: Architecture) -> None:
        super().__init__()
        self.net = MapNet(config.channels + _INPUTS, config.repair_channels, 1, config.repair_blocks, config.channels)
        self.gates = Conv(config.repair_channels, 4, 1, gain=0.0, spread=True)

    def forward(self, hidden: Tensor, conditioning: Conditioning) -> tuple[Tensor, Smoothing]:
        bands, repair = conditioning.bands, conditioning.params.repair
        assert bands is not None and repair is not None
        features, share = self.net.features(hidden, bands.inputs), each(repair).to(hidden.dtype)
        gates = crop_like(self.gates(features), hidden)
        smoothing = _smoothing(gates, conditioning.source.planes, bands.near, bands.far, bands.quiet, each(repair))
        features = features * share if features.requires_grad else features.mul_(share)
        return self.net.up(features, base=hidden, inplace=True), smoothing


@fused
def _finish_inputs(planes: Tensor, contrast: Tensor, gain: Tensor, settings: Tensor, dtype: torch.dtype) -> Tensor:
    green = planes.narrow(1, 1, 1)
    return to_features([(green - smooth(green, 2)) * gain, contrast * gain, settings], dtype)


class Finish(nn.Module):
    """After the last round, it redraws edges at the output's scale."""

    def __init__(self, config: Architecture) -> None:
        super().__init__()
        self.scale = config.inner_scale
        self.extract = Conv(config.channels + 3 * self.scale**2 + 4, config.channels, 1)
        self.blocks, self.detail = blocks(config.channels, config.finish_blocks), Cells(config.channels)

    def forward(self, x: Estimate, conditioning: Conditioning) -> Tensor:
        """What it adds to the subpixels."""
        source, params, dtype = conditioning.source, conditioning.params, conditioning.features.dtype
        assert params.repair is not None
        cells = ops.pack(x.picture, source.gain, source.planes, self.scale, dtype)
        inputs = _finish_inputs(
            source.planes, source.contrast, source.gain, repair_settings(params).narrow(1, 0, 2), dtype
        )
        features = self.blocks(self.extract(x.hidden, cells, inputs))
        return self.detail(features, params.scale) * each(params.repair).to(dtype)
