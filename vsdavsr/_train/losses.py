"""What a restored clip is judged by: fidelity always, and the more `detail` asks for it, how it looks."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function
from torch.nn import functional as F

from .. import _ops as ops
from .._model.resampling import rescale
from .batches import Batch
from .config import Config
from .likeness import Likeness
from .objective import Outcome

_USUAL_ERROR = 0.03  # the RMS error at which `balanced` has the slope of `rms`
_NEGLIGIBLE = 0.002  # an error or a slope of half a code value
_MOTION = 0.3  # the weight of the flows' own loss
_LUMA = (0.3, 0.59, 0.11, 0.0)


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


def _slopes(picture: Tensor) -> tuple[Tensor, Tensor]:
    luma = (picture.permute(0, 2, 3, 1) @ picture.new_tensor(_LUMA)).unsqueeze(1)
    corner = luma[..., :-1, :-1]
    return luma[..., :-1, 1:] - corner, luma[..., 1:, :-1] - corner


def _sharpness(result: Tensor, truth: Tensor, scale: int) -> Tensor:
    """[n]: the difference in local gradient energy, along each axis.

    Unlike an error of pixels, it does not reward a soft edge when the edge's exact place is unknown. It also charges
    for blocks and ringing where the truth is flat.
    """

    def energy(slope: Tensor) -> Tensor:
        return (F.avg_pool2d(slope * slope, max(2 * scale, 4)) + (_NEGLIGIBLE / 2) ** 2).sqrt()

    across, down = ((energy(a) - energy(b)).abs() for a, b in zip(_slopes(result), _slopes(truth), strict=True))
    return (across + down).mean((1, 2, 3)) * scale / 4


def _flicker(outcome: Outcome, batch: Batch) -> Tensor:
    """How much the error changes from frame to frame, along the motion."""
    error, flow = outcome.keys - batch.keys, outcome.refined.detach()
    later = ops.blend([error[batch.clips :]], flow, torch.ones_like(flow[:, :1]), None, batch.camera.scale)
    return (squared_error(later - error[: -batch.clips], later.new_zeros(())) + _NEGLIGIBLE**2).sqrt().mean()


def misalignment(outcome: Outcome, batch: Batch) -> Tensor:
    """Flows also learn directly, by aligning the true frames.

    Without this, the last round's can drift in ways that the tail undoes, or so far that the tail gives them up.
    """
    truth = rescale(batch.keys, batch.camera.scale, 2)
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
        self._likeness = Likeness().to(device) if config.likeness else None

    def __call__(self, outcome: Outcome, batch: Batch) -> Tensor:
        config, pairs = self._config, ((outcome.keys, batch.keys), (outcome.between, batch.between))
        total = sum((fidelity(*pair, config.loss) for pair in pairs), misalignment(outcome, batch))
        # 1 at the usual `detail` of 0.5. Sound footage is left alone until more than that is asked for.
        detail = batch.camera.detail
        boldness = 2 * detail if batch.worn else (2 * detail - 1).clamp(min=0)
        if config.sharpness:
            for result, truth in pairs:
                errors = _sharpness(result, truth, batch.camera.scale)
                total = total + config.sharpness * (boldness[: len(errors)] * errors).mean()
        if batch.worn and config.steadiness:
            total = total + config.steadiness * _flicker(outcome, batch)
        if batch.worn and self._likeness:  # on one frame of each clip, as it costs as much as the model
            first = len(detail) // batch.clips // 2 * batch.clips
            middle = slice(first, first + batch.clips)
            errors = self._likeness(outcome.keys[middle], batch.keys[middle])
            total = total + config.likeness * (boldness[middle] * errors).mean()
        return total
