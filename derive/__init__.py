"""Derive, prove and solve the equations of an epidemic on a weighted network."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from derive.installation import require_own_runtime

if TYPE_CHECKING:
    from derive.analysis.overlap import overlap_chance
    from derive.closures import triple
    from derive.errors import ModelError
    from derive.methods.master_equation import chain
    from derive.model.loading import example, load
    from derive.model.model import Model
    from derive.proofs.prover import prove
    from derive.proofs.theorems import theorems

__all__ = ["Model", "ModelError", "chain", "example", "load", "overlap_chance", "prove", "theorems", "triple"]
_HOMES = {
    "Model": "model.model",
    "ModelError": "errors",
    "chain": "methods.master_equation",
    "example": "model.loading",
    "load": "model.loading",
    "overlap_chance": "analysis.overlap",
    "prove": "proofs.prover",
    "theorems": "proofs.theorems",
    "triple": "closures",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without SymPy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'derive' has no attribute {name!r}")
    require_own_runtime()
    return getattr(import_module(f"derive.{_HOMES[name]}"), name)
