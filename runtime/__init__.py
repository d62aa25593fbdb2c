"""Networks, integration, thresholds and exact simulation for generated modules. Needs no SymPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runtime.adaptive import evolve
    from runtime.bifurcation import bifurcate
    from runtime.comparison import compare
    from runtime.ensemble import simulate
    from runtime.errors import InputError, SolverError, Undefined
    from runtime.final import attack_rate, final_size
    from runtime.graph import Graph
    from runtime.integration import solve
    from runtime.network import Network
    from runtime.readers import read_graph
    from runtime.steady import endemic_state
    from runtime.sweeps import sweep
    from runtime.thresholds import critical_value, growth_rate, reproduction_number

_HOMES = {
    "InputError": "errors",
    "SolverError": "errors",
    "Undefined": "errors",
    "Graph": "graph",
    "Network": "network",
    "read_graph": "readers",
    "solve": "integration",
    "simulate": "ensemble",
    "compare": "comparison",
    "reproduction_number": "thresholds",
    "growth_rate": "thresholds",
    "critical_value": "thresholds",
    "final_size": "final",
    "attack_rate": "final",
    "endemic_state": "steady",
    "sweep": "sweeps",
    "bifurcate": "bifurcation",
    "evolve": "adaptive",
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
