"""What a filter has settled before its first frame, and the way to and from its device."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._model.repair import USUAL_DETAIL
from .._model.weights import Model
from .._options import Options

# Source pixels times the frames that a key frame reaches. Above it, memory counts for more than a tenth of the speed.
_MEDIUM = 1_200_000
_LARGE = 1_000_000  # source pixels; above it, memory counts for more than the last tenth of a dB


@dataclass(frozen=True)
class Setup:
    model: Model
    options: Options
    rounds: int  # 0 where only motion is found
    device: torch.device
    dtype: torch.dtype  # of the networks
    output_scale: int  # `options.scale`, or the one that covers `width` and `height`
    pixels: int  # of a source frame

    @property
    def order(self) -> int:
        """How many frames each way a round looks."""
        return self.model.size.order if self.rounds and not self.large else 1

    @property
    def span(self) -> int:
        """How many frames each way a key frame reaches."""
        return max(self.order * self.rounds, 1)

    @property
    def scale(self) -> int:
        """Of the pictures that the model makes."""
        return min(self.output_scale, self.model.size.detail_scale)

    @property
    def detail(self) -> float:
        return USUAL_DETAIL if self.options.detail is None else self.options.detail

    @property
    def blur(self) -> float | None:
        """None if it is to be estimated. Weights of format 1 cannot do that, and take it as 0."""
        return self.options.blur or 0.0 if self.model.size.format == 1 else self.options.blur

    @property
    def untouched(self) -> bool:
        """Whether there is nothing to undo, so that a source frame passes through as it is."""
        given = self.options
        plain = self.output_scale == 1 and given.shutter == given.sigma == given.blur == 0
        return plain and given.show == "result" and self.model.size.format > 1

    @property
    def thorough(self) -> bool:
        """Whether rounds were asked for with nothing to undo, which says that motion is worth any time."""
        return self.untouched and bool(self.rounds) and not self.large

    @property
    def compact(self) -> bool:
        """Whether steps wait at half precision. Format 1 keeps the pixels that it had."""
        size = self.model.size
        return size.format > 1 and (self.pixels * size.rounds * size.order > _MEDIUM or self.pixels > _LARGE)

    @property
    def large(self) -> bool:
        return self.compact and self.pixels > _LARGE

    def values(self, *numbers: object) -> Tensor:
        return moved(torch.tensor(numbers, dtype=torch.float32), self.device)


def moved(x: Tensor, device: torch.device) -> Tensor:
    """From pinned memory, a copy to a GPU does not wait for the work before it."""
    if x.is_cpu and device.type == "cuda":
        return x.pin_memory().to(device, non_blocking=True)
    return x.to(device)


def uploaded(planes: Sequence[np.ndarray], device: torch.device) -> list[Tensor]:
    """Planes of one type, in one transfer."""
    tensors = [torch.from_numpy(plane) for plane in planes]
    if device.type == "cpu":
        return tensors
    parts = moved(torch.cat([tensor.flatten() for tensor in tensors]), device).split([t.numel() for t in tensors])
    return [part.view(tensor.shape) for part, tensor in zip(parts, tensors, strict=True)]


class Downloads:
    """Brings samples to their places in an output frame. From a CUDA device they only set out, and `wait` sees them in.

    Each part comes through pinned memory of its own: a copy straight into a tile of a plane would block.
    """

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, Tensor]] = []
        self._arrived: torch.cuda.Event | None = None

    def add(self, samples: Tensor, place: np.ndarray) -> None:
        if samples.is_cuda:
            self._parts.append((place, samples.to("cpu", non_blocking=True)))
            self._arrived = torch.cuda.current_stream(samples.device).record_event()
        else:
            download(samples, place)

    def wait(self) -> None:
        """For any thread."""
        if self._arrived is not None:
            self._arrived.synchronize()
        for place, samples in self._parts:
            np.copyto(place, samples.numpy())


def download(samples: Tensor, place: np.ndarray) -> None:
    """At once, which waits for a device."""
    torch.from_numpy(place).copy_(samples)
