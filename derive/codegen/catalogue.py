"""The ready solvers in `generated`, named `<process>_<method>_<weights>`."""

from derive.codegen.module import module_source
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


def catalogue() -> dict[str, str]:
    """The text of each file."""
    sources = {}
    for name, lines in PROCESSES.items():
        process = parse_process(lines)
        for method in ("pairwise",) if obstacle(process) else ("pairwise", "ebcm"):
            for setup, structure in SETUPS.items():
                sources[f"{name}_{method}_{setup}.py"] = module_source(derive_equations(process, structure, method))
    return sources
