"""The way to and from the device."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._ops.tape import mapped


class NotFiniteError(ArithmeticError):
    """A device has made a picture with NaN or infinity in it."""


def to_device(x: Tensor, device: torch.device) -> Tensor:
    """From pinned memory, a copy to a GPU does not wait for the work before it."""
    if x.is_cpu and device.type == "cuda":
        # `pin_memory` keeps the strides, and with them all of the frame that lies between the rows of a crop.
        pinned = x.pin_memory() if x.is_contiguous() else torch.empty_like(x, pin_memory=True).copy_(x)
        return pinned.to(device, non_blocking=True)
    return x.to(device)


def record_to_device[T](record: T, device: torch.device) -> T:
    """Its tensors, which are small and of one type, in one transfer."""
    if device.type == "cpu":
        return record
    tensors: list[Tensor] = []
    mapped(tensors.append, record)
    parts = iter(upload([x.numpy() for x in tensors], device, tensors[0].dtype))
    return mapped(lambda _: next(parts), record)


def upload(planes: Sequence[np.ndarray], device: torch.device, dtype: torch.dtype) -> list[Tensor]:
    """Planes of one type, in one transfer. They take their new type on the device."""
    tensors = [torch.from_numpy(plane) for plane in planes]
    if device.type == "cpu":
        return [tensor.to(dtype) for tensor in tensors]
    joined = to_device(torch.cat([tensor.flatten() for tensor in tensors]), device).to(dtype)
    parts = joined.split([tensor.numel() for tensor in tensors])
    return [part.view(tensor.shape) for part, tensor in zip(parts, tensors, strict=True)]


class Downloads:
    """Brings samples to their places in an output frame. From a CUDA device they only set out, and `wait` sees them in.

    Each part comes through pinned memory of its own: a copy straight into a tile of a plane would block.
    """

    def __init__(self) -> None:
        self._parts: list[tuple[np.ndarray, Tensor]] = []
        self._totals: list[Tensor] = []
        self._arrived: torch.cuda.Event | None = None

    def add(self, samples: Tensor, place: np.ndarray) -> None:
        if samples.is_cuda:
            self._parts.append((place, samples.to("cpu", non_blocking=True)))
            self._arrived = torch.cuda.current_stream(samples.device).record_event()
        else:
            download(samples, place)

    def watch(self, picture: Tensor) -> None:
        """Has `wait` raise if a GPU's picture is not finite. As samples, NaN would pass for green."""
        if not picture.is_cpu:
            self._totals.append(picture.sum().to("cpu", non_blocking=picture.is_cuda))
        if picture.is_cuda:
            self._arrived = torch.cuda.current_stream(picture.device).record_event()

    def wait(self) -> None:
        """For any thread."""
        if self._arrived is not None:
            self._arrived.synchronize()
        if not all(np.isfinite(total.numpy()) for total in self._totals):
            raise NotFiniteError("its picture has NaN in it")
        for place, samples in self._parts:
            np.copyto(place, samples.numpy())


def download(samples: Tensor, place: np.ndarray) -> None:
    """At once, which waits for a device."""
    torch.from_numpy(place).copy_(samples)
