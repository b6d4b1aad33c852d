"""How near a result is to the truth. Pictures are RGB or luma, from 0 to 255."""

import cv2
import numpy as np

from .._analysis.flow import luma, optical_flow, warp

_BORDER = 4  # pixels in which flow is a guess


def psnr(a: np.ndarray, b: np.ndarray) -> float:
    return float(10 * np.log10(255**2 / max(float(np.mean((a - b) ** 2)), 1e-10)))


def ssim(a: np.ndarray, b: np.ndarray) -> float:
    """Wang et al. (2004): an 11x11 Gaussian window, where it fits inside the picture."""

    def mean(x: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(x, (11, 11), 1.5)[5:-5, 5:-5]

    mean_a, mean_b, c1, c2 = mean(a), mean(b), (0.01 * 255) ** 2, (0.03 * 255) ** 2
    product, squares = mean_a * mean_b, mean_a**2 + mean_b**2
    return float(
        np.mean(
            (2 * product + c1)
            * (2 * (mean(a * b) - product) + c2)
            / ((squares + c1) * (mean(a * a + b * b) - squares + c2))
        )
    )


def flicker(truths: tuple[np.ndarray, np.ndarray], results: tuple[np.ndarray, np.ndarray]) -> float:
    """How much the error changes between two frames, along the truth's motion. The truth itself scores 0."""
    early, late = ((result - truth).astype(np.float32) for truth, result in zip(truths, results, strict=True))
    first, second = (luma(truth).astype(np.float32) / 255 for truth in truths)
    change = warp(late, optical_flow(first, second, "fine")) - early
    return float(np.abs(change[_BORDER:-_BORDER, _BORDER:-_BORDER]).mean())


class PerceptualDistance:
    """In the features of a pretrained network, which it fetches. Lower looks more alike."""

    def __init__(self) -> None:
        from .._train.perceptual import PerceptualLoss  # only now, since it loads torch

        self._network = PerceptualLoss("--perceptual")

    def __call__(self, truth: np.ndarray, result: np.ndarray) -> float:
        import torch

        a, b = (torch.from_numpy(x.astype(np.float32) / 255).permute(2, 0, 1)[None] for x in (result, truth))
        with torch.no_grad():
            return 100 * float(self._network.distance(a, b))
