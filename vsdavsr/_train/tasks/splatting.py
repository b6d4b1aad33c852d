"""The interpolator with a splatting head is trained on one gap at a time, and by how its frames look."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional as F

from ..._model.contrast import analyse_contrast
from ..._model.interpolator import Interpolator
from ..._model.layers import each
from ..._model.resampling import rescale
from ..._model.splat_head import SplatHead, guess_errors
from ..._model.state import Sides, map_tensors
from .. import losses
from ..data.batches import as_pictures
from ..data.motion import MotionScene, crop_motion, motion_scene, unevenness
from ..data.scenes import Scenes
from .base import Task, psnr

_CHOICE = 0.6  # the weight of the error that the choice among guesses is expected to make
_ENLARGED = 0.15  # the share of steps that find motion at half size, as for large frames
_COARSE = 0.15  # and of scenes whose flow skips a level, as with `fast`
_SHOT_ENDS = 0.08  # and of anchor frames with nothing beyond them


class SplattingTask(Task[Interpolator]):
    makes_pictures = True

    @cached_property
    def _flow_digest(self) -> str:
        """Scenes keep their flows, so those of other weights must not be reused."""
        assert self._model.flow is not None
        return hashlib.sha256(
            b"".join(p.detach().cpu().numpy().tobytes() for p in self._model.flow.parameters())
        ).hexdigest()[:8]

    def _scene(self, scenes: Scenes, number: int) -> MotionScene:
        def make(rng: Generator) -> MotionScene:
            first_guess = partial(self._model.first_guess, skipped_levels=int(rng.random() < _COARSE))
            return motion_scene(rng, scenes.studio, self._config.data.size, first_guess)

        return scenes.other(MotionScene, number, make, self._flow_digest)

    def _run(
        self, network: Interpolator, chosen: Sequence[MotionScene], scale: int, beyond: np.ndarray
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The new frames, the true ones, and the loss of the choice. `beyond` [2 * clips] is 0 where a shot ends."""
        assert isinstance(network.head, SplatHead)
        clips, pictures = len(chosen), as_pictures([scene.frames for scene in chosen], 255).to(self._device)
        flows = torch.from_numpy(np.stack([s.flows for s in chosen], 2).astype(np.float32)).to(self._device)
        back, onward = (F.avg_pool2d(x.flatten(0, 1).permute(0, 3, 1, 2), scale).contiguous() / scale for x in flows)
        time, truth = pictures.new_tensor([float(scene.time) for scene in chosen]), pictures[2 * clips : 3 * clips]
        frames = torch.cat([pictures[: 2 * clips], pictures[3 * clips :]])
        with torch.no_grad():
            source = analyse_contrast(rescale(frames, scale, 1))
            before, here, after = (map_tensors(lambda x, k=k: x[k * clips : (k + 2) * clips], source) for k in range(3))  # type: ignore[misc]
            found = Sides(
                network.refiner(here, before, back[: 2 * clips], onward[: 2 * clips], self._dtype),
                network.refiner(here, after, onward[clips:], back[clips:], self._dtype),
            )
        gaps = np.tile(np.array([[-1.0, 0], [1, 0]]), (2 * clips, 1, 1))
        gaps[:clips, 0, 0], gaps[clips:, 1, 0] = -beyond[:clips], beyond[clips:]
        anchors = network.anchor(
            frames[clips:-clips], here, Sides(before, after), found, pictures.new_tensor(gaps), self._dtype
        )
        first, second = map_tensors(lambda x: x[:clips], anchors), map_tensors(lambda x: x[clips:], anchors)
        result = network.head.interpolate(first, second, torch.ones_like(time), time)
        with torch.no_grad():
            errors = guess_errors(result.guesses, first.planes, second.planes, rescale(truth, scale, 1), each(time))
            regret = errors - errors.amin(1, keepdim=True)
        return result.picture, truth, (result.scores.softmax(1) * regret).sum(1).mean()

    def loss(self, network: Interpolator, scenes: Scenes, rng: Generator) -> Tensor:
        scale, side = 1 + (rng.random() < _ENLARGED), self._crop(rng)[1]
        numbers = rng.integers(self._config.scenes, size=self._config.batch + 1).tolist()
        chosen = [crop_motion(self._scene(scenes, number), side * scale, rng) for number in numbers]
        # Most crops are easy, so the last is the harder of two.
        chosen[-2:] = [max(chosen[-2:], key=lambda scene: unevenness(scene.flows[1, 1]))]
        result, truth, choice = self._run(network, chosen, scale, (rng.random(2 * len(chosen)) > _SHOT_ENDS) * 1.0)
        total = losses.fidelity(result, truth, self._config.loss) + _CHOICE * choice
        if self._config.cleanness:
            total = total + self._config.cleanness * losses.tearing(result, truth)
        if self._config.sharpness:
            total = total + self._config.sharpness * losses.melting(result, truth)
        if self._config.likeness:
            total = total + self._config.likeness * self._perceptual.distance(result, truth).mean()
        return total + self._config.census * losses.census(result, truth) if self._config.census else total

    def metrics(self, network: Interpolator, scenes: Scenes) -> dict[str, float]:
        """PSNR of the new frames, and with `likeness` their perceptual distance."""
        scores = defaultdict(list)
        for number in range(self._config.validation_scenes):
            scene = self._scene(scenes, number)
            (result, truth, _), kind = (
                self._run(network, [scene], 1, np.ones(2)),
                "filmed" if scene.filmed else "staged",
            )
            scores[kind].append(psnr(result, truth))
            if self._config.likeness:
                scores[f"{kind}_perceptual"].append(100 * float(self._perceptual.distance(result, truth)))
        return {name: float(np.mean(values)) for name, values in sorted(scores.items())}
