"""Networks, integration, thresholds and exact simulation for generated modules. Needs no SymPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runtime.equations.bifurcation import bifurcate
    from runtime.equations.final import attack_rate, final_size
    from runtime.equations.integration import solve
    from runtime.equations.steady import endemic_state
    from runtime.equations.thresholds import critical_value, growth_rate, reproduction_number
    from runtime.errors import InputError, SolverError, Undefined
    from runtime.networks.graph import Graph
    from runtime.networks.network import Network
    from runtime.networks.readers import read_graph
    from runtime.simulation.adaptive import evolve
    from runtime.simulation.ensemble import simulate
    from runtime.studies.comparison import compare
    from runtime.studies.sweeps import sweep

_HOMES = {
    "InputError": "errors",
    "SolverError": "errors",
    "Undefined": "errors",
    "Graph": "networks.graph",
    "Network": "networks.network",
    "read_graph": "networks.readers",
    "solve": "equations.integration",
    "simulate": "simulation.ensemble",
    "compare": "studies.comparison",
    "reproduction_number": "equations.thresholds",
    "growth_rate": "equations.thresholds",
    "critical_value": "equations.thresholds",
    "final_size": "equations.final",
    "attack_rate": "equations.final",
    "endemic_state": "equations.steady",
    "sweep": "studies.sweeps",
    "bifurcate": "equations.bifurcation",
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
    return getattr(import_module(f"runtime.{_HOMES[name]}"), name)
