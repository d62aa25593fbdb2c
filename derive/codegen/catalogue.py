"""The ready solvers in `generated`, named `<process>_<method>_<weights>`."""

from collections.abc import Mapping
from pathlib import Path

from derive.codegen.module import module_source, signed
from derive.methods import derive_equations
from derive.methods.ebcm import obstacle
from derive.process import parse_process
from derive.structure import Structure

PROCESSES = {
    "sis": ["S + I -> I + I : tau", "I -> S : gamma"],
    "sir": ["S + I -> I + I : tau", "I -> R : gamma"],
    "seir": ["S + I -> E + I : tau", "E -> I : sigma", "I -> R : gamma"],
    "sirs": ["S + I -> I + I : tau", "I -> R : gamma", "R -> S : omega"],
}
SETUPS = {
    "unweighted": Structure("several", "unweighted"),
    "random": Structure("several", "random"),
    "fixed": Structure("one", "fixed"),
    "degree": Structure("assortative", "degree"),
    "measured": Structure("assortative", "measured"),
}
_ABOUT = """Ready solvers that need only NumPy, written by `netderive generate --catalogue`.

A name is <process>_<method>_<weights>, as in `from generated import sir_ebcm_random`.
"""


def catalogue() -> dict[str, str]:
    """The text of each file."""
    sources = {}
    for name, lines in PROCESSES.items():
        process = parse_process(lines)
        for method in ("pairwise",) if obstacle(process) else ("pairwise", "ebcm"):
            for setup, structure in SETUPS.items():
                sources[f"{name}_{method}_{setup}.py"] = module_source(derive_equations(process, structure, method))
    names = "".join(f'    "{name.removesuffix(".py")}",\n' for name in sorted(sources))
    return sources | {"__init__.py": signed(f'"""{_ABOUT}"""\n\n__all__ = [\n{names}]\n')}


def differences(folder: Path, sources: Mapping[str, str]) -> list[str]:
    """The files that are missing, out of date or not part of the catalogue."""
    found = {path.name: path.read_text(encoding="utf-8", errors="replace") for path in folder.glob("*.py")}
    return sorted(name for name in {*found, *sources} if found.get(name) != sources.get(name))
