"""The model that a run starts from: a new one, or trained weights carried into another size."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import torch
from torch import nn

from .._errors import InputError
from .._files import ESTIMATOR
from .._model.architecture import PART_SETTINGS, Architecture
from .._model.compat import FORMATS, stored_name
from .._model.davsr import DAVSR
from .._model.estimator1 import Estimator1
from .._model.weights import Model, Stored, load_estimator, load_model, new_model
from .config import Config

_FREE = {"rounds", "data_step", "flow", "detail_scale", "moments", "tail_halved", "field_rounds", "usual_rounds"}
_FREE |= set().union(*PART_SETTINGS.values())
_DEPTHS = {"branch_blocks", "trunk_blocks", "coarse_blocks", "tail_blocks", "repair_blocks", "finish_blocks"}
_ONE_WAY = {("shared", False), ("format", 2), ("format", 3), ("motion_channels", 0)}


def grow_model(model: DAVSR, config: Architecture) -> DAVSR:
    """Each round starts from the RVE that served it, and a new block starts by adding nothing."""
    for name, old in model.config:
        new = getattr(config, name)
        # With no coarse blocks, the layers around them are missing too.
        deeper = name in _DEPTHS and new > old and (old or name != "coarse_blocks")
        unused = name == "repair_channels" and not model.config.repair_blocks
        if new != old and not (deeper or unused or name in _FREE or (name, new) in _ONE_WAY):
            raise InputError(f"setting model.{name}: the weights to start from have {old}, which cannot become {new}")
    known = model.state_dict()
    for k in range(len(model.rves), config.rounds):
        known |= model.rves[-1].state_dict(prefix=f"rves.{k}.")
    # The schedule gives an alpha for each round, the closing alpha, then a beta for each round.
    last = model.config.rounds
    rounds = [min(k, last - 1) for k in range(config.rounds)]
    for name in ("schedule_net.2.weight", "schedule_net.2.bias"):
        known[name] = known[name][[*rounds, last, *(last + 1 + k for k in rounds)]]
    if "alpha_bias" in known:
        known["alpha_bias"] = known["alpha_bias"][[*rounds, last]]
    result = DAVSR(config).to(memory_format=torch.channels_last)
    for name, parameter in result.named_parameters():
        if name in known:
            parameter.data.copy_(known[name])
        elif name.endswith("second.weight"):
            nn.init.zeros_(parameter)
    return result


def _assemble(config: Architecture, donor: Model) -> Model:
    """Each weight that the donor has too, in the same shape, starts from there."""
    model, known = new_model(config), donor.state_dict()
    model.load_state_dict(
        {
            name: known[name] if name in known and known[name].shape == x.shape else x
            for name, x in model.state_dict().items()
        }
    )
    return model


def _with_parts_of(base: Architecture, other: Architecture, parts: Iterable[str]) -> Architecture:
    """In the later format of the two."""
    settings = other.model_dump(include={name for part in parts for name in PART_SETTINGS[part]})
    return Architecture.model_validate(base.model_dump() | settings | {"format": max(base.format, other.format)})


def starting_model(config: Config) -> Model:
    """The networks that the run does not train are those of `start`, or else those of `default`."""
    donor, target = load_model(config.start or "default"), config.target
    if target == "restorer":
        restorer = grow_model(donor.restorer, config.model) if config.start else DAVSR(config.model)
        if config.model.compat.holds_all_networks:
            donor = donor if donor.config.compat.holds_all_networks else load_model("default")
            model = _assemble(_with_parts_of(config.model, donor.config, PART_SETTINGS), donor)
            model.restorer.load_state_dict(restorer.state_dict())
        else:
            model = Model(restorer, load_estimator(ESTIMATOR))
    elif target == "estimator" and config.version == 1:
        model = Model(DAVSR(Architecture()), load_estimator(ESTIMATOR) if config.start else Estimator1())
    elif donor.config.compat.holds_all_networks:
        architecture = _with_parts_of(donor.config, config.model, [target])
        if not config.start:
            setattr(donor, target, None)
        model = _assemble(architecture, donor)
    else:
        model = donor
        if target == "estimator" and not config.start:
            model.estimator = Estimator1()
    if getattr(model, target) is None:
        raise InputError(
            f"setting target: a model of format {model.config.format} with these settings has no {target} to train"
        )
    return model.to(memory_format=torch.channels_last)


def model_for_checkpoint(config: Config, stored: Stored) -> Model:
    """With room for its tensors. An older checkpoint does not state its architecture, but has that of its format."""
    if "architecture" in stored.metadata:
        architecture = Architecture.model_validate_json(stored.metadata["architecture"])
        if architecture.compat.holds_all_networks:
            return new_model(architecture).to(memory_format=torch.channels_last)
    model = starting_model(config)
    if model.config.compat.holds_all_networks and FORMATS[stored.version].holds_all_networks:
        return new_model(model.config.in_format(stored.version)).to(memory_format=torch.channels_last)
    return model


def freeze(network: nn.Module, frozen: Sequence[str], exempt: Sequence[str]) -> None:
    """By patterns for the names that a weights file shows, after the network's own, such as `*.repair.*`."""
    parameters = {stored_name(name): parameter for name, parameter in network.named_parameters()}
    for setting, patterns in (("freeze", frozen), ("unfreeze", exempt)):
        for pattern in patterns:
            if not (matching := [p for name, p in parameters.items() if fnmatchcase(name, pattern)]):
                parts = ", ".join(dict.fromkeys(name.partition(".")[0] for name in parameters))
                raise InputError(f"setting {setting}: no weight matches {pattern!r}. Their names start with {parts}")
            for parameter in matching:
                parameter.requires_grad_(setting == "unfreeze")
    if not any(parameter.requires_grad for parameter in parameters.values()):
        raise InputError("setting freeze: it leaves nothing to train")
