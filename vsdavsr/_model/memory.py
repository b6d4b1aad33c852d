"""The memory that DAVSR needs. Its terms follow the records of state.py: a map takes 4 bytes a channel."""

from .architecture import Architecture
from .prior import Memory, Usage

_RGBA = 16  # bytes of a picture's pixel
_ALIGNMENT = 700  # the maps and pictures of both branches while they align their neighbours, as measured
_STRIP_MARGINS = 1.2


def memory_of(config: Architecture, usage: Usage) -> Memory:
    word, radius = usage.dtype.itemsize, usage.temporal_radius
    output, inner = _RGBA * usage.scale**2, _RGBA * config.inner_scale**2
    # Z, with its velocity and correction, its flows, and its features.
    proposal = inner + 24 + 16 * config.order + word * (config.channels + config.carried)
    work = proposal + max(8 * word * config.channels + _ALIGNMENT, 3 * output)
    anchor = output + 44 + 8 * word
    # Conditioning is kept for each frame between the one that is being finished and the farthest that was begun.
    begun = max(radius * usage.rounds, 1) + radius
    if not usage.half_steps:
        conditioning = 48 + 16 * config.order + 24 * word + (36 + 14 * word) * bool(config.repair_blocks)
        return Memory(usage.rounds * 2 * radius * proposal + begun * conditioning, work, anchor)
    # Frames behind keep only what they propagate. Those ahead wait with the whole proposal.
    propagated = inner // (2 if usage.half_pictures else 1) + 2 * config.carried
    waiting = propagated + 20 + 8 * config.order + 2 * config.channels
    sources = 48 * (2 * radius + 1)
    held = usage.rounds * radius * (propagated + waiting) + begun * (16 + 20 * radius) + sources
    return Memory(held, waiting + int(work * min(_STRIP_MARGINS * usage.strip_share, 1)), anchor)
