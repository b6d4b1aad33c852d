"""The model that a run starts from: a new one, or trained weights carried into another size."""

import torch
from torch import nn

from .._errors import InputError
from .._files import ESTIMATOR
from .._model.architecture import Architecture
from .._model.branches import Branches
from .._model.davsr import DAVSR
from .._model.estimator1 import Estimator1
from .._model.weights import Model, load_estimator, load_model
from .config import Config

_FREE = {"rounds", "data_step", "flow", "detail_scale", "moments", "tail_halved"}
_DEPTHS = {"branch_blocks", "trunk_blocks", "coarse_blocks", "tail_blocks", "repair_blocks", "finish_blocks"}
_ONE_WAY = {("shared", False), ("format", 2), ("motion_channels", 0)}


def grown(model: DAVSR, size: Architecture) -> DAVSR:
    """Each round starts from the RVE that served it, and a new block starts by adding nothing."""
    for name, old in model.size:
        new = getattr(size, name)
        # With no coarse blocks, the layers around them are missing too.
        deeper = name in _DEPTHS and new > old and (old or name != "coarse_blocks")
        unused = name == "repair_channels" and not model.size.repair_blocks
        if new != old and not (deeper or unused or name in _FREE or (name, new) in _ONE_WAY):
            raise InputError(f"setting model.{name}: the weights to start from have {old}, which cannot become {new}")
    known = model.state_dict()
    for k in range(len(model.rves), size.rounds):
        known |= model.rves[-1].state_dict(prefix=f"rves.{k}.")
    # The schedule gives an alpha for each round, the closing alpha, then a beta for each round.
    last = model.size.rounds
    rounds = [min(k, last - 1) for k in range(size.rounds)]
    for name in ("schedule.2.weight", "schedule.2.bias"):
        known[name] = known[name][[*rounds, last, *(last + 1 + k for k in rounds)]]
    if "distrust" in known:
        known["distrust"] = known["distrust"][[*rounds, last]]
    result = Branches(size).to(memory_format=torch.channels_last)
    for name, parameter in result.named_parameters():
        if name in known:
            parameter.data.copy_(known[name])
        elif name.endswith("second.weight"):
            nn.init.zeros_(parameter)
    return result


def starting_model(config: Config) -> Model:
    """The networks that the run does not teach are those of `start`, or else those of `default`."""
    model, size = load_model(config.start or "default"), config.model
    if config.target == "restorer":
        model.restorer = grown(model.restorer, size) if config.start else Branches(size)
        if size.format == 1:
            model = Model(model.restorer, load_estimator(ESTIMATOR))
        elif model.flow is None:
            shipped = load_model("default")
            model = Model(model.restorer, shipped.estimator, shipped.flow, shipped.interpolator)
    elif config.target == "estimator" and config.version == 1:
        model = Model(Branches(Architecture()), load_estimator(ESTIMATOR) if config.start else Estimator1())
    elif getattr(model, config.target) is None:
        raise InputError(f"setting target: weights of format 1 have no {config.target} to teach")
    elif not config.start:
        setattr(model, config.target, type(getattr(model, config.target))())
    return model.to(memory_format=torch.channels_last)
