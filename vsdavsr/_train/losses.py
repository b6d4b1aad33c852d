"""What a restored clip is judged by: fidelity always, and the more `detail` asks for it, how it looks."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function
from torch.nn import functional as F

from .. import _ops as ops
from .._model.resampling import rescale
from .config import Config
from .data.batches import Batch
from .objective import Outcome
from .perceptual import PerceptualLoss

_USUAL_ERROR = 0.03  # the RMS error at which `balanced` has the slope of `rms`
_NEGLIGIBLE = 0.002  # an error or a slope of half a code value
_MOTION = 0.3  # the weight of the flows' own loss
_EDGE, _SMOOTH = 0.06, 0.012  # the slopes at which a pixel counts half as an edge, and half as smooth
_STEPS = 4.0  # how much more a step in a smooth area offends than an error of its level
_LUMA = (0.3, 0.59, 0.11, 0.0)
_CHROMA = ((-0.17, -0.33, 0.5, 0.0), (0.5, -0.42, -0.08, 0.0))
_DRAWN = 3.5  # how many times as bold as a photograph a cartoon should come out
_CENSUS_STEPS = (0, 1), (1, 0), (2, 2), (2, -2), (0, 3), (3, 0)
_CENSUS_SOFTNESS = 0.015  # a step much smaller than this has no order


class _SquaredError(Function):
    """By hand, since autograd would keep and walk several copies of the largest tensors of a step."""

    @staticmethod
    def forward(ctx: Any, result: Tensor, truth: Tensor) -> Tensor:
        difference = result - truth
        ctx.save_for_backward(difference)
        return torch.linalg.vector_norm(difference, dim=(1, 2, 3)) ** 2 / (3 * difference[0, 0].numel())

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        (difference,) = ctx.saved_tensors
        return difference * (gradients[0].view(-1, 1, 1, 1) * (2 / 3 / difference[0, 0].numel())), None


def squared_error(result: Tensor, truth: Tensor) -> Tensor:
    """[n]: the mean over RGB. Both alpha channels are zero."""
    return _SquaredError.apply(result, truth)


def _charbonnier(result: Tensor, truth: Tensor) -> Tensor:
    difference = result - truth
    return (difference * difference + 1e-6).sqrt().mean()


def fidelity(result: Tensor, truth: Tensor, kind: str) -> Tensor:
    if kind == "charbonnier":
        return _charbonnier(result, truth)
    if kind == "rms":
        return (squared_error(result, truth) + 1e-6).sqrt().mean()
    # The root of the RMS, so that faint blocks in a plain frame count beside the large errors of a busy one.
    return (2 * _USUAL_ERROR**0.5 * (squared_error(result, truth) + _NEGLIGIBLE**2) ** 0.25).mean()


def _slopes(picture: Tensor, scale: int) -> Tensor:
    """[n, 2, H, W]: of luma, across and down. At scale 4 they span two pixels, as a poor source holds nothing finer."""
    luma = (picture.permute(0, 2, 3, 1) @ picture.new_tensor(_LUMA)).unsqueeze(1)
    luma = F.avg_pool2d(luma, 2) if scale == 4 else luma
    corner = luma[..., :-1, :-1]
    return torch.cat([luma[..., :-1, 1:] - corner, luma[..., 1:, :-1] - corner], 1)


def _size(slopes: Tensor) -> Tensor:
    return ((slopes * slopes).sum(1, keepdim=True) + (_NEGLIGIBLE / 2) ** 2).sqrt()


def _softness(slopes: Tensor, true: Tensor) -> Tensor:
    """[n]: the slope that is missing across the truth's edges.

    An error of pixels rewards a soft edge wherever the edge's exact place is unsure; this charges for that alone. It is
    convex, so unlike a match of gradient energy, no made-up pattern can satisfy it.
    """
    size = _size(true)
    missing = (size - (slopes * true).sum(1, keepdim=True) / size).relu()
    return (missing * (size**2 / (size**2 + _EDGE**2))).mean((1, 2, 3))


def _raggedness(slopes: Tensor, true: Tensor) -> Tensor:
    """[n]: the false slope along the truth's long edges and lines: steps, lumps and gaps."""
    x, y = true.split(1, 1)
    tensor = F.avg_pool2d(torch.cat([x * x - y * y, 2 * x * y, x * x + y * y], 1), 7, 1, 3, count_include_pad=False)
    cosine, sine, energy = tensor.split(1, 1)  # the first two are of twice the slope's angle
    angle, agreed = torch.atan2(sine, cosine) / 2, (cosine * cosine + sine * sine) / (energy + (_EDGE / 4) ** 2) ** 2
    along = ((slopes - true) * torch.cat([-angle.sin(), angle.cos()], 1)).sum(1, keepdim=True)
    return (_size(along) * agreed).mean((1, 2, 3))


def _squares(difference: Tensor) -> Tensor:
    """[n, H, W]: the mean over RGB."""
    pixels = difference.permute(0, 2, 3, 1)
    return (pixels * pixels) @ pixels.new_full((4,), 1 / 3)


def _dirt(squares: Tensor) -> Tensor:
    """[n]: the root of each pixel's error. It favours flat paint and hard edges, so photographs get little of it."""
    return 2 * _USUAL_ERROR**0.5 * (squares + (4 * _NEGLIGIBLE) ** 2).sqrt().sqrt().mean((1, 2))


def _blotches(difference: Tensor, scale: int) -> Tensor:
    """[n]: how much the error of colour changes from one source pixel to the next."""
    colour = F.avg_pool2d(difference, max(scale, 2)).permute(0, 2, 3, 1) @ difference.new_tensor(_CHROMA).T
    corner = colour[:, :-1, :-1]
    steps = torch.cat([colour[:, :-1, 1:] - corner, colour[:, 1:, :-1] - corner], 3)
    return _size(steps.permute(0, 3, 1, 2)).mean((1, 2, 3))


