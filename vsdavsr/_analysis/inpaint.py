"""Paints over a spot with what the frames beside it show there."""

from collections.abc import Sequence

import cv2
import numpy as np

_SEARCH = 2  # pixels each way, for what the flow has missed
_RIM = np.ones((3, 3), np.uint8)


def inpaint(own: np.ndarray, others: Sequence[np.ndarray], mask: np.ndarray) -> np.ndarray:
    """A window of a plane, from the same window of aligned frames. Those shifts count that fit around the mask."""
    near, far = (cv2.dilate(mask.view(np.uint8), _RIM, iterations=n) for n in (1, 3))
    shifted = [np.lib.stride_tricks.sliding_window_view(np.pad(other, _SEARCH, "edge"), own.shape) for other in others]
    candidates, ring = np.concatenate(shifted).reshape(-1, *own.shape), far > near
    if not ring.any():
        return own
    errors = (own - candidates)[:, ring]
    misfits = errors.var(1) + 1e-9
    weights = (misfits.min() / misfits) ** 3
    patch = np.average(candidates + errors.mean(1)[:, None, None], 0, weights)
    # A speck has a soft rim, and a codec rings around it.
    cover = np.minimum(mask + 2 * cv2.blur(mask.astype(np.float32), (3, 3)), 1)
    return np.where((cover > 0) & np.isfinite(patch), own + cover * (patch - own), own)
