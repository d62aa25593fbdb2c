import ast
import sys

import pytest
from support import ROOT


def imports(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return names + [node.module for node in nodes if isinstance(node, ast.ImportFrom)]


def forbidden(parts, name):
    package = name.partition(".")[0]
    if parts[0] == "generated":
        return package not in {"numpy", *sys.stdlib_module_names}
    if parts[0] == "runtime":
        return package in ("derive", "sympy", "generated")
    if parts[1] in ("cli", "__main__.py", "__init__.py"):
        return False
    return name.startswith("derive.cli") or (
        parts[1] != "modelfile" and name.startswith(("runtime", "derive.modelfile"))
    )


@pytest.mark.parametrize("package", ["derive", "runtime", "generated"])
def test_imports_follow_the_layout(package):
    found = [(path.relative_to(ROOT).parts, name) for path in (ROOT / package).rglob("*.py") for name in imports(path)]
    assert len(found) > 50
    assert [pair for pair in found if forbidden(*pair)] == []
