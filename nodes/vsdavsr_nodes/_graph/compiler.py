"""Checks a graph's wiring, and compiles it lazily to VapourSynth clips. The only caller of a node's hooks."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import vapoursynth as vs

from vsdavsr._for_nodes import InputError, cause_of

from .._node import Context, KnobError, Node
from .._shot import Shot
from .registry import hint

LONGEST_CHAIN = 200
_LONGEST_MESSAGE = 1000  # characters: room for a few paths


def one_line(message: str) -> str:
    """Fit to print, whatever the names and values in it hold."""
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
    return re.sub(r"[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], message)


class GraphError(InputError):
    """A graph is wrong, or does not suit its footage. The message names the file, the node and the knob."""


class Compiler:
    """What stands behind the public `Graph`. Renders, commands and viewers work with this."""

    def __init__(self, nodes: Mapping[str, Node], folder: Path = Path(), names_nodes: bool = True) -> None:
        """Without `names_nodes`, errors name a knob as a flag: `davsr run` hides its graph."""
        self.nodes, self.context, self.names_nodes = dict(nodes), Context(folder.absolute()), names_nodes
        self.file: Path | None = None  # that errors name
        self._shots: dict[str, Shot] = {}
        self._folded: dict[str, list[str]] = {}
        for name in self.nodes:
            self._folded.setdefault(name.casefold(), []).append(name)

    def add(self, name: str, node: Node) -> None:
        if name in self.nodes:
            raise self.error(f"the node name {name} is a duplicate")
        self.nodes[name] = node
        self._folded.setdefault(name.casefold(), []).append(name)

    def sources(self, name: str) -> list[str]:
        """Every node that a node names."""
        return [self.find(source) for source in self.nodes[name]._sources()]

    def path_knobs(self, name: str) -> dict[str, str]:
        return self.nodes[name]._paths()

    def input_files(self, name: str) -> list[Path]:
        """The footage that a node reads."""
        return self.nodes[name]._files(self.context)

    def all_inputs(self) -> list[Path]:
        """Every file that any node reads, as far as they can be found."""
        files = []
        for name, node in self.nodes.items():
            files += [self.context.path(file) for knob, file in node._paths().items() if knob != "file"]
            with suppress(InputError, OSError):
                files += self.input_files(name)
        return files

    def weights(self, name: str) -> Path | None:
        """The file of the model that a node runs, if it runs one."""
        return None if self.nodes[name].disable else self.nodes[name]._weights(self.context)

    def prior(self, name: str) -> Path | None:
        """The file of the prior that a node runs, if it runs one."""
        with self.blaming(name):
            return None if self.nodes[name].disable else self.nodes[name]._prior(self.context)

    def error(self, message: str) -> GraphError:
        message = one_line(message)
        return GraphError(f"{self.file}: {message}" if self.file else message)

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except GraphError:
            raise
        except (InputError, KnobError, vs.Error) as error:
            message = str(cause_of(error) if isinstance(error, vs.Error) else error).strip()
            if self.names_nodes:
                raise self.error(f"node {name}: {message}") from error
            message = message.removeprefix("knob file: ")
            raise self.error(
                re.sub(r"knob (\w+)", lambda k: f"--{k[1].replace('_', '-')}", message, count=1)
            ) from error

    def _match(self, name: str) -> str | None:
        alike = [name] if name in self.nodes else self._folded.get(name.strip().casefold(), [])
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str) -> str:
        found = self._match(name)
        if found is None:
            raise self.error(f"there is no node {name}: {hint(name, self.nodes)}")
        return found

    def order(self) -> list[str]:
        """Checks the wiring, and returns the names with each after its inputs."""
        edges = {}
        for name, node in self.nodes.items():
            fewest, most = node.arity
            if not fewest <= len(node.inputs) <= (len(node.inputs) if most is None else most):
                wanted = (
                    f"at least {fewest}" if most is None else str(fewest) if fewest == most else f"{fewest} to {most}"
                )
                problem = "missing input" if len(node.inputs) < fewest else "too many inputs"
                raise self.error(f"node {name}: knob input: {problem}: it takes {wanted}, and has {len(node.inputs)}")
            for source in node._sources():
                if self._match(source) is None:
                    knob = next((knob for knob, named in node._side_inputs().items() if named == source), "input")
                    others = (other for other in self.nodes if other != name)
                    raise self.error(f"node {name}: knob {knob}: there is no node {source}: {hint(source, others)}")
            edges[name] = [self.find(source) for source in node._sources()]
        try:
            order = list(TopologicalSorter(edges).static_order())
        except CycleError as error:
            raise self.error(
                f"node {error.args[1][0]}: knob input: the inputs form a cycle: {' -> '.join(error.args[1])}"
            ) from error
        depths: dict[str, int] = {}
        for name in order:
            depths[name] = 1 + max((depths[source] for source in edges[name]), default=0)
            if depths[name] > LONGEST_CHAIN:
                raise self.error(f"node {name}: a chain of nodes may be up to {LONGEST_CHAIN} long")
        return order

    def upstream(self, name: str) -> list[str]:
        """The nodes that a node's clip depends on, ending with itself."""
        order, needed = self.order(), {self.find(name)}
        for other in reversed(order):
            if other in needed:
                needed.update(map(self.find, self.nodes[other]._needed_inputs()))
        return [other for other in order if other in needed]

    def inputs_in_use(self, name: str) -> list[str]:
        """The nodes whose shots `connect` takes, as the node names them."""
        return self.nodes[name]._needed_inputs()

    def connect(self, name: str, shots: Sequence[Shot]) -> Shot:
        node = self.nodes[name]
        with self.blaming(name):
            return shots[0] if node.disable and shots else node._connect(replace(self.context, name=name), *shots)

    def shot(self, name: str) -> Shot:
        for other in self.upstream(name):
            if other not in self._shots:
                self._shots[other] = self.connect(
                    other, [self._shots[self.find(used)] for used in self.inputs_in_use(other)]
                )
        return self._shots[self.find(name)]
