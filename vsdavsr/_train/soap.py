"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight's gradient covariance.

On a CPU the model is small and steps are few, so this extra work on each step is well repaid.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY, _DECAY = 0.95, 0.99, 0.01
_REFRESH = 20  # steps between updates of the bases
_WIDEST = 1024  # a wider side is left unrotated
_WIDEST_WHOLE = 300  # a filter with more inputs than this gets one basis for its taps and one for its channels
_AXES = {"taps": -3, "left": -2, "right": -1}


def _rotate(matrix: Tensor, state: dict[str, Any], back: bool = False) -> Tensor:
    if "taps" in state:
        matrix = ((state["taps"] if back else state["taps"].T) @ matrix.flatten(1)).view(matrix.shape)
    if "left" in state:
        matrix = (state["left"] if back else state["left"].T) @ matrix
    if "right" in state:
        matrix = matrix @ (state["right"].T if back else state["right"])
    return matrix


class SOAP(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], rate: float) -> None:
        super().__init__(parameters, {"lr": rate})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    self._update(parameter, group["lr"])

    def _update(self, parameter: Tensor, rate: float) -> None:
        assert parameter.grad is not None
        state = self.state[parameter]
        split = "taps" in state if state else parameter.dim() == 4 and parameter[0].numel() > _WIDEST_WHOLE
        arranged = parameter.permute(2, 3, 0, 1) if split else parameter
        if split:
            gradient = parameter.grad.permute(2, 3, 0, 1).flatten(0, 1).contiguous()
        else:
            gradient = parameter.grad.reshape(parameter.shape[0] if parameter.dim() else 1, -1)
        if not state:
            state.update(step=0, mean=torch.zeros_like(gradient), variance=torch.zeros_like(gradient))
            for side, size in zip(reversed(_AXES), reversed(gradient.shape), strict=False):
                if parameter.dim() > 1 and size <= _WIDEST:
                    state[side] = torch.eye(size).to(gradient)
                    state[f"{side}_covariance"] = gradient.new_zeros(size, size)
        step = state["step"] = int(state["step"]) + 1
        rotated = _rotate(gradient, state)
        state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        state["variance"].lerp_(rotated * rotated, 1 - _MEMORY)
        scale = (state["variance"] / (1 - _MEMORY**step)).sqrt_().add_(1e-9)
        # The clamp guards the steps just after a basis has turned, when the variances lag behind.
        update = _rotate(
            _rotate(state["mean"], state).div(scale * (1 - _MOMENTUM**step)).clamp_(-2, 2), state, back=True
        )
        arranged.mul_(1 - rate * _DECAY).sub_(update.reshape(arranged.shape), alpha=rate)

        for side, dim in _AXES.items():
            if side not in state:
                continue
            rows = gradient.movedim(dim, 0).flatten(1)
            covariance = state[f"{side}_covariance"].addmm_(rows, rows.T, beta=_MEMORY, alpha=1 - _MEMORY)
            if step % _REFRESH == 0:
                # One step of power iteration, with the variances kept in the order of their vectors.
                pushed = covariance @ state[side]
                strengths = (state[side] * pushed).sum(0)
                order = strengths.argsort(descending=True, stable=True)
                state["variance"] = state["variance"].index_select(dim, order)
                floor = 1e-6 * strengths.max() + 1e-30
                state[side] = torch.linalg.qr((pushed / floor + state[side])[:, order]).Q.contiguous()
