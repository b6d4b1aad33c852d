"""Last touches to a picture: the views of `show`, and the guard against rings around highlights."""

from collections.abc import Sequence

import cv2
import numpy as np
import torch
from torch import Tensor

from .._model.resampling import rescale

_HIGHLIGHT = 1.17  # 1.25 before the curve of colour.py: above what video overshoots to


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


def limit_rings(picture: Tensor, sources: Sequence[Tensor], radius: int, linear: bool) -> Tensor:
    """Keeps a picture within the range of the source pixels around it, near highlights.

    A tenth of a highlight's height is darker than black, and its overshoot grows exponentially.
    Scene-linear footage has the guard everywhere.
    """
    planes = np.stack([source[0, :3].float().cpu().numpy() for source in sources]).transpose(0, 2, 3, 1)
    if not linear and planes.max() < _HIGHLIGHT:
        return picture
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    low, high = cv2.erode(np.ascontiguousarray(planes.min(0)), square), cv2.dilate(np.ascontiguousarray(planes.max(0)), square)
    slack = np.where(linear | (high.max(2, keepdims=True) >= _HIGHLIGHT), 0, 1e3).astype(np.float32)

    def bound(values: np.ndarray, alpha: float) -> Tensor:
        small = torch.from_numpy(np.pad(values, ((0, 0), (0, 0), (0, 1)), constant_values=alpha)).to(picture.device)
        return torch.nn.functional.interpolate(small.unsqueeze(0).permute(0, 3, 1, 2), picture.shape[2:])

    return picture.clamp(bound(low - slack, 0), bound(high + slack, 1))
