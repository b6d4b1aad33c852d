"""Carries trained weights into a model of another size."""

import torch
from torch import nn

from .._errors import InputError
from .._model.architecture import Architecture
from .._model.davsr import DAVSR

_FREE = {"rounds", "shared", "data_step", "flow", "detail_scale"}
_DEPTHS = {"branch_blocks", "trunk_blocks", "coarse_blocks", "tail_blocks"}


def grown(model: DAVSR, size: Architecture) -> DAVSR:
    """Each round starts from the RVE that served it, and a new block starts by adding nothing."""
    for name, old in model.size:
        new = getattr(size, name)
        deeper = name in _DEPTHS and new > old and (old or name != "coarse_blocks")
        if new != old and not (deeper or (name in _FREE and (name, new) != ("shared", True))):
            raise InputError(f"setting model.{name}: the weights to start from have {old}, which cannot become {new}")
    known = model.state_dict()
    for k in range(len(model.rves), size.rounds):
        known |= model.rves[-1].state_dict(prefix=f"rves.{k}.")
    # The schedule gives an alpha for each round, the closing alpha, then a beta for each round.
    last = model.size.rounds
    rounds = [min(k, last - 1) for k in range(size.rounds)]
    for name in ("schedule.2.weight", "schedule.2.bias"):
        known[name] = known[name][[*rounds, last, *(last + 1 + k for k in rounds)]]
    result = DAVSR(size).to(memory_format=torch.channels_last)
    for name, parameter in result.named_parameters():
        if name in known:
            parameter.data.copy_(known[name])
        elif name.endswith("second.weight"):
            nn.init.zeros_(parameter)
    return result
