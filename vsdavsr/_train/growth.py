"""The model that a run starts from: a new one, or trained weights carried into another size."""

import torch
from torch import nn

from .._errors import InputError
from .._files import ESTIMATOR
from .._model.architecture import Architecture
from .._model.davsr import DAVSR
from .._model.format1 import Estimator1
from .._model.weights import Model, load_estimator, load_model, new_restorer
from .config import Config

_FREE = {"rounds", "shared", "data_step", "flow", "detail_scale", "moments"}
_DEPTHS = {"branch_blocks", "trunk_blocks", "coarse_blocks", "tail_blocks", "wide_blocks", "finish_blocks"}
_NEED_A_BLOCK = {"coarse_blocks", "wide_blocks", "finish_blocks"}  # with none, their part of the network is left out


def grown(model: DAVSR, size: Architecture) -> DAVSR:
    """Each round starts from the RVE that served it, and a new block starts by adding nothing."""
    for name, old in model.size:
        new = getattr(size, name)
        needs_one = name in _NEED_A_BLOCK or (name, size.rve) == ("tail_blocks", "pyramid")
        deeper = name in _DEPTHS and new > old and (old or not needs_one)
        if new != old and not (deeper or (name in _FREE and (name, new) != ("shared", True))):
            raise InputError(f"setting model.{name}: the weights to start from have {old}, which cannot become {new}")
    if size.rve == "pyramid" and model.size.rounds == 1 < size.rounds:
        raise InputError("setting model.rounds: the weights to start from have 1, and a first round is unlike the rest")
    known = model.state_dict()
    for k in range(len(model.rves), size.rounds):
        known |= model.rves[-1].state_dict(prefix=f"rves.{k}.")
    # The schedule gives an alpha for each round, the closing alpha, then a beta for each round.
    last = model.size.rounds
    rounds = [min(k, last - 1) for k in range(size.rounds)]
    for name in ("schedule.2.weight", "schedule.2.bias"):
        known[name] = known[name][[*rounds, last, *(last + 1 + k for k in rounds)]]
    result = new_restorer(size).to(memory_format=torch.channels_last)
    for name, parameter in result.named_parameters():
        if name in known:
            parameter.data.copy_(known[name])
        elif name.endswith("second.weight"):
            nn.init.zeros_(parameter)
    return result


def starting_model(config: Config) -> Model:
    """The networks that the run does not teach are those of `start`, or else of the shipped `default`."""
    model, size = load_model(config.start or "default"), config.model
    if config.target == "restorer":
        model.restorer = grown(model.restorer, size) if config.start else new_restorer(size)
        if size.format == 1:
            model = Model(model.restorer, load_estimator(ESTIMATOR))
    elif config.target == "estimator" and config.version == 1:
        model = Model(new_restorer(Architecture()), load_estimator(ESTIMATOR) if config.start else Estimator1())
    elif getattr(model, config.target) is None:
        raise InputError(f"setting target: weights of format 1 have no {config.target} to teach")
    elif not config.start:
        setattr(model, config.target, type(getattr(model, config.target))())
    return model.to(memory_format=torch.channels_last)
