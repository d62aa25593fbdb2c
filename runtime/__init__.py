"""Networks, integration, thresholds and exact simulation for generated modules. Needs no SymPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runtime.comparison import compare as compare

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
    "final_size": "steady",
    "endemic_state": "steady",
    "sweep": "sweeps",
    "bifurcate": "continuation",
    "evolve": "adaptive",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that nobody pays for numba or matplotlib without needing them."""
    if name not in _HOMES:
        raise AttributeError(f"module 'runtime' has no attribute {name!r}")
    return getattr(import_module(f"runtime.{_HOMES[name]}"), name)
