"""The operator A and the data step, against linear algebra and against the paper."""

import numpy as np
import pytest
import torch

from vsdavsr._model import davsr
from vsdavsr._model.contrast import analyse_contrast
from vsdavsr._model.degradation import Degradation, _taps
from vsdavsr._model.state import Conditioning, DegradationParams, Estimate, Sides

CPU = torch.device("cpu")
# scale, frames in an exposure, lens blur
TASKS = {
    "upscale": (4, 1, 0.0),
    "interpolate": (1, 5, 0.0),
    "deblur": (1, 1, 0.8),
    "all": (4, 5, 0.4),
    "odd": (3, 2, 0.0),
}
tasks = pytest.mark.parametrize(("scale", "count", "blur"), TASKS.values(), ids=TASKS)


def problem(scale, count, blur, height=5, width=6):
    torch.manual_seed(0)
    frames = [torch.rand(1, 4, height * scale, width * scale) for _ in range(count)]
    return (Degradation(height, width, scale, blur, CPU), frames, torch.rand(1, 4, height, width), [1 / count] * count)


def fdt(operator, frames, source, alpha):
    """The two data steps that run, with `alpha` as the paper has it."""
    alpha, count = alpha * len(frames) * operator.scale**2, len(frames)
    if count > 1:  # as Restorer._close and _draw_moment join these
        solved = operator.solve(source - operator.forward(frames, [1 / count] * count), alpha)
        return [operator.spread(solved, frame) for frame in frames]
    camera = DegradationParams(*[torch.zeros(1)] * 4, operator.scale, operator._blur, False)
    still = Sides(source[:, :2], source[:, :2])
    conditioning = Conditioning(analyse_contrast(source), camera, still, source, still)
    return [davsr.fdt(Estimate(frames[0], still, source[:, :2]), conditioning, alpha, 6).z.picture]


@tasks
def test_adjoint(scale, count, blur):
    operator, x, y, exposure = problem(scale, count, blur)
    left = (operator.forward(x, exposure) * y).sum()
    right = sum((frame * operator.spread(y)).sum() / count for frame in x)
    assert float(left) == pytest.approx(float(right), rel=1e-5)


@tasks
@pytest.mark.parametrize("alpha", [1e-3, 0.1])
def test_fdt_is_the_dense_solution(scale, count, blur, alpha):
    operator, x, y, exposure = problem(scale, count, blur)
    size = x[0][0, 0].numel()
    basis = torch.eye(size).view(size, 1, *x[0].shape[2:]).expand(-1, 4, -1, -1)
    spatial = operator.shrink(basis)[:, 0].flatten(1).T.double()
    matrix = torch.cat([weight * spatial for weight in exposure], 1)
    prior = torch.cat([frame[0, 0].flatten() for frame in x]).double()
    expected = torch.linalg.solve(
        matrix.T @ matrix + alpha * torch.eye(len(prior)), matrix.T @ y[0, 0].flatten().double() + alpha * prior
    )
    actual = torch.cat([frame[0, 0].flatten() for frame in fdt(operator, x, y, torch.tensor([alpha]))])
    torch.testing.assert_close(actual.double(), expected, atol=1e-3, rtol=0)


def equation_6(x, y, kernel, steps, alpha):
    """The paper's closed form, on a periodic volume [time, height, width]."""
    k, filled = np.fft.fftn(kernel), np.zeros_like(x)
    filled[:: steps[0], :: steps[1], :: steps[2]] = y

    def mean(spectrum):
        return spectrum.reshape(
            [n for size, step in zip(x.shape, steps, strict=True) for n in (step, size // step)]
        ).mean((0, 2, 4))

    r = k.conj() * np.fft.fftn(filled) + alpha * np.fft.fftn(x)
    return np.fft.ifftn((r - k.conj() * np.tile(mean(k * r) / (mean(np.abs(k) ** 2) + alpha), steps)) / alpha).real


@tasks
def test_fdt_is_the_papers_equation_6(scale, count, blur):
    operator, x, y, exposure = problem(scale, count, blur)

    def mirror_index(volume):
        return np.pad(volume, ((0, 0), (0, volume.shape[1]), (0, volume.shape[2])), "symmetric").astype(float)

    volume = mirror_index(torch.cat(x)[:, 0].numpy())
    axes = []
    for size, (index, weight) in zip(
        volume.shape, [(np.arange(count), exposure), *[_taps(scale, blur)] * 2], strict=True
    ):
        axes.append(np.zeros(size))
        np.add.at(axes[-1], -index % size, weight)
    expected = equation_6(
        volume, mirror_index(y[:, 0].numpy()), np.einsum("t,y,x->tyx", *axes), (count, scale, scale), 0.01
    )
    actual = torch.cat(fdt(operator, x, y, torch.tensor([0.01])))[:, 0].numpy()
    np.testing.assert_allclose(actual, expected[:, : actual.shape[1], : actual.shape[2]], atol=2e-4)


@tasks
def test_what_the_camera_sees_of_a_correction(scale, count, blur):
    operator, _, y, _ = problem(scale, count, blur or 0.3)
    torch.testing.assert_close(operator.seen(y), operator.shrink(operator.spread(y)), atol=1e-6, rtol=0)


def test_an_edge_does_not_wrap_around():
    operator, source = Degradation(32, 32, 4, 0.0, CPU), torch.zeros(1, 4, 32, 32)
    source[..., :2] = 1
    (result,) = fdt(operator, [torch.zeros(1, 4, 128, 128)], source, torch.tensor([1e-5]))
    assert result[..., :4].min() > 0.9
    assert result[..., -8:].abs().max() < 1e-4


def test_fdt_has_the_gradient_of_alpha():
    operator, x, y, _ = problem(4, 5, 0.0)

    def energy(alpha):
        return sum(frame.double().square().sum() for frame in fdt(operator, x, y, alpha))

    alpha = torch.tensor([0.02], requires_grad=True)
    (gradient,) = torch.autograd.grad(energy(alpha), alpha)
    alpha = alpha.detach()
    assert float(gradient) == pytest.approx(float(energy(alpha + 1e-3) - energy(alpha - 1e-3)) / 2e-3, rel=0.02)


def test_a_streak_is_the_mean_of_the_moving_frames():
    operator = Degradation(16, 16, 4, 0.0, CPU)
    key = torch.nn.functional.interpolate(torch.rand(1, 4, 12, 12), size=64, mode="bicubic")
    flows = torch.tensor([-1, 0, 0, 0, 0.5, 0.0]).view(1, 6, 1, 1).repeat(1, 1, 16, 16)
    expected = operator.forward([key.roll(shift, 3) for shift in (4, 0, -2)], [1 / 3] * 3)
    torch.testing.assert_close(operator.streak(key, flows)[..., 4:-4], expected[..., 4:-4], atol=1e-5, rtol=0)
