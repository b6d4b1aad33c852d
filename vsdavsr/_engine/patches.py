"""Puts records of tensors together from tiles or strips."""

from torch import Tensor

from .._model.state import tensors_of
from .._ops.pool import blank, is_interleaved
from .frames import Region


def blank_for(part: Tensor, region: Region, whole: Region, like: Tensor) -> Tensor:
    """Room for all of what `part` has for `region`, with the type and device of `like`."""
    scale = part.shape[2] // region.height
    size = 1, part.shape[1], whole.height * scale, whole.width * scale
    return blank(like, size, interleaved=is_interleaved(part))


def paste[T](part: T, region: Region, tile: Region, whole: T) -> None:
    """Copies `tile` from a part that covers `region`."""
    for source, target in zip(tensors_of(part), tensors_of(whole), strict=True):
        scale = source.shape[2] // region.height
        tile.crop(target, scale).copy_(tile.within(region).crop(source, scale))
