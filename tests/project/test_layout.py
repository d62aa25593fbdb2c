"""Imports go one way. Those inside functions, and those for type checking, count too."""

import ast
import sys
from graphlib import TopologicalSorter

import pytest
from support import ROOT

# A room imports itself and the floors below. Files that are not named here are on floor 0.
FLOORS = {
    "runtime": {
        "output": 1,
        "networks": 2,
        "branching": 3,
        "simulation": 3,
        "curves": 4,
        "thresholds": 5,
        "ends": 6,
        "chance": 7,
        "studies": 8,
        "fitting": 8,
        "spatial": 8,
    },
    "derive": {"methods": 1, "analysis": 2, "proofs": 3, "codegen": 3, "modelfile": 4, "model": 5, "cli": 6},
}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(path): path for top in (*FLOORS, "generated", "netderive") for path in (ROOT / top).rglob("*.py")}


# A stored module of format 2 with durations has no equations, so they are derived when it is first solved.
EXCEPTION = ("runtime.interface", "derive.model.solvers")


def imports(module):
    return (name for name in all_imports(module) if (module, name) != EXCEPTION)


def all_imports(module):
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in inner)


def place(module):
    package, room, *_ = *module.split("."), ""
    return package, room, FLOORS.get(package, {}).get(room, 0)


def is_allowed(module, name):
    (package, room, floor), (other, other_room, other_floor) = place(module), place(name)
    if "netderive" in (package, other):  # it stands above all, and only names what is below
        return other in {"derive", "runtime", *sys.stdlib_module_names}
    if package == "generated":
        return other in {"numpy", *sys.stdlib_module_names}
    if other == package:
        return room in ("", "__main__", other_room) or other_floor < floor or floor == other_floor == 0
    if package == "runtime":
        return other not in ("derive", "sympy", "generated")
    return other != "runtime" or floor >= 4


def test_there_is_no_circle():
    graph = {module: set(imports(module)) & FILES.keys() for module in FILES}
    assert sum(map(len, graph.values())) > 300
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("package", ["derive", "runtime", "generated", "netderive"])
def test_imports_go_down(package):
    found = [(module, name) for module in FILES if place(module)[0] == package for name in imports(module)]
    assert len(found) > (15 if package == "netderive" else 50)
    assert [pair for pair in found if not is_allowed(*pair)] == []
