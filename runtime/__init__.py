"""Networks, integration, thresholds and exact simulation for generated modules. Needs no SymPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runtime.curves.integration import solve
    from runtime.ends.bifurcation import bifurcate
    from runtime.ends.final import attack_rate, final_size
    from runtime.ends.steady import endemic_state
    from runtime.errors import InputError, SolverError, Undefined
    from runtime.networks.graph import Graph
    from runtime.networks.network import Network
    from runtime.networks.readers import read_graph
    from runtime.simulation.adaptive import evolve
    from runtime.simulation.ensemble import simulate
    from runtime.studies.comparison import compare
    from runtime.studies.sweeps import sweep
    from runtime.thresholds.figures import critical_value, growth_rate, reproduction_number

_HOMES = {
    "InputError": "errors",
    "SolverError": "errors",
    "Undefined": "errors",
    "Graph": "networks.graph",
    "Network": "networks.network",
    "read_graph": "networks.readers",
    "solve": "curves.integration",
    "simulate": "simulation.ensemble",
    "compare": "studies.comparison",
    "reproduction_number": "thresholds.figures",
    "growth_rate": "thresholds.figures",
    "critical_value": "thresholds.figures",
    "final_size": "ends.final",
    "attack_rate": "ends.final",
    "endemic_state": "ends.steady",
    "sweep": "studies.sweeps",
    "bifurcate": "ends.bifurcation",
    "evolve": "simulation.adaptive",
}
__all__ = [
    "Graph",
    "InputError",
    "Network",
    "SolverError",
    "Undefined",
    "attack_rate",
    "bifurcate",
    "compare",
    "critical_value",
    "endemic_state",
    "evolve",
    "final_size",
    "growth_rate",
    "read_graph",
    "reproduction_number",
    "simulate",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that nobody pays for numba or matplotlib without needing them."""
    if name not in _HOMES:
        raise AttributeError(f"module 'runtime' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"runtime.{_HOMES[name]}"), name)
    return found
