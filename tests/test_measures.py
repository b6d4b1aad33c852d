"""What `davsr eval` measures beside PSNR."""

import cv2
import numpy as np
import pytest

from helpers import view
from vsdavsr._tools.measures import PerceptualDistance, flicker, psnr


def test_an_error_that_follows_the_motion_does_not_flicker():
    truths = tuple(255 * view(x, size=(48, 40), scale=1).astype(float) for x in (0, 2))
    error = np.random.default_rng(0).normal(0, 5, (40, 50, 3))
    following, standing = (
        flicker(truths, (truths[0] + error[:, :48], truths[1] + error[:, k:][:, :48])) for k in (2, 0)
    )
    assert flicker(truths, truths) == 0
    assert following < 1.5 < 4 < standing


@pytest.mark.hosts
def test_the_perceptual_distance_sees_a_blur_that_psnr_prefers():
    sharp, moved = (255 * view(x, size=(32, 32)) for x in (0, 0.3))
    soft, distance = cv2.GaussianBlur(sharp, (0, 0), 2.2), PerceptualDistance()
    assert psnr(soft, sharp) > psnr(moved, sharp)
    assert distance(sharp, sharp) == 0 < distance(sharp, moved) < distance(sharp, soft)
