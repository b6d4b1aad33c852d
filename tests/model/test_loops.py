"""Training runs `DAVSR.restore` on a batch, and users run a Stream along a clip. They must give the same pixels."""

import numpy as np
import pytest
import torch

from helpers import FORMAT_1, ROOT, core, pan, video
from vsdavsr._model.repair import asked_for
from vsdavsr._model.state import DegradationParams
from vsdavsr._model.weights import load_model
from vsdavsr._train import objective
from vsdavsr._train.data.batches import Batch

LENGTH, STEPS = 7, np.array([[-1, -2], [1, 2]])


def dim_pan():
    return pan(length=LENGTH, size=(37, 26)).std.Expr("x 0.8 *")


def as_batch(model, clip, params):
    source = torch.nn.functional.pad(torch.from_numpy(video(clip)).float(), (0, 1)).permute(0, 3, 1, 2)
    luma = 0.25 * source[:, :1] + 0.625 * source[:, 1:2] + 0.125 * source[:, 2:3]
    back, onward = (flow.half().float() for flow in model.first_guess(luma[:-1].contiguous(), luma[1:].contiguous()))
    return Batch(1, source, onward, back, source, source[1:], torch.full((LENGTH - 1,), 0.5), params, False)


def params_of(shutter, sigma, detail, scale, blur):
    places = np.arange(LENGTH)[:, None, None] + STEPS
    gaps = torch.from_numpy(STEPS * ((places >= 0) & (places < LENGTH))).float()
    return DegradationParams(
        *(torch.full((LENGTH,), value) for value in (shutter, sigma, detail)),
        gaps,
        scale,
        blur,
        shutter,
        torch.full((LENGTH,), float(asked_for(sigma, blur, detail))),
    )


def assert_same(frames, pictures):
    """Above 1, the filter has a curve for highlights."""
    expected = pictures.detach()[:, :3].permute(0, 2, 3, 1).numpy()
    np.testing.assert_allclose(frames.clip(max=1), expected.clip(max=1), atol=5e-4)


@pytest.mark.parametrize("name", ["default", "fast", FORMAT_1], ids=["default", "fast", "format-1"])
def test_the_rounds(name):
    model, clip = load_model(name), dim_pan()
    detail = {"detail": 0.8} if model.config.format > 1 else {}
    given = {"shutter": 180, "sigma": 3, "blur": 0.5, "align": "start", "precision": "fp32", "device": "cpu"}
    frames = video(core.davsr.STVSR(clip, 2, 2, model=name, iterations=model.config.rounds, **given, **detail))
    batch = as_batch(model, clip, params_of(0.5, 3.0, 0.8, 2, 0.5))
    outcome = objective.run_restorer(model.restorer, batch, torch.float32, model.config.rounds)
    assert outcome.anchors.requires_grad
    assert_same(frames[::2], outcome.anchors)
    assert_same(frames[1:-1:2], outcome.between)


@pytest.mark.parametrize("name", ["default", str(ROOT / "tests/stored/format-2/default.safetensors")], ids=["3", "2"])
def test_with_nothing_to_undo(name):
    model, clip = load_model(name), dim_pan()
    frames = video(core.davsr.STVSR(clip, 1, 2, shutter=0, sigma=0, blur=0, align="start", device="cpu", model=name))
    batch = as_batch(model, clip, params_of(0.0, 0.0, 0.0, 1, 0.0))
    trained = objective.run_interpolator(model.interpolator, batch, torch.float32).between
    if model.config.splatting:  # where two pixels tie for a place, the last bit of a flow decides
        errors = np.abs(frames[1:-1:2] - trained.detach().permute(0, 2, 3, 1).numpy()[..., :3])
        assert np.quantile(errors, 0.99) < 5e-4
    else:
        assert_same(frames[1:-1:2], trained)
