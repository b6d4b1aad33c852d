"""How the editor's modules depend on each other."""

import ast
from graphlib import TopologicalSorter

from helpers import ROOT

EDITOR = ROOT / "nodes/vsdavsr_nodes/_editor"


def imported_by(path):
    """Wherever the import stands: in a function, or for type checkers alone."""
    for statement in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(statement, ast.ImportFrom) and statement.level:
            module = path.parents[statement.level - 1].joinpath(*(statement.module or "").split("."))
            candidates = [module, *(module / alias.name for alias in statement.names)]
            yield from (file for each in candidates if (file := each.with_name(f"{each.name}.py")).is_file())


def test_no_modules_import_each_other_in_a_circle():
    imports = {path: set(imported_by(path)) for path in EDITOR.rglob("*.py")}
    assert {EDITOR / "qt/menus.py", EDITOR / "qt/editing.py"} <= imports[EDITOR / "qt/window.py"]
    TopologicalSorter(imports).prepare()
