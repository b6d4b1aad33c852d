"""A single-picture network as a prior: in the best precision that it bears, and in tiles that fit."""

import copy
import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from .._errors import InputError
from .._hardware import choose_precision
from .._model.contrast import luma_of
from .._model.prior import Memory, Usage
from .loading import load_image_model
from .winograd import use_winograd, winograd_share

_TRIAL_SIDE = 32
_SAME, _NEAR = 1e-3, 1e-2  # the RMS differences from plain fp32 that our kernel, and a lower precision, may make
_ALIVE = 4  # times the largest result of a layer: its input, the rest of its block, and scratch space
_FEATHER = 8  # source pixels to each side of a seam, over which two tiles are blended


def _trial_picture() -> Tensor:
    y, x = torch.meshgrid(*[torch.arange(float(_TRIAL_SIDE))] * 2, indexing="ij")
    return torch.stack([0.5 + 0.4 * (x * x / 70 + k / 2).sin() * (y * y / 50).cos() for k in range(3)])[None]


def _spans(length: int, side: int) -> list[tuple[int, int]]:
    count = math.ceil(length / side)
    return [(length * k // count, length * (k + 1) // count) for k in range(count)]


def _ramp(start: int, stop: int, span: tuple[int, int], length: int, scale: int, device: torch.device) -> Tensor:
    """A tile's share along one axis. Those of two neighbours add up to 1."""
    place = (torch.arange(start * scale, stop * scale, device=device) + 0.5) / scale
    rising, falling = (((place - edge) / (2 * _FEATHER) + 0.5).clamp(0, 1) for edge in span)
    return (rising if span[0] else 1) * (1 - falling if span[1] < length else 1) * torch.ones_like(place)


class ImageNetwork:
    """It is a `Prior`."""

    margin, temporal_radius = 24, 0

    def __init__(self, path: Path, device: torch.device, precision: str) -> None:
        self._model: Any = load_image_model(path)
        self.scale: int = self._model.scale
        self.minds_tiles = self._model.tiling.name != "SUPPORTED"  # it looks at the whole picture
        self.dtype, self._values = torch.float32, 0.0
        try:
            expected = self._measure()
        except Exception as error:  # an architecture raises anything
            raise InputError(f"the prior {path} fails on a small picture ({type(error).__name__}: {error})") from error
        if not expected.isfinite().all():
            raise InputError(f"the prior {path} draws values that are not finite")
        self._place(device, self.precision(precision, device), expected)

    def precision(self, wanted: str, device: torch.device) -> torch.dtype:
        """fp16 has three more bits than bf16, which fine detail needs. On a CPU our kernel in fp32 beats both."""
        bears = {torch.float16: self._model.supports_half, torch.bfloat16: self._model.supports_bfloat16}
        if wanted != "auto":
            choices = [choose_precision(wanted, device)]
        elif device.type == "cpu":
            choices = [] if winograd_share(self._model.model) > 0.5 else [choose_precision(wanted, device)]
        else:
            choices = [torch.float16, choose_precision(wanted, device)]
        return next((dtype for dtype in choices if bears.get(dtype)), torch.float32)

    def memory(self, usage: Usage) -> Memory:
        return Memory(0, int(_ALIVE * self._values * self.dtype.itemsize), 16 * self.scale**2)

    def draw(self, picture: Tensor, tile: int) -> Tensor:
        """Of a picture whose RGB is taken as 0 to 1, in tiles of at most this side. The result's alpha is 0."""
        rgb, scale, (height, width) = picture.narrow(1, 0, 3).clamp(0, 1), self.scale, picture.shape[2:]
        size = 1, 4, height * scale, width * scale
        result = torch.empty(size, device=picture.device, memory_format=torch.channels_last).zero_()
        for rows in _spans(height, tile):
            for columns in _spans(width, tile):
                (top, bottom), (left, right) = (
                    (max(start - self.margin, 0), min(stop + self.margin, length))
                    for (start, stop), length in ((rows, height), (columns, width))
                )
                drawn = self._run(rgb.narrow(2, top, bottom - top).narrow(3, left, right - left)).to(picture.device)
                down = _ramp(top, bottom, rows, height, scale, picture.device).unsqueeze(1)
                place = (
                    result.narrow(1, 0, 3)
                    .narrow(2, top * scale, drawn.shape[2])
                    .narrow(3, left * scale, drawn.shape[3])
                )
                place.addcmul_(drawn, down * _ramp(left, right, columns, width, scale, picture.device))
        return result

    def _run(self, rgb: Tensor) -> Tensor:
        model, channels = self._model, self._model.input_channels
        given = luma_of(rgb) if channels == 1 else F.pad(rgb, (0, 0, 0, 0, 0, channels - 3), value=1)
        drawn = model(given.to(model.device, self.dtype).contiguous()).float()
        if channels > 1:
            return drawn.narrow(1, 0, 3)
        return drawn + F.interpolate(rgb - given, scale_factor=self.scale, mode="bicubic").to(drawn.device)

    def _measure(self) -> Tensor:
        """Its picture in plain fp32. On the way, it notes how many values its largest layer makes of a pixel."""

        def note(module: object, inputs: object, output: object) -> None:
            if isinstance(output, Tensor):
                self._values = max(self._values, output.numel() / _TRIAL_SIDE**2)

        hooks = [module.register_forward_hook(note) for module in self._model.model.modules()]
        try:
            return self._run(_trial_picture())
        finally:
            for hook in hooks:
                hook.remove()

    def _matches(self, expected: Tensor, tolerance: float) -> bool:
        try:
            return bool((self._run(_trial_picture()).cpu() - expected).square().mean().sqrt() < tolerance)
        except RuntimeError:  # a layer lacks this precision, or takes only planes that lie one after another
            return False

    def _place(self, device: torch.device, dtype: torch.dtype, expected: Tensor) -> None:
        """Each way to be quicker is taken only once it has drawn the same picture."""
        exact = self._model
        if dtype != torch.float32:
            self._model, self.dtype = copy.deepcopy(exact).to(device, dtype), dtype
            if self._matches(expected, _NEAR):
                return
        self._model, self.dtype = exact.to(device), torch.float32
        if device.type == "cpu":
            use_winograd(exact.model)
            use_winograd(exact.model, self._matches(expected, _SAME))
