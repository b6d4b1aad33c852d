"""Imports point one way, and the two packages meet only at their named surfaces."""

import ast

import pytest

from helpers import ROOT

# Each may import only those after it.
LAYERS = ["_cli", "_tools", "_filter", "_engine", "_prior", "_train", "_model", "_ops", "_analysis"]


def imports(folder):
    """The file, the level and the module of each import."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path.relative_to(ROOT), node.level, node.module or ""
            elif isinstance(node, ast.Import):
                yield from ((path.relative_to(ROOT), 0, alias.name) for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "other", "surface"), [("nodes", "vsdavsr", "_for_nodes"), ("vsdavsr", "vsdavsr_nodes", "_for_commands")]
)
def test_a_package_uses_the_other_through_its_surface(folder, other, surface):
    used = {
        (str(path), module) for path, level, module in imports(folder) if not level and module.split(".")[0] == other
    }
    assert used
    assert sorted(pair for pair in used if pair[1] not in (other, f"{other}.{surface}")) == []


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    used = {module.split(".")[0] for path, level, module in imports(f"vsdavsr/{layer}") if level == len(path.parts) - 1}
    assert used & set(LAYERS[: LAYERS.index(layer)]) == set()
