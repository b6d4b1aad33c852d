"""The public surface, with its defaults. At a release, store it:

python tests/surface.py > tests/stored/surface-VERSION.json
"""

import contextlib
import inspect
import io
import json
import re

import vsdavsr
import vsdavsr_nodes
from vsdavsr._cli import main


def _default(value):
    return value if isinstance(value, str | int | float | None) else repr(value)


def _listed(pattern, *command):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([*command, "--help"])
    return re.findall(pattern, text.getvalue(), re.MULTILINE)


def flags_of(command):
    return sorted(
        name for names in _listed(r"^│ (?:\*  |   )?--([a-z-]+)(?: -(\w)\b)?", command) for name in names if name
    )


def surface():
    parameters = list(inspect.signature(vsdavsr.stvsr).parameters.values())[1:]
    classes = {name: getattr(vsdavsr_nodes, name) for name in sorted(vsdavsr_nodes.__all__)}
    return {
        "arguments": [[parameter.name, _default(parameter.default)] for parameter in parameters],
        "knobs": {
            name: {knob: _default(field.default) for knob, field in node.model_fields.items()}
            for name, node in classes.items()
            if hasattr(node, "model_fields")
        },
        "flags": {command: flags_of(command) for command in _listed(r"^│ ([a-z]+)  ")},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
