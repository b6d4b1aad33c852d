"""What the nodes that run a model share: the filter's arguments as knobs, and the files that those name."""

from pathlib import Path
from typing import Any

from pydantic import create_model

from vsdavsr._for_nodes import NAMED_PRIORS, SHIPPED, Options, locate_prior, locate_weights

from .._node import Context, Node

_NAMES = {"model": SHIPPED, "prior": NAMED_PRIORS}  # any other value of these knobs is a path


def model_paths(knobs: dict[str, Any]) -> dict[str, str]:
    return {knob: knobs[knob] for knob, names in _NAMES.items() if knobs.get(knob) and knobs[knob] not in names}


def with_full_paths(options: Options, context: Context) -> Options:
    return options.model_copy(update={k: str(context.path(file)) for k, file in model_paths(dict(options)).items()})


class Modelled(Node):
    def _arguments(self) -> dict[str, Any]:
        return self.model_dump(include=set(Options.model_fields))

    def _paths(self) -> dict[str, str]:
        return model_paths(dict(self))

    def _locate(self, knob: str, context: Context) -> str:
        return str(context.path(getattr(self, knob))) if knob in self._paths() else str(getattr(self, knob))

    def _weights(self, context: Context) -> Path:
        return locate_weights(self._locate("model", context))

    def _prior(self, context: Context) -> Path | None:
        return locate_prior(self._locate("prior", context)) if getattr(self, "prior", None) else None

    def _side_inputs(self) -> dict[str, str]:
        return {knob: name for knob in ("guide", "mask") if (name := getattr(self, knob, None))}


def base_with_arguments(arguments: set[str]) -> type[Node]:
    """A base for a node that has these arguments of the filter as knobs."""
    fields: dict[str, Any] = {name: (f.annotation, f) for name, f in Options.model_fields.items() if name in arguments}
    return create_model("_Arguments", __base__=Modelled, **fields)
