"""Derive, prove, solve and simulate epidemics on weighted networks.

Start from `Model`, `load(path)` or `example(name)`. Each name is imported on first use.
"""

import typing as _typing

if _typing.TYPE_CHECKING:
    from derive.closures import triple
    from derive.errors import ModelError
    from derive.methods.master_equation import chain
    from derive.model.analysis import Analysis
    from derive.model.loading import example, load
    from derive.model.model import Model
    from derive.proofs.prover import Claim, prove
    from runtime.curves.solution import Solution
    from runtime.ends.bifurcation import Bifurcation
    from runtime.errors import InputError, SolverError, Undefined
    from runtime.fitting.result import Fit
    from runtime.networks.graph import Graph
    from runtime.networks.network import Network
    from runtime.networks.readers import read_graph
    from runtime.output.tables import Table
    from runtime.simulation.ensemble import Ensemble
    from runtime.simulation.events import Events
    from runtime.studies.comparison import Comparison
    from runtime.studies.scenarios.result import Scenarios
    from runtime.studies.sweeps import Sweep

    __version__: str

__all__ = [
    "Analysis",
    "Bifurcation",
    "Claim",
    "Comparison",
    "Ensemble",
    "Events",
    "Fit",
    "Graph",
    "InputError",
    "Model",
    "ModelError",
    "Network",
    "Scenarios",
    "Solution",
    "SolverError",
    "Sweep",
    "Table",
    "Undefined",
    "chain",
    "example",
    "load",
    "prove",
    "read_graph",
    "triple",
]
_HOMES = {
    "Analysis": "derive.model.analysis",
    "Bifurcation": "runtime.ends.bifurcation",
    "Claim": "derive.proofs.prover",
    "Comparison": "runtime.studies.comparison",
    "Ensemble": "runtime.simulation.ensemble",
    "Events": "runtime.simulation.events",
    "Fit": "runtime.fitting.result",
    "Graph": "runtime",
    "InputError": "runtime",
    "Model": "derive",
    "ModelError": "derive",
    "Network": "runtime",
    "Scenarios": "runtime.studies.scenarios.result",
    "Solution": "runtime.curves.solution",
    "SolverError": "runtime",
    "Sweep": "runtime.studies.sweeps",
    "Table": "runtime.output.tables",
    "Undefined": "runtime",
    "chain": "derive",
    "example": "derive",
    "load": "derive",
    "prove": "derive",
    "read_graph": "runtime",
    "triple": "derive",
}


def _require_own_packages() -> None:
    """Looks before importing, so that a user's own `derive.py` or `runtime.py` is never run in place of ours."""
    from importlib.util import find_spec
    from pathlib import Path

    for name in ("derive", "runtime"):
        spec, ours = find_spec(name), Path(__file__).resolve().parents[1] / name
        if spec and spec.origin and Path(spec.origin).resolve().parent != ours:
            raise ImportError(f"{spec.origin} shadows netderive's package `{name}` in {ours}; give it another name")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not _typing.TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "__version__":
            return import_module("importlib.metadata").version("netderive")
        if name not in _HOMES:
            raise AttributeError(f"module 'netderive' has no attribute {name!r}")
        _require_own_packages()
        found = globals()[name] = getattr(import_module(_HOMES[name]), name)
        return found
