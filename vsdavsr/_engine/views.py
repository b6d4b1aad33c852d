"""What the argument `show` draws in place of the result."""

from dataclasses import replace

import torch
from torch import Tensor

from .._model.davsr import DAVSR
from .._model.resampling import rescale
from .._model.state import Anchor, Conditioning, Estimate

DIAGRAMS = ("residual", "flow", "detail")  # these are no pictures of the scene


def step_to_show(show: str, rounds: int) -> tuple[str, int]:
    """The kind of view, and how many whole rounds come before it."""
    return (show[0], int(show[1:]) - (show[0] == "z")) if show[0] in "xz" else (show, rounds)


def with_residual(model: DAVSR, anchor: Anchor, x: Estimate, conditioning: Conditioning) -> Anchor:
    """With Y - AX in place of the source's planes."""
    return replace(anchor, planes=model.residual(replace(x, picture=anchor.picture), conditioning).contiguous())


def draw_diagram(show: str, anchor: Anchor, duration: float, scale: int) -> Tensor:
    if show == "detail":
        return _opaque(anchor.picture.narrow(1, 0, 3) + 0.5, 1)
    return (
        residual_picture(anchor.planes, scale)
        if show == "residual"
        else flow_picture(anchor.velocity * duration, scale)
    )


def _opaque(rgb: Tensor, scale: int) -> Tensor:
    rgba = torch.cat([rgb, torch.ones_like(rgb.narrow(1, 0, 1))], 1)
    return rescale(rgba.contiguous(memory_format=torch.channels_last), 1, scale)


def residual_picture(residual: Tensor, scale: int) -> Tensor:
    return _opaque(residual.narrow(1, 0, 3) + 0.5, scale)


def flow_picture(flow: Tensor, scale: int) -> Tensor:
    """Grey is still; the hue gives the direction, and 4 source pixels a frame is half saturated."""
    x, y = flow.split(1, 1)
    reach = 0.5 / ((x * x + y * y).sqrt() + 4)
    return _opaque(0.5 + torch.cat([x, 0.866 * y - 0.5 * x, -0.866 * y - 0.5 * x], 1) * reach, scale)
