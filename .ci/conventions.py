"""Checks two conventions that no linter knows: tolerances have names, and only a few places name an engine."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).parent.parent / "pyomo_dro"
LARGEST_TOLERANCE = 1e-3
ENGINE_NAMES = {"highs", "clarabel", "scip", "ipopt"}
ENGINE_CLASSES = {"ENGINES", "ClarabelEngine"}
# The solver `clarabel` is that engine, and the dialects describe Pyomo's solvers, which are not our engines.
MAY_NAME_ENGINES = ("engines/", "planning/", "plugins/clarabel_solver.py", "plugins/dialects.py")


def findings(path: Path) -> Iterator[tuple[int, str]]:
    tree, place = ast.parse(path.read_text()), path.relative_to(SOURCE).as_posix()
    for function in ast.walk(tree):
        for node in ast.walk(function) if isinstance(function, ast.FunctionDef | ast.Lambda) else ():
            if isinstance(node, ast.Constant) and isinstance(node.value, float) and 0 < node.value <= LARGEST_TOLERANCE:
                yield node.lineno, f"the tolerance {node.value:g} needs a name and a reason"
    for node in () if place.startswith(MAY_NAME_ENGINES) else ast.walk(tree):
        if isinstance(node, ast.Constant) and node.value in ENGINE_NAMES:
            yield node.lineno, f"the engine {node.value!r} is named: ask for one by what it must do"
        elif isinstance(node, ast.Name) and node.id in ENGINE_CLASSES:
            yield node.lineno, f"{node.id} is used: ask for an engine by what it must do"


def main() -> int:
    found = [(path, *finding) for path in sorted(SOURCE.rglob("*.py")) for finding in sorted(set(findings(path)))]
    for path, line, message in found:
        print(f"{path.relative_to(SOURCE.parent)}:{line}: {message}")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