def _roughness(slopes: Tensor, true: Tensor, squares: Tensor) -> Tensor:
    """The error of slopes and of pixels where the truth is smooth: blocks, bands and ringing."""
    busy = F.avg_pool2d(_size(true), 5, 1, 2, count_include_pad=False) / _SMOOTH
    squares = F.avg_pool2d(squares.unsqueeze(1), squares.shape[2] // true.shape[3])[..., :-1, :-1]
    return ((_STEPS * _size(slopes - true) + (squares + _NEGLIGIBLE**2).sqrt()) / (1 + busy * busy)).mean()


def census(result: Tensor, truth: Tensor) -> Tensor:
    """How often a pixel's order among its neighbours is wrong (Meister et al., 2018).

    A ghost or an ironed texture costs as much here in a faint area as in a strong one.
    """
    total, pair = result.new_zeros(()), [x.permute(0, 2, 3, 1) @ x.new_tensor(_LUMA) for x in (result, truth)]
    height, width = result.shape[2:]
    for down, across in _CENSUS_STEPS:
        left, right = max(-across, 0), max(across, 0)
        steps = [x[:, down:, right : width - left] - x[:, : height - down, left : width - right] for x in pair]
        ours, true = (step * (step * step + _CENSUS_SOFTNESS**2).rsqrt() for step in steps)
        total = total + (1 - 0.1 / (0.1 + (ours - true) ** 2)).mean()
    return total / len(_CENSUS_STEPS)


def tearing(result: Tensor, truth: Tensor) -> Tensor:
    """The slope that the truth has nowhere near: specks, and torn edges. A whole edge in the wrong place is free."""
    ours, true = (_size(_slopes(picture, 1)) for picture in (result, truth))
    return (ours - F.max_pool2d(true, 5, 1, 2) - _NEGLIGIBLE).relu().mean()


def melting(result: Tensor, truth: Tensor) -> Tensor:
    """The slope of the truth's edges that the result has nowhere near, as in a ghost or a smear."""
    ours, true = (_size(_slopes(picture, 1)) for picture in (result, truth))
    return (true - F.max_pool2d(ours, 7, 1, 3) - _SMOOTH).relu().mean()


def flicker(outcome: Outcome, batch: Batch) -> Tensor:
    """How much the error changes from frame to frame, along the motion. By pixel, so that still areas count fully."""
    error, flow = outcome.anchors - batch.anchors, outcome.refined.detach()
    later = ops.blend([error[batch.clips :]], flow, torch.ones_like(flow[:, :1]), None, batch.params.scale)
    return (_squares(later - error[: -batch.clips]) + (_NEGLIGIBLE / 2) ** 2).sqrt().mean()


def misalignment(outcome: Outcome, batch: Batch) -> Tensor:
    """Flows also learn directly, by aligning the true frames.

    Without this, the last round's can drift in ways that the head undoes, or so far that the head gives them up.
    """
    truth = rescale(batch.anchors, batch.params.scale, 2)
    early, late = truth[: -batch.clips], truth[batch.clips :]
    ways = (outcome.refined, early, late), (outcome.final.after, early, late), (outcome.final.before, late, early)
    errors = [
        _charbonnier(ops.blend([there], flow, torch.ones_like(flow[:, :1]), None, 2, 1, 2), here)
        for flow, here, there in ways
    ]
    return _MOTION * (errors[0] + (errors[1] + errors[2]) / 2)


class Loss:
    def __init__(self, config: Config, device: torch.device) -> None:
        self._config = config
        self._perceptual = PerceptualLoss().to(device) if config.likeness else None

    def __call__(self, outcome: Outcome, batch: Batch) -> Tensor:
        config, pairs = self._config, ((outcome.anchors, batch.anchors), (outcome.between, batch.between))
        kind = "rms" if config.loss == "balanced" and not batch.degraded else config.loss
        total = sum((fidelity(*pair, kind) for pair in pairs), misalignment(outcome, batch))
        if config.census:
            total = total + config.census * census(*pairs[0])
        # 1 at the usual `detail` of 0.5. Clean footage is left alone until more than that is asked for.
        detail, style = batch.params.detail, 1 + (_DRAWN - 1) * batch.drawn
        boldness = 2 * detail * style if batch.degraded else (detail - 0.5).clamp(min=0) / 2
        if config.sharpness or config.straightness or config.cleanness:
            slopes = [_slopes(picture, batch.params.scale) for picture in pairs[0]]
            total = total + config.sharpness * (boldness * _softness(*slopes)).mean()
        if batch.degraded and config.straightness:
            total = total + config.straightness * ((0.5 + detail) * _raggedness(*slopes)).mean()
        if batch.degraded and config.cleanness:
            difference = outcome.anchors - batch.anchors
            squares = _squares(difference)
            stains = 0.4 * boldness * _dirt(squares) + style * _blotches(difference, batch.params.scale)
            total = total + config.cleanness * (stains.mean() + _roughness(slopes[0], slopes[1], squares))
        if batch.degraded and config.steadiness:
            total = total + config.steadiness * flicker(outcome, batch)
        if batch.degraded and self._perceptual:  # on one frame of each clip, as it costs as much as the model
            first = len(detail) // batch.clips // 2 * batch.clips
            middle = slice(first, first + batch.clips)
            errors = self._perceptual(outcome.anchors[middle], batch.anchors[middle])
            total = total + config.likeness * (boldness[middle] * errors).mean()
        return total
