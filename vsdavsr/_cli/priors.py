"""The command that lists and fetches the named priors, and fetching for the commands that are given one."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from .._errors import InputError
from .._prior.catalogue import NAMED_PRIORS
from .console import download_progress, say

if TYPE_CHECKING:
    from vsdavsr_nodes._for_commands import Compiler


def _fetch(name: str) -> None:
    from .._prior.download import fetch_prior

    prior = NAMED_PRIORS[name]
    if not prior.is_here:
        say(f"fetching the prior {name} ({prior.summary}) from {prior.url}")
    with download_progress(name, prior.size) as report:
        path = fetch_prior(name, report)
    say(f"the prior {name} is {path}")


def fetch_if_named(prior: str | None) -> None:
    if prior in NAMED_PRIORS and not NAMED_PRIORS[prior].is_here:
        _fetch(prior)


def absent_priors(graph: "Compiler", outputs: Iterable[str]) -> list[str]:
    """The named ones that these nodes depend on, and that have not been fetched."""
    nodes = (graph.nodes[name] for output in outputs for name in graph.upstream(output))
    used = {getattr(node, "prior", None) for node in nodes if not node.disable}
    return [name for name, prior in NAMED_PRIORS.items() if name in used and not prior.is_here]


def fetch_priors_of(graph: "Compiler", outputs: Iterable[str]) -> None:
    for name in absent_priors(graph, outputs):
        _fetch(name)


def priors(*names: str) -> None:
    """List the networks that --prior knows by name, or fetch some.

    Args:
        names: The priors to fetch. One that is here already is checked, and fetched again if it is damaged.
    """
    if unknown := [name for name in names if name not in NAMED_PRIORS]:
        raise InputError(f"there is no prior named {unknown[0]!r}: the names are {', '.join(NAMED_PRIORS)}")
    for name in names:
        _fetch(name)
    if not names:
        rows = [("name", "suits", "size", "licence", "here")]
        for prior in NAMED_PRIORS.values():
            here = str(prior.path) if prior.is_here else "no"
            rows.append((prior.name, prior.suits, f"{prior.size / 1e6:.1f} MB", prior.licence, here))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
